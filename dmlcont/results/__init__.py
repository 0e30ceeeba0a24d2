"""What a user holds, whatever was estimated: estimates, their tables and figures, and files."""

from dmlcont.results.base import BaseResults, Results
from dmlcont.results.combinations import combine
from dmlcont.results.comparison import Comparison, compare
from dmlcont.results.estimates import Estimates
from dmlcont.results.index import Index, dose_labels, find_dose
from dmlcont.results.merging import Merger
from dmlcont.results.pooling import pool
from dmlcont.results.records import Findings, FitInfo, Quantity, mean_weights
from dmlcont.results.shape_tests import ShapeTest, p_text
from dmlcont.results.tables.frames import tidy_frame
from dmlcont.results.tables.precision import level, span
from dmlcont.results.view import View, never_held

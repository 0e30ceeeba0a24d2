"""What a fit gives back: estimates, and the tests, tables, figures and files made from them."""

from dmlcont.results.comparison import Comparison, compare
from dmlcont.results.estimates import Estimates
from dmlcont.results.fit import DMLResults, load
from dmlcont.results.info import FitInfo
from dmlcont.results.pooling import pool

__all__ = ["Comparison", "DMLResults", "Estimates", "FitInfo", "compare", "load", "pool"]

"""What a fit gives back: estimates, and the tests, tables, figures and files made from them."""

from dmlcont.results.comparison import Comparison, compare
from dmlcont.results.did import DiDResults
from dmlcont.results.estimates import Estimates
from dmlcont.results.fit import DMLResults
from dmlcont.results.info import FitInfo
from dmlcont.results.loading import load
from dmlcont.results.pooling import pool

__all__ = [
    "Comparison",
    "DMLResults",
    "DiDResults",
    "Estimates",
    "FitInfo",
    "compare",
    "load",
    "pool",
]

"""What a fit gives back: estimates, and the tests, tables, figures and files made from them."""

from dmlcont.results.estimates import Estimates
from dmlcont.results.fit import DMLResults, load
from dmlcont.results.info import FitInfo

__all__ = ["DMLResults", "Estimates", "FitInfo", "load"]

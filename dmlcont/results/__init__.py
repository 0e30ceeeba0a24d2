"""What a user holds, whatever was estimated: estimates, their tables and figures, and files."""

from dmlcont.results.comparison import Comparison, compare
from dmlcont.results.estimates import Estimates
from dmlcont.results.pooling import pool

__all__ = ["Comparison", "Estimates", "compare", "pool"]

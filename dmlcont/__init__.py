"""Dose-response curves of continuous treatments by double/debiased machine learning."""

from dmlcont import datasets, densities, learners
from dmlcont._version import __version__
from dmlcont.api import dml
from dmlcont.did import dml_did
from dmlcont.errors import DataError, DMLWarning
from dmlcont.results import Comparison, DiDResults, DMLResults, Estimates, compare, load, pool

__all__ = [
    "Comparison",
    "DMLResults",
    "DMLWarning",
    "DataError",
    "DiDResults",
    "Estimates",
    "__version__",
    "compare",
    "datasets",
    "densities",
    "dml",
    "dml_did",
    "learners",
    "load",
    "pool",
]

"""Dose-response curves of continuous treatments by double/debiased machine learning."""

from dmlcont import datasets, densities, learners
from dmlcont._version import __version__
from dmlcont.api import dml, load
from dmlcont.did import DiDResults, dml_did
from dmlcont.errors import DataError, DMLWarning
from dmlcont.estimands.bounds.api import dml_lee_bounds
from dmlcont.estimands.bounds.results import Bounds, BoundsResults
from dmlcont.estimands.curve.results.fit import DMLResults
from dmlcont.estimands.rule.api import dml_rule
from dmlcont.estimands.rule.results import RuleResults
from dmlcont.estimands.shift.api import dml_shift
from dmlcont.estimands.shift.results import ShiftResults
from dmlcont.results import Comparison, Estimates, compare, pool

__all__ = [
    "Bounds",
    "BoundsResults",
    "Comparison",
    "DMLResults",
    "DMLWarning",
    "DataError",
    "DiDResults",
    "Estimates",
    "RuleResults",
    "ShiftResults",
    "__version__",
    "compare",
    "datasets",
    "densities",
    "dml",
    "dml_did",
    "dml_lee_bounds",
    "dml_rule",
    "dml_shift",
    "learners",
    "load",
    "pool",
]

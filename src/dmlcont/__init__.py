"""Dose-response curves of continuous treatments by double/debiased machine learning."""

from dmlcont._version import __version__
from dmlcont.errors import DataError, DMLWarning

__all__ = ["DMLWarning", "DataError", "__version__"]

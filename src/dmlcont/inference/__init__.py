"""Bandwidths, covariances, diagnostics and warnings, written once for all estimators."""

from dmlcont.inference.cautions import cautions
from dmlcont.inference.estimate import estimate

__all__ = ["cautions", "estimate"]

"""Kernels, scores, bandwidths, covariances and diagnostics: arithmetic on stored predictions."""

from dmlcont.inference.cautions import cautions
from dmlcont.inference.estimate import estimate, outcome_r2

__all__ = ["cautions", "estimate", "outcome_r2"]

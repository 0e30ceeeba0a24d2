"""Bandwidths, covariances, diagnostics and warnings, written once for all estimators."""

from dmlcont.inference.cautions import cautions
from dmlcont.inference.cautions.rollout import rollout_cautions
from dmlcont.inference.estimate import estimate
from dmlcont.inference.rollout import estimate_rollout

__all__ = ["cautions", "estimate", "estimate_rollout", "rollout_cautions"]

"""Warnings about a fit, whatever it estimates: the number, the consequence and the remedy."""

from dmlcont.checks.fit.model import learner_cautions, model_cautions
from dmlcont.checks.fit.roles import role_cautions
from dmlcont.checks.fit.sample import sample_cautions

__all__ = ["learner_cautions", "model_cautions", "role_cautions", "sample_cautions"]

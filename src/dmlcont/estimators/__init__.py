"""Estimators. Each returns values, and each row's influence on them."""

from dmlcont.estimators.protocol import Estimate, Estimator, Form

__all__ = ["Estimate", "Estimator", "Form"]

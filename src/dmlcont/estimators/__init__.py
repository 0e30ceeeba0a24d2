"""Estimators. Each returns values, and each row's influence on them."""

from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import Estimate, Estimator, Exposure, Form

__all__ = ["Estimate", "Estimator", "Exposure", "Form", "Population"]

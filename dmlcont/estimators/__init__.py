"""Estimators. Each returns values, and each row's influence on them."""

from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import BiasTerms, CurveEstimator, Form, Linearised

__all__ = ["BiasTerms", "CurveEstimator", "Form", "Linearised", "Population"]

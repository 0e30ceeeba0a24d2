"""Bridges to scikit-learn's estimators, R and torch."""

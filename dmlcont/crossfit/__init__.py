"""Cross-fitting: each row's nuisances come from models that never saw it."""

from dmlcont.crossfit.models import Models, Needs, check_models
from dmlcont.crossfit.nuisances import Nuisances, cross_fit
from dmlcont.crossfit.partialling import Residuals
from dmlcont.crossfit.predictions import Predictions
from dmlcont.crossfit.run import Run, check_run
from dmlcont.crossfit.trends import Trends, fit_trends

__all__ = [
    "Models",
    "Needs",
    "Nuisances",
    "Predictions",
    "Residuals",
    "Run",
    "Trends",
    "check_models",
    "check_run",
    "cross_fit",
    "fit_trends",
]

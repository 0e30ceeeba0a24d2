"""How the rows were sampled, and all that follows from it for folds and covariances."""

from dmlcont.sampling.design import ONE_UNIT, Sampling
from dmlcont.sampling.folds import assign_folds
from dmlcont.sampling.leverage import Hat, row_stretch

__all__ = ["ONE_UNIT", "Hat", "Sampling", "assign_folds", "row_stretch"]

"""How the rows were sampled, and all that follows from it for folds and covariances."""

from dmlcont.sampling.design import Sampling
from dmlcont.sampling.folds import assign_folds

__all__ = ["Sampling", "assign_folds"]

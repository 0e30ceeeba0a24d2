"""Learners for the outcome regression and the densities.

Pass one to `dmlcont.dml` to set its options, or subclass `Learner` to write your own.
"""

from dmlcont.errors import check_choice
from dmlcont.language import say
from dmlcont.learners.boosting import Boosting
from dmlcont.learners.bridges.composites import predicts
from dmlcont.learners.bridges.scikit_learn import Linear, ScikitLearn
from dmlcont.learners.default.auto import Auto
from dmlcont.learners.forest import Forest
from dmlcont.learners.grf import GRF
from dmlcont.learners.kernel import Kernel
from dmlcont.learners.lasso import Lasso
from dmlcont.learners.nn import NN, KernelNN
from dmlcont.learners.protocol import Learner, Training
from dmlcont.learners.r_learner import RLearner
from dmlcont.learners.series import Series

__all__ = [
    "GRF",
    "NN",
    "Auto",
    "Boosting",
    "Forest",
    "Kernel",
    "KernelNN",
    "Lasso",
    "Learner",
    "RLearner",
    "Series",
    "Training",
]

BY_NAME: dict[str, type[Learner]] = {
    "auto": Auto,
    "linear": Linear,
    "lasso": Lasso,
    "series": Series,
    "kernel": Kernel,
    "forest": Forest,
    "boosting": Boosting,
    "nn": NN,
    "kernel_nn": KernelNN,
    "grf": GRF,
}


def as_learner(learner: object) -> Learner:
    """Make a learner of a name or a scikit-learn estimator, and check that it can run."""
    if isinstance(learner, type):
        raise ValueError(f"learner is a class; pass an instance, such as {learner.__name__}().")
    if not isinstance(learner, Learner):
        if hasattr(learner, "fit") and predicts(learner):
            learner = ScikitLearn(learner)
        else:
            also = f"{say('object', 'learners')}, or a scikit-learn estimator"
            check_choice("learner", learner, BY_NAME, also)
            learner = BY_NAME[str(learner)]()
    learner.check()
    return learner

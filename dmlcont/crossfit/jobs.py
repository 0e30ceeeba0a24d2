"""What is fitted outside each fold."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, Rows, row_blocks
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.run import Run
from dmlcont.data import Design
from dmlcont.learners.protocol import Learner, Training, traits
from dmlcont.plan.scale import DoseScale

# doses (r, d), covariates (r, p) -> predictions (r, n_columns)
Model = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Subset:
    """Some rows of a source."""

    source: Rows
    rows: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.source.shape[1]

    def __getitem__(self, rows: Any) -> Floats:
        return self.source[self.rows[rows]]

    def take(self, rows: Ints, axis: int) -> Floats:
        """Return some rows, as an array's method does along axis 0."""
        return self[rows]


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """Something to fit outside each fold, and to predict inside it."""

    title: str  # for messages, such as "the outcome"
    sample: Training  # all the rows
    learners: tuple[Learner, ...]  # tried in turn, until one does not fail
    n_columns: int
    optional: bool = field(default=False, kw_only=True)  # whether the fit can go on without it
    packed: bool = field(default=False, kw_only=True)  # whether to keep it as `Columns`
    among: Bools | None = field(default=None, kw_only=True)  # the only rows that it learns from
    if_none: str = field(default="", kw_only=True)  # the error where a fold leaves none of those

    @property
    def features(self) -> Rows:
        """What its models predict from, beside the dose."""
        return self.sample.covariates

    @property
    def hint(self) -> str:
        """What to add when a user's own estimator fails."""
        return ""

    @property
    def travels(self) -> bool:
        """Whether its models are small enough to send to the workers, a block of rows each."""
        return all(traits(learner).reads_in_blocks for learner in self.learners)

    @abstractmethod
    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        """Learn from some rows. A model that travels must not refer to the job or the rows."""

    def training(self, rows: Bools, seed: int, *, lazy: bool = False) -> Training:
        """Return some rows. If `lazy`, their covariates are copied only when they are read."""
        if not lazy:
            return replace(self.sample.subset(rows), seed=seed)
        covariates = cast(Floats, Subset(self.sample.covariates, np.flatnonzero(rows)))
        rest = replace(self.sample, covariates=self.sample.covariates[:, :0]).subset(rows)
        return replace(rest, covariates=covariates, seed=seed)


def in_blocks(predict: Callable[[slice], Floats], n_rows: int, n_columns: int) -> Floats:
    """Predict a block of rows at a time."""
    predictions = np.empty((n_rows, n_columns))
    for rows in row_blocks(n_rows, n_columns):
        predictions[rows] = checked(predict(rows), predictions[rows].shape)
    return predictions


def of_covariates(predict: Callable[[Floats], Floats], n_columns: int) -> Model:
    """Make a model of a regression that does not see the dose."""
    return lambda _, new: in_blocks(lambda block: predict(new[block]), len(new), n_columns)


def checked(predictions: Floats, expected: tuple[int, ...]) -> Floats:
    """Refuse predictions of the wrong shape, which might otherwise be broadcast."""
    if predictions.shape != expected:
        raise ValueError(f"its predictions have shape {predictions.shape}, not {expected}")
    return predictions


def training_sample(
    design: Design, models: Models, run: Run, scale: DoseScale, width: float
) -> Training:
    """Describe all the rows as a learner sees them, with the doses on a smoothing `scale`."""
    return Training(
        outcome=design.outcome,
        dose=scale.forward(design.dose),
        raw_dose=design.dose,
        covariates=design.covariates,
        covariate_names=design.covariate_names,
        weights=design.weights,
        cluster=design.cluster,
        binary=design.binary,
        scale=scale,
        width=width,
        seed=0,
        threads=1 if all(learner.parallel for learner in models.in_use) else run.threads(-1),
    )

"""The pre-test of a learner against least squares, and the learner's fits under fixed effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmlcont.arrays import NOTHING, Bools, Floats, Rows, moments, row_blocks
from dmlcont.crossfit import RegressionJob
from dmlcont.data import Design
from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.within import Within
from dmlcont.inference.regression import pretest_weight

MOST_RESCALING = 2.5  # sweeping halves what a learner can see in a panel of two periods
FIRST_ROUND_ROWS = 100_000  # enough for a fit that only clears the way for another
LEAST_BETWEEN = 1e-7  # of a covariate's variance; less is the error of the sweep


@dataclass(frozen=True)
class WithMeans:
    """The covariates, and beside them what the effects explain of those that vary.

    With one effect, that is their mean in the unit, as in a Mundlak regression.
    """

    covariates: Floats
    swept: Floats
    varies: Bools

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.swept), len(self.varies) + int(self.varies.sum())

    def __getitem__(self, rows: Any) -> Floats:
        chosen = np.arange(len(self.swept))[rows] if isinstance(rows, slice) else rows
        count = len(self.varies)
        both = np.empty((len(chosen), self.shape[1]))
        for block in row_blocks(*both.shape):
            values = both[block, :count] = self.covariates.take(chosen[block], axis=0)
            values -= self.swept.take(chosen[block], axis=0)
            both[block, count:] = values[:, self.varies]
        return both


def pretest_multiples(predicted: Floats, swept_targets: Floats, within: Within) -> Floats:
    """Return the multiple of each column of predictions to subtract: 0 without evidence for it."""
    return np.multiply(*pretest(predicted, swept_targets, within))


def pretest(predicted: Floats, swept_targets: Floats, within: Within) -> tuple[Floats, Floats]:
    """Return each column's `pretest_weight` ω, and the factor c that undoes a sweep's shrinkage.

    With fixed effects, c is the slope of the swept target on the swept prediction, up to 2.5, and
    otherwise 1. Both are ours.
    """
    (pretest_weights, factors), weights = np.ones((2, predicted.shape[1])), within.weights
    for j, column in enumerate(within(predicted).T if within.sweeps else ()):
        pretest_weights[j] = pretest_weight(column, swept_targets[:, j], within.sampling)
        # In a swept target a row's own part is cut by its mean's, which shrinks the fit.
        if pretest_weights[j] and within.effects:
            slope = (weights * column) @ swept_targets[:, j] / (weights @ column**2)
            factors[j] = min(slope, MOST_RESCALING)
    return pretest_weights, factors


def with_means(design: Design, within: Within) -> tuple[Rows, tuple[str, ...]]:
    """Return the covariates and what any effects explain of them, with their names."""
    covariates, names = design.covariates, design.covariate_names
    if design.effects is None:
        return covariates, names
    share = _share(within.covariates, covariates, design.weights)
    if not (varies := share > NOTHING).any():
        return covariates[:, :0], ()
    # A period's covariate has the same mean in each unit of a balanced panel, but for rounding.
    varies &= share < 1 - LEAST_BETWEEN
    means = (f"mean of {names[j]}" for j in np.flatnonzero(varies))
    return WithMeans(covariates, within.covariates, varies), (*names, *means)


def second_round(job: RegressionJob, first: Floats, within: Within) -> RegressionJob | None:
    """Fit again, if the first predictions p found anything: a step of backfitting (ours).

    A swept target Mv holds the covariates' part of the unit's other rows too, as noise. The new
    target is Mv + (I − M)ωcp, whose effects are estimated net of p, and which is much clearer.
    """
    if not (factors := pretest_multiples(first, job.targets, within)).any():
        return None
    targets = first * factors
    targets -= within(targets)
    targets += job.targets
    return replace(job, targets=targets, most_rows=None)


def check_variation(design: Design, values: Floats, swept: Floats) -> None:
    """Refuse an outcome or a dose, the columns of `values`, that the effects absorb."""
    if design.effects is None:
        return
    names = [f"outcome {design.outcome_name}", *(f"dose {t}" for t in design.treatments)]
    apart = ", apart from the covariates" if design.covariate_names else ""
    for name, share in zip(names, _share(swept, values, design.weights), strict=True):
        if share < NOTHING:
            raise DataError(
                f"The {name} never varies within the fixed effects "
                f"({', '.join(design.effects.names)}){apart}, so they absorb all of it. Leave out "
                "the effect at whose level it is set, and pass that column as cluster."
            )


def _share(left: Floats, whole: Floats, weights: Floats) -> Floats:
    """Return the share of each column's variance that is left."""
    return (moments(left, weights)[1] / moments(whole, weights)[1]) ** 2

"""What fixed effects change in the regressions on the covariates."""

from dataclasses import replace

import numpy as np

from dmlcont.arrays import Floats, Rows, moments
from dmlcont.crossfit.evidence import multiples
from dmlcont.crossfit.features import WithMeans
from dmlcont.crossfit.regression import RegressionJob
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.data import Design
from dmlcont.errors import DataError

FIRST_ROUND_ROWS = 100_000  # enough for a fit that only clears the way for another


def with_means(design: Design, within: Within) -> tuple[Rows, tuple[str, ...]]:
    """Return the covariates and what any effects explain of them, with their names."""
    covariates, names = design.covariates, design.covariate_names
    if design.effects is None:
        return covariates, names
    varies = _share(within.covariates, covariates, design.weights) > NOTHING
    if not varies.any():
        return covariates[:, :0], ()
    means = (f"mean of {names[j]}" for j in np.flatnonzero(varies))
    return WithMeans(covariates, within.covariates, varies), (*names, *means)


def second_round(job: RegressionJob, first: Floats, within: Within) -> RegressionJob | None:
    """Fit again, if the first predictions found anything.

    A swept target holds the covariates' part of the unit's other rows too, as noise. Once the
    effects are estimated net of a first prediction, a second fit sees a much clearer target.
    """
    if not (factors := multiples(first, job.targets, within)).any():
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

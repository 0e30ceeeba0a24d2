"""Deletion diagnostics: the few rows on which a Poisson regression hinges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.poisson.regression import PoissonFit, varies, without_separated
from dmlcont.inference import hc2_factor

LARGE_STEP = 0.1  # the root mean square change in the log mean from which a row is left out
MOST_DELETED = 3  # rows at a time, since one outlier can mask another
MOST_MOVE = 2.0  # standard errors, where a sandwich that holds allows 1


@dataclass(frozen=True)
class Hinge:
    """Some rows without which the dose's coefficients move further than their errors allow."""

    rows: Ints  # in the whole design
    before: Floats  # the coefficients with those rows
    after: Floats  # and without them
    moved: Bools


def find_hinge(
    fit: PoissonFit, doses: Floats, within: Within, errors: Floats, members: Sequence[Bools]
) -> Hinge | None:
    """Fit again without the most influential rows, and see whether the sandwich foresaw it (ours).

    The sandwich variance is a sum of squared influences. So while the fit is linear in each row,
    leaving out k rows moves a coefficient by at most √k standard errors. One vast outcome breaks
    that unseen: the fit centres the weights μ on its row, which leaves that row no influence.

    Rows are ranked by Cook's distance. With p a row's share of its population's weights, h its
    leverage and e = (Y − μ) / μ, one Newton step without it moves that population's log mean by
    p·e²·h / (1 − h)² in mean square. Most data have no large step, and need no second fit.
    """
    design, leverage = fit.rows.whole, fit.leverage()
    shares = fit.weights.copy()
    for rows in (each[fit.rows.places] for each in members):
        shares[rows] /= shares[rows].sum()
    steps = np.sqrt(shares * leverage) * np.abs(fit.residuals) * hc2_factor(leverage) ** 2
    large = np.flatnonzero(steps > LARGE_STEP)
    suspects = fit.rows.places[large[np.argsort(-steps[large])]][:MOST_DELETED]
    among = np.zeros(len(design.outcome), dtype=bool)
    among[fit.rows.places] = True
    for count, row in enumerate(suspects, 1):
        among[row] = False
        if not design.outcome[among].any():
            break
        try:
            other = without_separated(design, doses, within.orthonormal_terms(), among)
        except DataError:  # the user's own model has a solution, and this check must not refuse it
            break
        moved = np.abs(other.values - fit.values) > MOST_MOVE * np.sqrt(count) * errors
        if (moved := moved & varies(other.solution())).any():
            return Hinge(suspects[:count], fit.values, other.values, moved)
    return None

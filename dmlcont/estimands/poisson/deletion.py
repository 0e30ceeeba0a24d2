"""Deletion diagnostics: the few rows on which a Poisson regression hinges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import kl_div

from dmlcont.arrays import Bools, Floats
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

    rows: tuple[int, ...]  # in the whole design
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
    """
    design, found = fit.rows.whole, []
    for rows in _suspects(fit, members):
        among = fit.rows.spread(np.ones(len(fit.index))) > 0
        among[list(rows)] = False
        if not design.outcome[among].any():
            continue
        try:
            other = without_separated(design, doses, within.orthonormal_terms(), among)
        except DataError:  # the user's own model has a solution, and this check must not refuse it
            continue
        moved = np.abs(other.values - fit.values) > MOST_MOVE * np.sqrt(len(rows)) * errors
        if (moved := moved & varies(other.solution())).any():
            found.append(Hinge(rows, fit.values, other.values, moved))
    # The first that names no row needlessly.
    return next((a for a in found if not any({*b.rows} < {*a.rows} for b in found)), None)


def _suspects(fit: PoissonFit, members: Sequence[Bools]) -> list[tuple[int, ...]]:
    """List the sets of rows to leave out, by their places in the whole design. Most data have none.

    With p a row's share of its population's weights, h its leverage and e = (Y − μ) / μ, one Newton
    step without it moves that population's log mean by p·e²·h / (1 − h)² in mean square. That is
    Cook's distance, but for its scale. A vast outcome gives innocent rows a larger one than its
    own, so those with the largest deviance come first, among the rows whose steps are large.
    """
    shares, leverage = fit.weights.copy(), fit.leverage()
    for rows in (each[fit.rows.places] for each in members):
        shares[rows] /= shares[rows].sum()
    steps = np.sqrt(shares * leverage) * np.abs(fit.residuals) * hc2_factor(leverage) ** 2
    if not len(large := np.flatnonzero(steps > LARGE_STEP)):
        return []
    deviance = shares[large] * kl_div(1 + fit.residuals[large], 1)
    worst = fit.rows.places[large[np.argsort(-deviance)]].tolist()
    sets = [(*worst[:count],) for count in range(1, MOST_DELETED + 1)]
    return [*dict.fromkeys([*sets, (int(fit.rows.places[steps.argmax()]),)])]

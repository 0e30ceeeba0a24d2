"""What a shift depends on, found by giving it other doses and shuffled columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, moments
from dmlcont.data import Design
from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.shift.reading import Policy, Request, refusal, shuffled
from dmlcont.estimands.shift.support import Support
from dmlcont.inference.regression import WLS
from dmlcont.plan.splines import NaturalSplineBasis

PROBES = (1 / 6, 1 / 2, 5 / 6)  # quantiles of the doses of the rows that move
MOST_SPREADS = 3  # at which a(X) is cut off before it is squared
FROM_THE_DOSE = 0.05  # the share of a(X) that the dose may explain, beyond the covariates
KNOTS = 6  # of the spline that measures that
OUTSIDE = "values from outside the data"


@dataclass(frozen=True)
class Shift:
    """One shift, as arrays."""

    name: str
    text: str  # empty for a function
    column: Floats  # (n,) the new values of the dose's column
    dose: Floats  # (n,) the same, as the formula has the dose
    unadjusted: tuple[str, ...]  # what it reads beside the dose and the covariates


def evaluate_shift(policy: Policy, request: Request, design: Design, support: Support) -> Shift:
    """Find each row's new dose, and refuse a shift that is no function of what came before."""
    values, new = request.values, policy(request.values)
    if not _gives(policy, values, (), new):
        raise refusal(
            policy.name,
            "it gives other doses each time. Put its random draws in a column of data.",
        )
    if outcome := _reads(policy, values, request.outcome, new):
        raise refusal(
            policy.name,
            f"it reads the outcome's column {outcome[0]}, which is not known when the dose is "
            "given. Use the dose, and what was settled before it.",
        )
    try:
        dose = support.rounded(request.doses(new, support.dose, design.treatments[0]))
    except DataError as error:
        raise refusal(policy.name, error) from None
    if policy.reads is not None:
        known = (request.column, *request.adjusted)
        unadjusted = [name for name in policy.reads if name not in known]
    else:
        unadjusted = _reads(policy, values, request.others, new)
    order, every = shuffled(len(new)), [*request.adjusted, *unadjusted]
    if not (unadjusted or _gives(policy, values[order], every, new[order])):
        unadjusted = [OUTSIDE]
    column = np.where(dose == support.dose, values, new)
    return Shift(policy.name, policy.text, column, dose, tuple(unadjusted))


def find_modifiers(policy: Policy, shift: Shift, request: Request, design: Design) -> Floats:
    """Return a(X) and its square, where a(X) sums up how a shift differs between rows (ours).

    Every row is given each of three common doses. Then a(X) is the first principal component of
    the three moves. It is exact for any one change that is made for some rows, or scaled by row.

    A column of new doses that was computed beforehand holds the dose itself, and is no function of
    X. Where a(X) follows the dose in that way, the move's linear fit on X takes its place.
    """
    values, weights = request.values, design.weights
    none, moved, order = design.dose[:, :0], shift.column != values, shuffled(len(values))
    if not moved.any() or _gives(policy, values[order], (), policy(values)[order]):
        return none
    moves = []
    for common in np.quantile(values[moved], PROBES, method="lower"):
        with suppress(DataError):  # it need not be defined at doses that a row does not have
            moves.append(_moves_from(policy, values, common))
    index = _first_component(np.array(moves).T, weights) if moves else None
    if index is None or (shift.unadjusted and _follows_the_dose(index, design)):
        move = (shift.column - values)[:, None]
        within = Within(design, linear=True)
        index = _first_component(move - within(move), weights) if within.sweeps else None
    if index is None:
        return none
    return np.column_stack([index, np.minimum(index**2, MOST_SPREADS**2)])


def _moves_from(policy: Policy, values: Floats, common: float) -> Floats:
    """Give half of the rows at a time the common dose, so that sd(dose) stays positive."""
    half = shuffled(len(values)) % 2 == 0
    first, second = (policy(np.where(rows, common, values)) for rows in (half, ~half))
    return np.where(half, first, second) - common


def _first_component(columns: Floats, weights: Floats) -> Floats | None:
    """Return it with mean 0 and variance 1, unless the columns are constant."""
    centre, spread = moments(columns, weights)
    if not spread.max() > 1e-7 * np.abs(centre).max():
        return None
    centred = columns - centre
    sizes, directions = np.linalg.eigh((centred.T * weights) @ centred / weights.sum())
    return centred @ directions[:, -1] / np.sqrt(sizes[-1])


def _follows_the_dose(index: Floats, design: Design) -> bool:
    dose, weights = design.dose[:, 0], design.weights
    terms = np.column_stack(
        [index, dose == dose.min(), NaturalSplineBasis(dose, weights, KNOTS)(dose)]
    )
    swept = Within(design, linear=True)(terms)
    fit = WLS(swept[:, 1:], design.sampling)
    before, after = (moments(v, weights)[1] ** 2 for v in (swept[:, 0], fit.residuals(swept[:, 0])))
    by_chance = 3 * KNOTS / design.sampling.effective_units
    return bool(before - after > min(FROM_THE_DOSE + by_chance, 0.5) * before)


def _gives(policy: Policy, values: Floats, shuffling: Sequence[str], expected: Floats) -> bool:
    with suppress(DataError):
        slack = 1e-9 * np.ptp(values) + 1e-14 * np.abs(expected).max()
        return bool(np.abs(policy(values, shuffling) - expected).max() <= slack)
    return False


def _reads(policy: Policy, values: Floats, columns: Sequence[str], new: Floats) -> list[str]:
    """List those of some columns that a shift reads; for a function, by halving them."""
    if policy.reads is not None:
        return [name for name in columns if name in policy.reads]
    if not columns or _gives(policy, values, columns, new):
        return []
    if len(columns) == 1:
        return [*columns]
    halves = columns[: len(columns) // 2], columns[len(columns) // 2 :]
    return [name for half in halves for name in _reads(policy, values, half, new)]

"""Ratios and elasticities, and the curves that have none."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.errors import check_choice
from dmlcont.estimands.curve.findings import relative_slope_name, smoothed_name
from dmlcont.estimands.curve.results.view import DoseView, slope_of
from dmlcont.estimands.curve.written_logs import written_log
from dmlcont.inference import Moments
from dmlcont.inference.moments import logged
from dmlcont.language import argument, say
from dmlcont.results import Quantity

CLEARLY_POSITIVE = 3.0  # standard errors; nearer to zero, a log is far from normal
# Each kind's title, a column's heading, and what its numbers are.
KINDS = {
    "dydx": ("Slope", "slope", ""),
    "eydx": ("Semi-elasticity", "semi-elasticity", "changes in the log of the mean for one unit"),
    "dyex": ("Slope", "slope in logs of the dose", "slopes in the log of the dose"),
    "eyex": ("Elasticity", "elasticity", "elasticities"),
}


def log_of(curve: DoseView) -> Quantity:
    """Return the curve's log, whose differences are logs of ratios."""
    quantity, outcome = curve.quantity, curve.info.outcome
    if quantity.in_logs:
        return quantity.for_ratios
    if written_log(outcome):
        raise ValueError(
            f"The outcome {outcome} is in logs already, so a ratio of its means would depend on "
            f"its units. Use {say('contrast')} without ratio; or give the outcome in its own "
            f"units, with {argument('family', 'poisson')}."
        )
    _require_positive(curve, "A ratio")
    return replace(
        quantity,
        corrected=logged(quantity.corrected),
        conventional=logged(quantity.conventional),
        bias_scale=None,
        in_logs=True,
    )


def partial_effects(curve: DoseView, column: int, kind: Any) -> DoseView:
    """Describe θ(t), θ(t)/β(t), t·θ(t) or t·θ(t)/β(t), by the names of statsmodels' get_margeff."""
    check_choice("kind", kind, KINDS)
    slope, info = slope_of(curve, column), curve.info
    if kind == "dydx":
        return slope
    dose, quantity = info.treatments[column], slope.quantity
    _refuse_second_log(kind, info.outcome, dose)
    if kind.startswith("ey"):
        if not curve.quantity.in_logs:
            _require_positive(curve, "An elasticity" if kind == "eyex" else "A semi-elasticity")
        name = relative_slope_name(column)
        quantity = curve.stored(smoothed_name(name) if info.smoothed else name)
    if kind.endswith("ex"):
        doses = curve.grid[:, column]
        corrected, conventional = (
            Moments(each.values * doses, each.covariance * np.outer(doses, doses), each.df)
            for each in (quantity.corrected, quantity.conventional)
        )
        quantity = replace(quantity, corrected=corrected, conventional=conventional)
    title, aside, units = KINDS[kind]
    return replace(
        slope,
        quantity=replace(quantity, bias_scale=None),
        name=f"{title} of {info.outcome} in {'the log of ' * (kind == 'dyex')}{dose}",
        aside=slope.aside.replace("slope", aside, 1),
        units=units,
    )


def _refuse_second_log(kind: str, outcome: str, dose: str) -> None:
    """Name the kind that gives what was asked for, where the formula has taken a log already."""
    of_y = written_log(outcome) if kind.startswith("ey") else None
    of_x = written_log(dose) if kind.endswith("ex") else None
    if not (names := [name for name, log in [(outcome, of_y), (dose, of_x)] if log]):
        return
    right = f"{'d' if of_y else kind[0]}y{'d' if of_x else kind[2]}x"
    factor = (of_x.factor if of_x else 1) / (of_y.factor if of_y else 1)
    rescale = f", and multiply by {factor:.6g} for natural logs" * (not np.isclose(factor, 1))
    raise ValueError(
        f"{' and '.join(names)} {'are' if len(names) > 1 else 'is'} in logs already, and "
        f"{argument('kind', kind)} would take them again. Pass {argument('kind', right)}{rescale}."
    )


def _require_positive(curve: DoseView, what: str) -> None:
    if not curve.is_level:
        raise ValueError(
            f"{what} needs the outcome's mean at each dose, and a rollout's curve holds only "
            "effects on it. Use the differences, or give the outcome in logs."
        )
    values, errors = curve.moments.values, curve.errors
    if (doubtful := values <= CLEARLY_POSITIVE * np.nan_to_num(errors)).any():
        k = int(doubtful.argmax())
        raise ValueError(
            f"{what} needs a curve that is clearly positive, {CLEARLY_POSITIVE:g} standard errors "
            f"above zero, and at {curve.labels[k]} it is {values[k]:.3g} (standard error "
            f"{errors[k]:.3g}). Use the differences, or leave such doses out of the grid. For a "
            f"count or an amount, {argument('family', 'poisson')} keeps the curve positive."
        )

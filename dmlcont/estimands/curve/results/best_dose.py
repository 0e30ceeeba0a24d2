"""Which dose is best, and which others might be."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arguments import flag, is_number
from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.inference import NORMAL, ROUNDING_ERROR, Distribution, correlation_of
from dmlcont.inference.bands import normal_draws
from dmlcont.language import argument
from dmlcont.plan.widths import by_treatment
from dmlcont.results import tidy_frame

MOST_SIMULATED = 100  # doses; the work grows with their square, so more get Bonferroni's value


def best_dose(curve: DoseView, cost: Any, minimize: bool, alpha: float) -> pd.DataFrame:
    """Lay out the curve less its cost, with the best dose and the plausible ones."""
    curve.require_errors("best_dose")
    curve.refuse_smoothed("best_dose")
    minimize = flag("minimize", minimize)
    costs = curve.grid @ _prices(cost, curve.info.treatments)
    low, high = curve.limits(alpha, uniform=True)
    if not curve.reliable.any():
        raise ValueError(
            "No dose of this fit is reliable, so none can be called the best. Follow the fit's "
            "warnings, which its summary repeats."
        )
    net = curve.moments.values - costs
    gain = -net if minimize else net
    best = np.arange(len(net)) == np.where(curve.reliable, gain, -np.inf).argmax()
    marks = {"best": best, "plausible": ~_beaten(gain, curve, alpha)}
    return tidy_frame(curve, net, curve.errors, (low - costs, high - costs), after=marks)


def _prices(cost: Any, treatments: tuple[str, ...]) -> Floats:
    prices = by_treatment("cost", cost, treatments, 0)
    if not all(is_number(price) and np.isfinite(price) for price in prices):
        raise ValueError(
            f"cost must be a number, in the outcome's units for a unit of the dose; got {cost!r}."
        )
    if len(treatments) > 1 and not isinstance(cost, Mapping) and cost != 0:
        raise ValueError(
            "A joint dose needs a cost for each treatment, such as "
            f"{argument('cost', {treatments[0]: cost})}."
        )
    return np.array(prices, dtype=float)


def _beaten(gain: Floats, curve: DoseView, alpha: float) -> Bools:
    """Test each dose against all its reliable rivals at once, by a one-sided sup-t test.

    Dose j is beaten if the largest t of gainₖ − gainⱼ over its rivals k exceeds the 1 − α quantile
    of that maximum under equal gains. These are multiple comparisons with the best; their use is
    ours.
    """
    known = np.flatnonzero(curve.errors >= 0)
    covariance, errors = curve.moments.covariance[np.ix_(known, known)], curve.errors[known]
    gaps = np.sqrt(np.maximum(errors**2 + errors[:, None] ** 2 - 2 * covariance, 0))
    draws = None
    if len(known) <= MOST_SIMULATED and errors.any():
        normal = np.hstack(list(normal_draws(correlation_of(covariance), curve.info.seed)))
        draws = np.zeros((len(known), normal.shape[1]))
        draws[errors > 0] = errors[errors > 0, None] * normal
    beaten = np.zeros(len(gain), dtype=bool)
    for j, dose in enumerate(known):
        rivals = curve.reliable[known] & (gaps[j] > 1e-7 * errors[j])
        certain = curve.reliable[known] & (errors + errors[j] == 0)
        beaten[dose] = np.any(gain[known][certain] > gain[dose] + ROUNDING_ERROR * abs(gain[dose]))
        if beaten[dose] or not rivals.any():
            continue
        critical = NORMAL.quantile(alpha / rivals.sum())
        if draws is not None:
            largest = ((draws[rivals] - draws[j]) / gaps[j, rivals, None]).max(axis=0)
            critical = np.clip(np.quantile(largest, 1 - alpha), NORMAL.quantile(alpha), critical)
        scores = (gain[known][rivals] - gain[dose]) / gaps[j, rivals]
        df = np.minimum(curve.moments.df[known][rivals], curve.moments.df[dose])
        beaten[dose] = Distribution(df).as_normal(scores).max() > critical
    return beaten

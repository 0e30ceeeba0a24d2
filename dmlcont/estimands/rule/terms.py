"""The terms that a rule needs beside a shift's, as it seeks out jumps and peaks. They are ours."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.data import Design
from dmlcont.estimands.shift.basis import count_doses, count_knots
from dmlcont.estimands.shift.breaks import Breaks, Jump, find_jumps
from dmlcont.estimands.shift.estimator import among
from dmlcont.estimands.shift.support import OfDose, Support
from dmlcont.inference import Linearised, Sampling, wald
from dmlcont.plan.scale import DoseScale

# Of the bumps, in standard deviations on the smoothing scale, over the spline's number of knots.
WIDTHS = 2.0, 1.0, 0.5
BUMP_LEVEL = 3e-4  # for each of six tests; it is so low as a false alarm picks a noisy estimate


def jumps_by_dose(design: Design, support: Support, smoothed: Floats, given: Ints) -> list[Jump]:
    """Search all the rows for steps, and then those to which the rule gives each dose.

    A step that only some leaves have is faint among all the rows, and opposite steps cancel.
    """
    jumps, doses = find_jumps(design, support, smoothed), np.unique(given)
    for dose in doses if len(doses) > 1 else ():
        rows = np.flatnonzero(given == dose)
        own = replace(support, dose=support.dose[rows])
        for jump in find_jumps(among(design, rows), own, smoothed[rows]):
            if not any(jump.low < known.high and known.low < jump.high for known in jumps):
                jumps.append(jump)
    return jumps


def bumps(design: Design, support: Support, scale: DoseScale, given: Floats, count: int) -> OfDose:
    """Return the terms exp(−u²/2h²), for u = T − d(X) on the smoothing scale and `count` widths h.

    A rule gives each leaf the dose at which its curve peaks, and a spline flattens a narrow peak.
    A bump lets the rows that had about the dose that they are given speak for themselves. `given`
    is (n, policies). Heaps have terms of their own.
    """
    forward, n_knots = (
        scale.axes[0].forward,
        count_knots(count_doses(design, np.arange(len(given)))),
    )
    centres, widths = forward(given), np.array(WIDTHS[:count]) / n_knots
    is_free = ~np.isin(given, support.heaps)

    def terms(dose: Floats, rows: Ints) -> Floats:
        u = forward(dose)[:, None] - centres[rows]
        used = is_free[rows] & ~np.isin(dose, support.heaps)[:, None]
        return np.hstack([u[:, :0], *(used * np.exp(-0.5 * (u / h) ** 2) for h in widths)])

    return terms


def with_bumps_if_needed(sampling: Sampling, gains: Callable[[int], Linearised]) -> Linearised:
    """Return the gains without bumps, unless some bumps change one of them by a Hausman test.

    Then all the bumps are used: stopping at the last that tells would leave a bias of its own.
    """
    plain = gains(0)
    for count in range(1, len(WIDTHS) + 1):
        own = gains(count)
        assert plain.riesz is not None
        assert own.riesz is not None
        influence, riesz = own.influence - plain.influence, own.riesz - plain.riesz
        change = Linearised(own.values - plain.values, influence, riesz=riesz)
        parts = (change.part(slice(k, k + 1)) for k in range(len(change.values)))
        if any(wald(sampling, part)[2] < BUMP_LEVEL for part in parts):
            return own if count == len(WIDTHS) else gains(len(WIDTHS))
    return plain


@dataclass(frozen=True)
class RuleTerms:
    """A shift's breaks, their steps times the modifiers a(X), and bumps."""

    breaks: Breaks
    modifiers: Floats  # (n, q)
    bumps: OfDose

    def __call__(self, dose: Floats, rows: Ints) -> Floats:
        steps = [(dose[:, None] >= at) * self.modifiers[rows] for at in self.breaks.steps]
        return np.hstack([self.breaks(dose), *steps, self.bumps(dose, rows)])

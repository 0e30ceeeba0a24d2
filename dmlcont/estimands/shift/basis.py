"""The functions b(T, X) within which a shift's Riesz representer is sought."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Floats, Ints
from dmlcont.data import Design
from dmlcont.estimands.shift.nuisances import DoseModel
from dmlcont.estimands.shift.support import OfDose, Support
from dmlcont.plan.scale import DoseScale
from dmlcont.plan.splines import NaturalSplineBasis

MOST_KNOTS = 8  # of the splines in r and in m̂, which no estimate needs at a point
KNOT_SPACING = 0.05  # the least, for those two: a fold's own noise must not make two knots of one
LEAST_PROPENSITY = 0.1  # as a share of the mean propensity, like a density's floor
ROWS_FOR_SLOPES = 30  # at a heap, for it to have more terms than its indicator


def count_doses(design: Design, rows: Ints) -> int:
    """Count some rows' separate doses: rows of a cluster that share a dose count once."""
    if design.cluster is None:
        return len(rows)
    return labels.count(
        labels.combine([design.cluster[rows], pd.factorize(design.dose[rows, 0])[0]])
    )


def count_knots(n_doses: int) -> int:
    """Return 1.2·n^(1/5), rounded up (ours).

    A cap rests on the regression at one dose. A cubic spline's bias there falls as K⁻⁴, and its
    error grows as √(K/n), so at this rate the bias becomes negligible beside the error.
    """
    return max(int(np.ceil(1.2 * n_doses**0.2)), 3)


class ShiftBasis:
    """The terms for some rows. Their order is that in which they are kept, where rows are few.

    With t the dose on the smoothing scale and r = (t − m̂) / ŝ, they are the dose in its own units;
    each heap's indicator; natural splines of t, of r and of m̂; and r·m̂ and r / ŝ. Were the dose
    normal, a small constant shift would have the representer r / ŝ, and a proportional one would
    add r² and r·m̂. A heap's indicator is also divided by its propensity, as in AIPW, and multiplied
    by m̂. Rows that leave a heap set apart land on the others, whose terms are therefore also
    multiplied by its odds. The terms in t and r are zero at such a heap. The choice is ours.
    """

    def __init__(
        self,
        design: Design,
        support: Support,
        scale: DoseScale,
        model: DoseModel | None,
        rows: Ints,
    ) -> None:
        self.support, self.axis, self.model = support, scale.axes[0], model
        dose, weights = support.dose, design.weights
        self.centre = np.average(dose[rows], weights=weights[rows])
        self.n_doses = count_doses(design, rows)
        self.n_plain = 1 + len(support.heaps)
        self.is_common = np.sum(dose[rows, None] == support.heaps, axis=0) >= ROWS_FOR_SLOPES
        smooth = rows[support.is_smooth(dose[rows])]
        count = count_knots(self.n_doses * len(smooth) // len(rows))
        t, w = self.axis.forward(dose[smooth]), weights[smooth]
        self.of_dose, self.of_dose_small = (_spline(t, w, k) for k in (count, count // 2 + 1))
        if model is None:
            return
        r, few = _coarse((t - model.mean[smooth]) / model.spread[smooth]), min(count, MOST_KNOTS)
        self.of_residual, self.of_residual_small = (_spline(r, w, k) for k in (few, 3))
        self.of_mean = _spline(_coarse(model.mean[rows]), weights[rows], few)
        self.least = LEAST_PROPENSITY * (weights @ model.propensity) / weights.sum()
        self.least_elsewhere = LEAST_PROPENSITY * np.average(model.elsewhere, weights=weights)

    def __call__(self, dose: Floats, rows: Ints) -> Floats:
        """Return the terms that all shifts share, for some rows at doses of the support."""
        support, model = self.support, self.model
        t, smooth, at = self._place(dose)
        terms = [dose - self.centre, at, smooth * self.of_dose(t)]
        if model is not None:
            mean, spread = model.mean[rows], model.spread[rows]
            r = (t - mean) / spread
            terms += [mean, self._inverses(at, rows)]
            if support.has_interval:
                terms += [smooth * np.column_stack([r, r / spread, r * mean, self.of_residual(r)])]
            terms += [self.of_mean(mean), at[:, self.is_common] * mean[:, None]]
            if support.has_interval and len(support.apart):
                inverse = smooth / np.maximum(model.elsewhere[rows, None], self.least_elsewhere)
                terms += [inverse, inverse * r[:, None], inverse * self.of_dose_small(t)]
        return np.column_stack(terms)

    def times(self, modifiers: Floats) -> OfDose:
        """Return the further terms of a shift that depends on X through `modifiers` a(X), (n, q).

        Each is there alone, and times the dose, the heaps' terms, and small splines of t and r.
        """

        def products(dose: Floats, rows: Ints) -> Floats:
            t, smooth, at = self._place(dose)
            terms = [np.ones(len(dose)), dose - self.centre, at, smooth * self.of_dose_small(t)]
            if (model := self.model) is not None:
                r = (t - model.mean[rows]) / model.spread[rows]
                terms += [smooth * self.of_residual_small(r), self._inverses(at, rows)]
            plain = np.column_stack(terms)
            return np.hstack([plain * a[:, None] for a in modifiers[rows].T])

        return products

    def _place(self, dose: Floats) -> tuple[Floats, Floats, Floats]:
        """Return t, the indicator (r, 1) of being at no heap set apart, and each heap's."""
        smooth, at = self.support.is_smooth(dose)[:, None], dose[:, None] == self.support.heaps
        return self.axis.forward(dose), smooth.astype(float), at.astype(float)

    def _inverses(self, at: Floats, rows: Ints) -> Floats:
        assert self.model is not None
        return (at / np.maximum(self.model.propensity[rows], self.least))[:, self.is_common]


def _coarse(values: Floats) -> Floats:
    return np.round(values / KNOT_SPACING) * KNOT_SPACING


def _spline(values: Floats, weights: Floats, n_knots: int) -> Callable[[Floats], Floats]:
    """Return a natural spline's functions, which go on straight beyond the outer knots."""
    if len(values) == 0 or np.ptp(values) == 0:
        return lambda new: np.empty((len(new), 0))
    spline = NaturalSplineBasis(values, weights, n_knots)

    def functions(new: Floats) -> Floats:
        found, excess = spline(new), new - np.clip(new, *spline.knots[[0, -1]])
        beyond = excess != 0
        found[beyond] += excess[beyond, None] * spline(new[beyond], 1)
        return found

    return functions

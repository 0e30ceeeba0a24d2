"""Each treated unit's change less that of controls like it, and a rollout's influence function."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.did.control_model import ControlModel, dose_spline
from dmlcont.did.data.rollout import Cell, Rollout
from dmlcont.did.exposure import ExposureTest
from dmlcont.did.resemblance import Overlap, OverlapTally
from dmlcont.did.trends import Trends
from dmlcont.inference import Linearised, Sampling
from dmlcont.inference.sampling import ONE_UNIT

EACH_EVENT, FROM_START = slice(-1), slice(-1, None)  # of the changes' columns


@dataclass(frozen=True)
class _DoseTerms:
    """How one cell's controls move its treated units' residuals apart, under `match_dose`."""

    treated: Ints  # (t,) places among all the treated units
    by_column: dict[int, Floats]  # (t,) their weights in each column that has the cell
    terms: Floats  # (t, k) B(D), the regressors that depend on the dose
    controls: Ints  # (c,)
    shares: Floats  # (c, k) the controls' weights in the coefficients of B(D)
    errors: Floats  # (c,)


@dataclass(frozen=True)
class Changes:
    """ΔY − m̂(X) for the treated units, and the controls' part in its means.

    There is a column for each event time, and a last one for each unit's mean from its start on.
    """

    sampling: Sampling  # of all the units
    treated: Ints
    residuals: Floats  # (treated, E + 1), NaN where a unit has no cell
    influence: Floats  # (n, E + 1) of the controls, on the treated units' mean of m̂(X)
    riesz: Floats  # (n, E + 1) the controls' weights in that mean
    matched: tuple[_DoseTerms, ...] = ()  # none without `match_dose`

    def against_controls(
        self, estimate: Linearised, columns: slice, is_slope: bool = False
    ) -> Linearised:
        """Return a rollout's influence function, given that of an estimate on the treated units.

        For an estimate Σᵢ aᵢ(ΔYᵢ − m̂ᵢ) in some columns, the delta method gives control j

            ψⱼ = −Σ over cells of wⱼeⱼzⱼ′(Z′WZ)⁻¹ Σᵢ aᵢzᵢ

        where e is the residual of the cell's regression on z, corrected for leverage. The odds in w
        and the learner's prediction count as known. A level balances the covariates, so Σ aᵢzᵢ is
        their mean among the treated, and for a slope it is zero. Only the dose's own terms are
        left, under `match_dose`. A unit may be a control first and treated later, so its two
        influences are added. The derivation is ours.
        """
        weights, count = self.sampling.weights, len(estimate.values)
        membership = weights.sum() / weights[self.treated].sum()

        def of_all_units(own: Floats, of_controls: Floats) -> Floats:
            found = np.empty((len(weights), count), order="F")
            found[:] = 0 if is_slope else -of_controls[:, columns]
            found[self.treated] += membership * own
            return found

        influence, riesz = of_all_units(estimate.influence, self.influence), None
        if (own := estimate.riesz) is not None:
            riesz = of_all_units(own, self.riesz)
            self._add_dose_terms(membership * np.nan_to_num(own), columns, influence, riesz)
            # One treated unit has no residual, so any error would be that of its controls alone.
            lone = np.flatnonzero(self._of_treated.satterthwaite_df(own) < ONE_UNIT)
            riesz[:, lone] = 0
            riesz[np.ix_(self.treated, lone)] = own[:, lone]
        return Linearised(estimate.values, influence, estimate.splits, riesz)

    def _add_dose_terms(
        self, own: Floats, columns: slice, influence: Floats, riesz: Floats
    ) -> None:
        """Add the error in m̂ at the doses that an estimate weights, beyond that at their mean."""
        last = self.residuals.shape[1] - 1
        for cell in self.matched:
            for column, weight in cell.by_column.items():
                if (column == last) != (columns == FROM_START):
                    continue
                chosen = slice(None) if column == last else slice(column, column + 1)
                terms = cell.terms - weight @ cell.terms / weight.sum()
                shares = cell.shares @ ((terms.T * weight) @ own[cell.treated, chosen])
                shares /= self.sampling.weights[cell.controls, None]
                riesz[cell.controls, chosen] -= shares
                influence[cell.controls, chosen] -= shares * cell.errors[:, None]

    @cached_property
    def _of_treated(self) -> Sampling:
        return replace(self.sampling.on(self.treated), strata=None, outside=0)


@dataclass(frozen=True)
class Compared:
    """All that the cells' regressions give."""

    changes: Changes
    signed: Changes  # times the sign of each unit's step; the same, unless some steps are down
    overlap: Overlap
    exposure: Linearised | None  # zero if the controls' changes do not follow their own dose
    exposure_by_event: list[Linearised]


class _Sums:
    """Adds up the cells, with each treated unit's residual times a sign."""

    def __init__(self, rollout: Rollout, signs: Floats) -> None:
        self.rollout, self.signs = rollout, signs
        shape = len(signs), len(rollout.info.events) + 1
        self.residuals = np.full(shape, np.nan)
        self.influence, self.shares = np.zeros(shape), np.zeros(shape)
        self.residuals[rollout.treated, -1] = 0

    def add(
        self,
        cell: Cell,
        by_column: dict[int, Floats],
        residuals: Floats,
        model: ControlModel | None,
    ) -> None:
        units, signs = cell.treated, self.signs[cell.treated]
        self.residuals[units, min(by_column)] = signs * residuals
        if cell.event >= 0:
            self.residuals[units, -1] += signs * residuals / self.rollout.n_after[units]
        if model is None:
            return
        for column, weight in by_column.items():
            found = model.wls.outcome_weights((signs * weight) @ model.terms)
            self.shares[cell.controls, column] += found
            self.influence[cell.controls, column] += found * model.errors

    def changes(self) -> Changes:
        sampling, treated = self.rollout.comparisons.sampling, self.rollout.treated
        sizes = sampling.weights @ ~np.isnan(self.residuals)
        for each in (self.influence, self.shares):  # from sums over the treated to means over all
            each *= sampling.weights.sum() / sizes
            each /= sampling.weights[:, None]
        return Changes(
            sampling,
            treated,
            residuals=self.residuals[treated],
            influence=self.influence,
            riesz=self.shares,
        )


@quiet_single_thread()
def compare_changes(rollout: Rollout, trends: Trends) -> Compared:
    """In each cell, take the controls' fitted ΔY from that of the treated units.

    The mean of what is left is the group-time effect ATT(g, t) of Callaway and Sant'Anna (2021).
    Where nobody is untreated, the cell's own mean is taken out, or the common trend would enter
    through the periods that each unit is seen in.
    """
    comparisons, info = rollout.comparisons, rollout.info
    weights = comparisons.sampling.weights
    signs = np.ones(len(weights))
    sums = [_Sums(rollout, signs.copy())]
    if info.n_steps_down:
        signs[rollout.treated] = np.sign(rollout.design.dose[:, 0])
        sums.append(_Sums(rollout, signs))
    spline = cache(partial(dose_spline, rollout))
    tally, test, matched = OverlapTally(rollout), ExposureTest(rollout), []
    for cohort in comparisons.cohorts:
        for cell in comparisons.cells(cohort):
            units, residuals, model = cell.treated, comparisons.change(cell, cell.treated), None
            by_column = {info.events.index(cell.event): weights[units]}
            if cell.event >= 0:
                by_column[len(info.events)] = weights[units] / rollout.n_after[units]
            if info.has_controls:
                model = ControlModel(rollout, trends, cell, spline)
                residuals -= model.predicted
                tally.add(model, by_column)
                if info.match_dose:
                    matched.append(_dose_terms(rollout, model, by_column))
                else:
                    test.add(model, *(weight.sum() for weight in by_column.values()))
            else:
                residuals -= np.average(residuals, weights=weights[units])
            for each in sums:
                each.add(cell, by_column, residuals, model)
    found = [each.changes() for each in sums]
    changes = replace(found[0], matched=tuple(matched))
    return Compared(
        changes,
        signed=found[-1],
        overlap=tally.overlap(),
        exposure=test.overall(),
        exposure_by_event=test.by_event(),
    )


def _dose_terms(rollout: Rollout, model: ControlModel, by_column: dict[int, Floats]) -> _DoseTerms:
    cell, hat = model.cell, model.wls.hat
    of_dose: Bools = np.arange(len(hat.inverse)) > model.n_covariates
    return _DoseTerms(
        treated=np.searchsorted(rollout.treated, cell.treated),
        by_column=by_column,
        terms=model.terms[:, of_dose],
        controls=cell.controls,
        shares=hat.weights[:, None] * (hat.terms @ hat.inverse[:, of_dose]),
        errors=model.errors,
    )

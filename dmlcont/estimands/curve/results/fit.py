"""The results of a fit: the curve, and all that follows from it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from dmlcont.arguments import flag
from dmlcont.errors import check_choice
from dmlcont.estimands.average_effect.least_squares import LEAST_SQUARES
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.curve.findings import CurveFindings, CurveInfo
from dmlcont.estimands.curve.results import groups
from dmlcont.estimands.curve.results.best_dose import best_dose
from dmlcont.estimands.curve.results.contrasts import contrasts_against
from dmlcont.estimands.curve.results.proportions import partial_effects
from dmlcont.estimands.curve.results.shapes import flat_test, linear_test
from dmlcont.estimands.curve.results.view import anderson_rubin, by_treatment, smoothed_info
from dmlcont.estimands.curve.results.words import CurveView
from dmlcont.results import (
    Estimates,
    Findings,
    FitInfo,
    Results,
    ShapeTest,
    View,
    never_held,
    tidy_frame,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIAGNOSTICS = ("n_local", "ess", "floored", "max_weight", "imbalance", "reliable")
_GLANCE = (  # in the order in which programs know them
    *("formula", "outcome", "nobs", "n_dropped", "n_clusters", "weighted", "n_covariates"),
    *("n_doses", "n_unreliable", "method", "learner", "density", "density_floor", "kernel"),
    *("bandwidth_rule", "dose_scale", "folds", "repeats", "random_state", "outcome_r2"),
    *("split_spread", "correction", "n_second_clusters", "fixed_effects", "additivity_p"),
    *("instruments", "first_stage_f", "by", "imputations", "n_strata", "small_sample", "smoothed"),
)

Result = TypeVar("Result", bound="DMLResults")


class DMLResults(Results, kind="dose-response curve"):
    """The `Estimates` of the dose-response curve β(t) = E[Y(t)], and all that follows from it.

    `dml` and `load` make one. It holds summaries and no row of the data, and it pickles.
    """

    _records: ClassVar[tuple[type[Findings], type[FitInfo]]] = CurveFindings, CurveInfo
    _view_class: ClassVar[type[View]] = CurveView
    _view: CurveView

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Overlap and balance at each dose.

        ``n_local`` counts the rows inside the kernel window, and ``ess`` is their effective
        sample size after weighting. ``floored`` is the share of rows whose density is under a
        tenth of the mean density at that dose, whatever `density_floor` is, and ``max_weight``
        the largest row's share of the weight. ``imbalance`` is the largest standardised
        difference in a covariate's mean after weighting. ``reliable`` is False where the data
        cannot support the estimate. The additive curve has no density, so its ``floored`` and
        ``imbalance`` are NaN.
        """
        columns = {name: getattr(self._view.findings.diagnostics, name) for name in _DIAGNOSTICS}
        return pd.DataFrame(columns, index=list(self._view.labels), copy=True)

    @property
    def balance(self) -> pd.DataFrame:
        """How the rows behind each dose's estimate differ from all rows.

        There is a row for each dose, and a column for each of the 20 covariates that most predict
        the dose, from the strongest down. A cell is the gap between the covariate's weighted mean
        near the dose and its overall mean, in standard deviations. The additive curve has no
        weights but the kernel's, so its gaps show what its assumption has to bridge.
        """
        if (balance := self._view.findings.balance) is None:
            raise never_held("balance by covariate")
        labels = list(self._view.labels)
        return pd.DataFrame(balance.after, labels, list(balance.names), copy=True)

    def average_effect(self) -> Estimates:
        """Return the effect of one more unit of the dose, with a row for each treatment.

        This is the dose's coefficient in a partially linear model. Where the curve bends it is an
        average of slopes, weighted most where the dose varies most given the covariates. It needs
        neither overlap nor a bandwidth. With instruments, it is the instrumented coefficient.
        With ``family="poisson"``, it is a change in the log of the mean.

        Raises
        ------
        ValueError
            If neither the fit's learner nor the density's could be fitted on the covariates alone.
        """
        return Estimates(by_treatment(self._view, AVERAGE))

    def least_squares(self) -> Estimates:
        """Return the dose's coefficient by least squares, with a row for each treatment.

        It uses the fit's rows, terms, weights and clusters, and with instruments it is two-stage
        least squares. Its standard errors are the usual robust or clustered ones, as in fixest.
        With ``family="poisson"``, it is Poisson regression.

        Raises
        ------
        ValueError
            If least squares has no answer, as with more covariates than rows. The message says why.
        """
        return Estimates(by_treatment(self._view, LEAST_SQUARES))

    def anderson_rubin(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a confidence set for the average effect that holds however weak the instruments.

        It holds each effect θ for which the instruments do not predict the outcome less θ times
        the dose. With a weak instrument it can be two rays, or the whole line.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            ``conf.low`` and ``conf.high``, with a row for each piece. A limit may be infinite.

        Raises
        ------
        ValueError
            If the fit has no instruments.
        """
        return pd.DataFrame(anderson_rubin(self._view, alpha), columns=["conf.low", "conf.high"])

    def partial_effects(self, treatment: str | None = None, *, kind: str = "dydx") -> Estimates:
        """Return the curve's slope θ(t) at each dose, in outcome units per unit of the dose.

        Parameters
        ----------
        treatment : str, optional
            For a joint dose, the treatment that moves; by default the first.
        kind : {"dydx", "eydx", "dyex", "eyex"}
            As in statsmodels' ``get_margeff``: the slope, the semi-elasticity θ(t) / β(t), the
            slope in the dose's log t·θ(t), or the elasticity t·θ(t) / β(t).

        Raises
        ------
        ValueError
            If `kind` takes the log of what the formula has in logs already, or of a curve that is
            not clearly positive.
        """
        treatments = self._view.info.treatments
        name = treatments[0] if treatment is None else treatment
        check_choice("treatment", name, treatments)
        return Estimates(partial_effects(self._view, treatments.index(name), kind))

    def smoothed(self: Result) -> Result:
        """Return the fit with a smoother, more precise curve on the same grid.

        It is a penalised spline through the usual estimates at about 25 doses, whose penalty the
        data choose. Its intervals hold on average over the doses, and may miss at a sharp bend.
        Slopes, contrasts, groups, tables and plots follow the smoothed curve. The tests of shape
        and all other estimates stay as they were, and so do heaps that are set apart.

        Raises
        ------
        ValueError
            For a joint dose, and for a dose with under ten values.
        """
        return type(self)(self._view.findings, smoothed_info(self._view))

    def contrast(self, reference: Any = None, *, ratio: bool = False) -> Estimates:
        """Return the curve at each other dose minus the curve at `reference`, or over it.

        Parameters
        ----------
        reference : float, str, sequence or dict, optional
            A dose that `predict` can reach, or a label; by default the grid's first. For a joint
            dose, a value for each treatment, in order or by name.
        ratio : bool
            Whether to give β(t) / β(reference). Its standard error is the delta method's, and its
            limits, its tests against 1 and `pool` use its log.

        Raises
        ------
        ValueError
            For a ratio, unless the curve is three standard errors above zero at every dose.
        """
        return Estimates(contrasts_against(self._view, reference, flag("ratio", ratio)))

    def test_flat(self) -> ShapeTest:
        """Test that the curve is the same at every dose of the grid.

        The statistic is the largest |t| among the curve's distances from its precision-weighted
        mean. Its null distribution is simulated with the fit's seed. Doses without an estimate
        are left out.

        Returns
        -------
        ShapeTest
            With ``statistic`` and ``pvalue``.
        """
        self._view.require_errors("test_flat")
        return flat_test(self._view)

    def test_linear(self) -> ShapeTest:
        """Test that the curve is a straight line in the dose's own units, over the grid.

        It works as `test_flat` does, with distances from the precision-weighted line. With
        ``family="poisson"``, it tests the curve's log, which Poisson regression takes to be a line.

        Returns
        -------
        ShapeTest
            With ``statistic`` and ``pvalue``.
        """
        self._view.require_errors("test_linear")
        return linear_test(self._view)

    def best_dose(
        self, *, cost: Any = 0, minimize: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Find the dose of the grid with the highest outcome, net of its cost.

        Parameters
        ----------
        cost : float or dict
            What a unit of the dose costs, in the outcome's units; for a joint dose, by treatment.
            It is always subtracted, so make it negative to count against a dose with `minimize`.
        minimize : bool
            Whether a lower outcome is better.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            `tidy` of the curve less cost × dose, with uniform limits. ``best`` marks the best of
            the reliable doses. ``plausible`` marks each dose that no reliable one beats
            significantly, so those hold the truly best dose with probability 1 − alpha.
        """
        return best_dose(self._view, cost, minimize, alpha)

    def group_differences(self, reference: Any = None, *, of: str = "curve") -> Estimates:
        """Return each other group's curve, or its average effect, minus that of `reference`.

        Parameters
        ----------
        reference : optional
            A level of `by`; by default the first.
        of : {"curve", "average"}
            What to compare. The average effects show a difference in slope far more clearly.
        """
        return Estimates(groups.differences_of(self._view, reference, of))

    def test_parallel(self) -> ShapeTest:
        """Test that the groups' curves differ by constants only, so that the dose acts alike.

        It works as `test_flat` does, at the doses that are reliable in each group. With
        ``family="poisson"``, it tests their logs, and so that they differ by constant factors.

        Returns
        -------
        ShapeTest
            With ``statistic`` and ``pvalue``.
        """
        return groups.test_parallel(self._view)

    def bandwidth_sensitivity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the bias-corrected curve at 0.5, 0.75, 1, 1.25 and 1.5 times the bandwidth.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `tidy`, and the multiple of the bandwidth in ``factor``.
        """
        stored, curve = self._view.findings.sensitivity, self._view
        curve.refuse_smoothed("bandwidth_sensitivity")
        curve.require_smoothing("bandwidth")
        critical, frames = curve.distribution.critical(alpha), []
        for factor, values, errors in zip(
            stored.factors, stored.values, stored.errors, strict=True
        ):
            if curve.quantity.in_logs:
                values, errors = np.exp(values), np.exp(values) * errors
            limits = curve.limits_of(values, errors, critical)
            frames.append(tidy_frame(curve, values, errors, limits, before={"factor": factor}))
        return pd.concat(frames, ignore_index=True)

    def glance(self) -> pd.DataFrame:
        """Return one row of counts and settings, to stack with those of other fits.

        ``outcome_r2`` is the outcome model's out-of-fold R², which the additive curve lacks.
        ``split_spread`` is the largest standard deviation of the curve between repeats, and
        ``additivity_p`` the p-value of the additive curve's assumption. What does not apply is
        NaN, or empty text.
        """
        info, findings = self._view.info, self._view.findings
        spread = findings.curve.spread
        row = {
            "n_doses": len(findings.grid),
            "method": info.method,
            "density": info.density,
            "density_floor": np.nan if info.method_class.is_additive else info.density_floor,
            "kernel": info.kernel,
            "bandwidth_rule": info.bandwidth_rule,
            "dose_scale": ", ".join(info.dose_scales),
            "split_spread": np.nan if spread is None else np.fmax.reduce(spread),
            "correction": info.correction,
            "additivity_p": findings.additivity,
            "instruments": ", ".join(info.instruments),
            "first_stage_f": findings.first_stage,
            "smoothed": info.smoothed,
        }
        return super().glance().assign(**row)[list(_GLANCE)]

    def plot_diagnostics(self) -> Figure:
        """Draw the dose's distribution, and the sample size, overlap and balance along the grid.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from dmlcont.estimands.curve.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self._view)

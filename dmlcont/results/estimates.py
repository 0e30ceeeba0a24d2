"""A vector of estimates with its covariance: the curve, its slope, or contrasts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.results.tables.frames import tidy_frame
from dmlcont.results.tables.table_packages import ModelNames, register_with_stargazer
from dmlcont.results.view import View

# statsmodels and matplotlib are slow to import, so the methods that use them import them.
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary
    from statsmodels.stats.contrast import ContrastResults


class Summarised(ABC):
    """Something that prints as its summary, in a terminal and in a notebook."""

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the tables and the notes."""

    @abstractmethod
    def _one_line(self) -> str:
        """Return the repr. IPython would prefer a subclass's own `__repr__` to the summary."""

    def __repr__(self) -> str:
        return self._one_line()

    def __str__(self) -> str:
        return self.summary().as_text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _repr_latex_(self) -> str:
        return self.summary().as_latex()


def refuse_bounds(function: str, results: Iterable[object]) -> None:
    """Refuse any of our results that is not a vector of estimates, which only bounds are."""
    if any(isinstance(one, Summarised) and not isinstance(one, Estimates) for one in results):
        raise ValueError(
            f"{function} cannot take the bounds of dml_lee_bounds, which are not estimates with a "
            "covariance. Stack their tidy frames for a table. Their curves of selection can be "
            "pooled and compared."
        )


class Estimates(Summarised):
    """Estimates at the doses of a grid, with their covariance.

    `dml` makes them, and so do the methods of `DMLResults`, such as `partial_effects`. Names follow
    statsmodels, and rows are labelled by dose: ``hours=400``, or ``price=2, income=30``.
    A dose with no data near it is NaN. Every frame and series is a new copy.
    """

    def __init__(self, view: View) -> None:
        self._view = view
        register_with_stargazer(Estimates)

    @property
    def params(self) -> pd.Series:
        """The estimates, bias-corrected unless these are the `conventional` ones."""
        return self._series(self._view.moments.values)

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for ``method="regression"``, or if one cluster is behind it."""
        return self._series(self._view.errors)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates divided by their standard errors."""
        return self._series(self._view.t_scores)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for each estimate being zero."""
        return self._series(self._view.p_values)

    @property
    def df(self) -> pd.Series:
        """Each estimate's degrees of freedom, for its t limits; infinite for normal limits."""
        return self._series(self._view.moments.df)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._view.info.nobs

    @property
    def grid(self) -> pd.DataFrame:
        """The doses, with a column for each treatment."""
        return self._by_treatment(self._view.grid)

    @property
    def bandwidth(self) -> pd.DataFrame:
        """The kernel's width at each dose, with a column for each treatment, in its units."""
        return self._by_treatment(self._view.quantity.bandwidth)

    @property
    def conventional(self) -> Estimates:
        """The same quantities without bias correction, as Colangelo and Lee define them."""
        return Estimates(replace(self._view, conventional=True))

    @property
    def model(self) -> ModelNames:
        """The column's and the rows' names, where ``summary_col`` and maketables look for them."""
        return ModelNames(self._view.heading, list(self._view.labels))

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The rows that ``summary_col`` puts under the estimates."""
        return {"Observations": lambda estimates: str(estimates.nobs)}

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates across doses."""
        return self._frame(self._view.moments.covariance, self._view.labels)

    def conf_int(self, alpha: float = 0.05, *, uniform: bool = False) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        uniform : bool
            Whether to cover all the grid's doses at once (a sup-t band) rather than each on its
            own. The band is simulated with the fit's seed, so it is the same at every call.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper limits in column 1.
        """
        low, high = self._view.limits(alpha, uniform=uniform)
        return pd.DataFrame({0: low, 1: high}, index=list(self._view.labels))

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear hypotheses Rβ = q, each on its own, with its own degrees of freedom.

        Parameters
        ----------
        r_matrix : array_like, tuple, str or list of str
            R, with a column for each dose, for q = 0; a tuple ``(R, q)``; or equations in the
            labels of `params`, such as ``"hours=800 - hours=400 = 2"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``effect``, ``sd``, ``statistic``, ``pvalue`` and ``conf_int()``.
        """
        from dmlcont.results.hypotheses import t_test

        return t_test(self._view, r_matrix)

    def wald_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear hypotheses Rβ = q, all together.

        The statistic is Wald's. It is referred to χ² where the limits are normal, and otherwise to
        Hotelling's T², which allows for the noise in the covariance.

        Parameters
        ----------
        r_matrix : array_like, tuple, str or list of str
            As for `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``statistic``, ``pvalue``, and the degrees of freedom in ``df_denom``.

        Warns
        -----
        DMLWarning
            If the covariance of Rβ is singular. Its rank is then the degrees of freedom.
        """
        from dmlcont.results.hypotheses import wald_test

        return wald_test(self._view, r_matrix)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the answer, the estimates, how the fit was made, and its warnings.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` (for booktabs) and ``as_csv()``.
        """
        from dmlcont.results.tables.summary import summarise

        return summarise(self._view, alpha)

    def tidy(self, alpha: float = 0.05, *, uniform: bool = False) -> pd.DataFrame:
        """Return a row for each dose, with broom's column names.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        uniform : bool
            Whether the limits are those of the uniform band.

        Returns
        -------
        pandas.DataFrame
            ``term``, the group under the name of `by` where there is one, a column for each
            treatment, ``estimate``, ``std.error``, ``statistic``, ``p.value``, ``conf.low``,
            ``conf.high``, ``reliable`` and ``df``. A treatment that has one of these names gets
            the suffix ``_dose``.
        """
        view = self._view
        found = view.limits(alpha, uniform=uniform)
        return tidy_frame(view, view.moments.values, view.errors, found)

    def predict(self, doses: Any) -> Estimates:
        """Return the estimates at doses between those of the grid, by a cubic spline.

        Parameters
        ----------
        doses : number, sequence, DataFrame or dict
            As for the `grid` of `dml`. A dose that is given twice gets one row.

        Returns
        -------
        Estimates
            With the covariance that the interpolation implies.

        Raises
        ------
        ValueError
            For a dose outside the grid, beside a mass point, or between doses that are more than
            a bandwidth apart; and for a joint dose that is not on the grid.
        """
        return Estimates(self._view.predicted(doses))

    def confounding_bounds(
        self,
        cf_y: float = 0.03,
        cf_d: float = 0.03,
        rho: float = 1.0,
        *,
        like: Estimates | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Bound what the estimates would be with a covariate that is missing.

        Parameters
        ----------
        cf_y : float
            The share of the outcome's residual variance that the missing covariate explains.
        cf_d : float
            The same for the dose: for the average effect, the share of its residual variance.
        rho : float
            How closely those two effects are correlated. 1 is the worst case.
        like : Estimates, optional
            The same estimates from a fit without some covariates. The two shares are then those
            of the covariates left out.
        alpha : float
            The probability of error that each of the two one-sided limits allows.

        Returns
        -------
        pandas.DataFrame
            ``term``, ``estimate``, the bounds ``lower`` and ``upper``, their limits ``conf.low``
            and ``conf.high``, and ``robustness``: the value of both shares at which a bound
            reaches zero. The shares used are in its ``attrs``. `plot` draws it as `bounds`.

        Raises
        ------
        ValueError
            For a local slope, and for a fit with instruments, which have no bound.
        """
        if not (like is None or isinstance(like, Estimates)):
            raise ValueError(f"like must be estimates from another fit; got {like!r:.60}.")
        short = None if like is None else like._view
        return self._view.confounding_bounds(cf_y, cf_d, rho, short, alpha)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        uniform: bool = True,
        histogram: bool = True,
        legend: bool = True,
        bounds: pd.DataFrame | None = None,
        **style: Any,
    ) -> Axes:
        """Draw the estimates against the dose, or as contours where two doses vary.

        A fit with `by` also shows each group's curve. A mass point stands apart from the line.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Curves on the same axes get their own colours and line styles.
        alpha : float
            One minus the confidence level.
        uniform : bool
            Whether to draw the uniform band around the pointwise interval. Groups get bars for
            their pointwise intervals, and no band.
        histogram : bool
            Whether to draw the dose's distribution in a strip under the axes.
        legend : bool
            Whether to draw a legend, which goes under the axes.
        bounds : pandas.DataFrame, optional
            What `confounding_bounds` returned for these estimates, to draw around them.
        **style
            Passed to ``Axes.plot`` for a curve, such as ``label`` or ``color``, and to
            ``Axes.contourf`` for contours, such as ``cmap`` or ``levels``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from dmlcont.results.plots.marks import Look

        return self._view.draw(ax, Look(alpha, uniform, histogram, legend), bounds, style)

    def _one_line(self) -> str:
        view = self._view
        count = len(view.grid)
        what = view.info.formula if view.is_level or view.is_fit else view.name
        doses = f"{count} {view.row_noun}{'s' if count != 1 else ''}" if view.index.axes else ""
        parts = doses, f"{self.nobs} rows", "conventional" if view.conventional else ""
        about = ", ".join(filter(None, [*parts, view.info.group]))
        return f"<{type(self).__name__}: {what} ({about})>"

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Through the constructor, so that stargazer learns of results in a new process too.
        return Estimates, (self._view,)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._view.labels), copy=True)

    def _frame(self, values: Floats, columns: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(values, list(self._view.labels), list(columns), copy=True)

    def _by_treatment(self, values: Floats) -> pd.DataFrame:
        # Released programs find a column for each treatment, even where the rows have no doses.
        frame = self._frame(values, self._view.index.axes)
        return frame.reindex(columns=list(self._view.index.axes or self._view.info.treatments))

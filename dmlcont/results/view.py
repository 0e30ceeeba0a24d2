"""One vector of estimates, with all that its tables and figures need to know."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats
from dmlcont.data import Level
from dmlcont.inference import Distribution, Moments, limits_at, t_scores
from dmlcont.inference.moments import exponentiated
from dmlcont.results.index import Index
from dmlcont.results.methods_text import (
    WORKS,
    inference_sentences,
    learner_sentence,
    sample_sentence,
)
from dmlcont.results.records import Findings, FitInfo, Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dmlcont.results.plots.marks import Look

UNRELIABLE = "†"
FEW_DF = 30  # from here on, t limits are under 5% wider than normal ones

Settings = list[tuple[str, str]]  # a summary's names and values
Self = TypeVar("Self", bound="View")


@dataclass(frozen=True)
class View:
    """A quantity with its index, beside the fit that it comes from.

    Summaries, comparisons and plots ask a view what to say. What it says here suits any estimand,
    and a kind of result overrides what it has more to say about.
    """

    quantity: Quantity
    index: Index
    findings: Findings
    info: FitInfo
    name: str  # what is estimated, for a title or an axis
    aside: str = ""  # what a column's heading adds to the outcome's name
    is_level: bool = False  # whether these are means of the outcome, and not changes in it
    is_fit: bool = False  # whether it is the fit's own quantity, which is shown with its groups
    reference: str = ""  # the label of the row or the group that is subtracted
    conventional: bool = False

    row_noun: ClassVar[str] = "dose"  # where the rows lie along an axis
    works: ClassVar[Mapping[str, str]] = WORKS  # that `methods` may cite

    @classmethod
    def of(cls, findings: Any, info: Any) -> Any:
        """Describe a fit's own quantity, which by default is its first."""
        quantity = next(iter(findings.quantities.values()))
        index = Index.of_names(quantity.labels).within([] if info.level is None else [info.level])
        return cls(quantity, index, findings, info, name=quantity.title, is_fit=True)

    # The numbers

    @property
    def held(self) -> Moments:
        """The moments as the quantity holds them, which may be those of logs."""
        return self.quantity.conventional if self.conventional else self.quantity.corrected

    @property
    def moments(self) -> Moments:
        return self.as_shown(self.held)

    def as_shown(self, held: Moments) -> Moments:
        """Undo any logs."""
        return exponentiated(held) if self.quantity.in_logs else held

    @property
    def is_ratio(self) -> bool:
        return self.quantity.in_logs and not self.is_level

    @property
    def null(self) -> float:
        """The value that stands for no effect."""
        return float(self.is_ratio)

    @property
    def errors(self) -> Floats:
        return self.moments.errors

    @property
    def distribution(self) -> Distribution:
        return Distribution(self.moments.df)

    @property
    def t_scores(self) -> Floats:
        return self.scores_of(self.moments.values, self.errors)

    def scores_of(self, values: Floats, errors: Floats) -> Floats:
        """Give t statistics against `null`; a ratio's is that of its log."""
        return t_scores(values * np.log(values) if self.is_ratio else values, errors)

    @property
    def p_values(self) -> Floats:
        return self.distribution.p_values(self.t_scores)

    @property
    def grid(self) -> Floats:
        return self.index.points

    @property
    def labels(self) -> tuple[str, ...]:
        return self.index.labels

    @property
    def reliable(self) -> Bools:
        return self.quantity.reliable

    @property
    def flagged(self) -> Bools:
        """Where there is an estimate, and it is not reliable."""
        return ~self.reliable & ~np.isnan(self.moments.values)

    @property
    def is_risk(self) -> bool:
        """Whether the estimates and their limits must stay in [0, 1]."""
        return False

    def limits(self, alpha: float, *, uniform: bool = False) -> tuple[Floats, Floats]:
        """Give the lower and upper confidence limits."""
        critical = self.critical(self.distribution, alpha, uniform)
        return self.limits_of(self.moments.values, self.errors, critical)

    def limits_of(self, values: Floats, errors: Floats, critical: Floats) -> tuple[Floats, Floats]:
        """Give the limits of estimates like these; from logs, they are β̂·exp(±c·se/β̂)."""
        if not self.quantity.in_logs:
            return limits_at(values, errors, critical, self.is_risk)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            factor = np.exp(critical * errors / values)
            return values / factor, values * factor

    def critical(self, of: Distribution, alpha: float, uniform: bool) -> Floats:
        """Give the number of standard errors in pointwise intervals, or in the uniform band."""
        if uniform:
            return of.uniform(self.moments.covariance, alpha, self.info.seed)
        return of.critical(alpha)

    def require_errors(self, purpose: str) -> None:
        """Refuse `purpose` for a method without standard errors."""

    # Other estimates from the same fit

    def derived(self: Self, quantity: Quantity, index: Index, name: str, aside: str = "") -> Self:
        """Describe some changes in the outcome."""
        return type(self)(quantity, index, self.findings, self.info, name, aside)

    def stored(self, name: str) -> Quantity:
        """Find a quantity of the fit, or say why there is none."""
        if reason := self.findings.absent.get(name):
            raise ValueError(f"This fit has no {name}: {reason}")
        if name not in self.findings.quantities:
            raise never_held(name)
        return self.findings.quantities[name]

    def groups(self: Self) -> dict[Level, Self]:
        """Describe each group's own quantity; there are none unless this is a fit with `by`."""
        views = {}
        for group, findings in zip(self.info.groups, self.findings.groups, strict=True):
            first, second, *_ = (*group.clusters, None, None)
            counts: Any = {"nobs": group.nobs, "n_clusters": first, "second_clusters": second}
            info = replace(self.info, groups=(), level=group.level, **counts)
            views[group.level] = replace(self.of(findings, info), conventional=self.conventional)
        return views if self.is_fit else {}

    def predicted(self, doses: Any) -> View:
        """Describe the estimates at other doses."""
        raise ValueError(f"These estimates ({self.name}) have no doses. Call predict on a curve.")

    def confounding_bounds(
        self, cf_y: Any, cf_d: Any, rho: Any, like: Any, alpha: float
    ) -> pd.DataFrame:
        """Bound the bias from a covariate that is missing."""
        raise ValueError(f"These estimates ({self.name}) have no bound on confounding.")

    # A summary, from the top down

    @property
    def title(self) -> str:
        return self.name

    @property
    def method(self) -> str:
        return self.quantity.method

    @property
    def heading(self) -> str:
        """The name in fewer words, to head a column whose rows name the treatments."""
        aside = self.aside or self.info.group
        return f"{self.info.outcome} ({aside})" if aside else self.info.outcome

    def lead(self, alpha: float) -> Iterable[str]:
        """Give the answer, in sentences before the tables."""
        return ()

    def tables(self) -> list[list[Any]]:
        """List the views that each table of estimates shows, one below the other."""
        return [[self], [*self.groups().values()]]

    def base_rows(self) -> list[tuple[str, float]]:
        """List any rows that are zero by definition, with their labels and places on the axis."""
        return []

    def about_data(self) -> Settings:
        info = self.info
        effects = zip(info.effects, info.effect_levels, strict=True)
        folds = " × ".join([str(info.folds)] * (2 if info.second_clusters else 1))
        folds = folds if info.folds > 1 else "no cross-fitting"
        folds += f", {info.repeats} repeats" * (info.repeats > 1)
        rows = {
            "Outcome:": info.outcome,
            f"Treatment{'s' * (len(info.treatments) > 1)}:": ", ".join(info.treatments),
            "Covariates:": str(info.n_covariates),
            "Observations:": str(info.nobs),
            "Rows dropped:": str(info.n_dropped),
            "Weights:": "sampling" * info.weighted,
            "Clusters:": clusters_text(info),
            "Strata:": str(info.n_strata or ""),
            "Fixed effects:": ", ".join(f"{name} ({count})" for name, count in effects),
            "Imputations:": str(info.imputations) * (info.imputations > 1),
            "Folds:": folds * self.quantity.is_learnt,
        }
        return [row for row in rows.items() if row[1]]

    def about_method(self) -> Settings:
        learner = [("Learner:", self.info.learner)] * self.quantity.is_learnt
        return [("Method:", self.method), *learner]

    def inference(self, alpha: float) -> str:
        """Say what the rows are, and what kind of errors they have."""
        return f"{self.quantity.note}, with {self.kind_of_errors} standard errors.{self.leverage}"

    @property
    def kind_of_errors(self) -> str:
        info = self.info
        errors = "robust" if info.n_clusters is None else "cluster-robust"
        return (
            "stratified " * bool(info.n_strata) + "two-way " * bool(info.second_clusters) + errors
        )

    @property
    def leverage(self) -> str:
        corrected = np.isfinite(self.moments.df).any() and self.quantity.is_learnt
        text = " The errors allow for leverage, and each t has its own degrees of freedom."
        return text if corrected else ""

    def assumptions(self) -> Iterable[str]:
        """Give the notes on what the estimates rest on."""
        return ()

    def repeated(self) -> dict[str, Quantity]:
        """Name the quantities whose spread between the repeats a note gives."""
        return {"these estimates": self.quantity}

    def advice(self) -> Iterable[str]:
        """Give the notes on what else to try."""
        return ()

    def why_unreliable(self) -> str:
        return ". See the warnings"

    def why_blank(self, blank: Bools) -> Iterable[str]:
        """Explain the rows without an estimate."""
        return ["A blank row has no estimate, for lack of data."] * bool(blank.any())

    @property
    def has_errors(self) -> bool:
        return True

    # Beside other results

    row_prefix: ClassVar[str] = ""  # of rows that lie along no axis

    @property
    def scale(self) -> str:
        """What the estimates are, in the plural, unless they are in the outcome's units."""
        return "ratios" if self.is_ratio else ""

    def single_effects(self) -> dict[str, View]:
        """Name the estimates without an axis that a comparison shows first."""
        return {} if self.index.axes else {"own": self}

    def settings(self) -> dict[str, str]:
        """List the counts and settings that a comparison always shows, where there are any."""
        info = self.info
        return {
            "Observations": str(info.nobs),
            "Clusters": clusters_text(info),
            "Strata": str(info.n_strata or ""),
            "Covariates": str(info.n_covariates),
            "Fixed effects": ", ".join(info.effects),
            "Instruments": ", ".join(info.instruments),
            "Weights": "yes" * info.weighted,
            "Imputations": str(info.imputations) * (info.imputations > 1),
            "Group": info.group,
            "Method": self.method,
            "Learner": info.learner * self.quantity.is_learnt,
        }

    def minor_settings(self) -> dict[str, str]:
        """List those that a comparison shows only where the results differ in them."""
        return {
            "Estimate": self.name,
            "Limits": "normal" if np.isinf(self.moments.df).all() else "t",
            "Folds": str(self.info.folds) * self.quantity.is_learnt,
            "Repeats": str(self.info.repeats) * self.quantity.is_learnt,
        }

    def pooling_traits(self) -> dict[str, Any]:
        """Name, in the plural, what else results must share to be pooled."""
        return {}

    # In a paper, and in a figure

    def methods(self) -> Iterator[str]:
        """Describe the fit, sentence by sentence."""
        yield f"{self.quantity.note}. We estimate this {sample_sentence(self.info)}."
        yield learner_sentence(self.info)
        yield from inference_sentences(self.info, has_errors=True)

    def draw(self, ax: Axes | None, look: Look, bounds: Any, style: dict[str, Any]) -> Axes:
        """Draw the estimates; by default as points with their intervals."""
        from dmlcont.results.plots.points import plot_points

        shown = [("", self), *((g.info.group, g) for g in self.groups().values())]
        return plot_points(shown[: 1 if bounds is not None else None], ax, look, bounds, style)

    def draw_together(self, views: Sequence[tuple[str, Any]], ax: Axes | None, look: Look) -> Axes:
        """Draw some views like this one on the same axes."""
        from dmlcont.results.plots.points import plot_points

        return plot_points(views, ax, look, None, {})


def clusters_text(info: FitInfo) -> str:
    """Write the number of clusters in each dimension."""
    return " × ".join(str(n) for n in (info.n_clusters, info.second_clusters) if n is not None)


def df_text(df: float) -> str:
    """Write degrees of freedom."""
    return f"{df:.1f}" if df < 10 else f"{df:.0f}"


def never_held(what: str) -> ValueError:
    """Word the error for something that a file of an older format does not have."""
    return ValueError(
        f"This result was saved by an earlier dmlcont, which kept no {what}. Fit again to get it."
    )


def after(rows: Mapping[str, str], name: str, more: Mapping[str, str]) -> dict[str, str]:
    """Put more rows into a table of settings, after the one that is named."""
    items, place = [*rows.items()], [*rows].index(name) + 1
    return dict([*items[:place], *more.items(), *items[place:]])

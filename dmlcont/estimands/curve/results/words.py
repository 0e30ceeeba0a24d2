"""What summaries, comparisons, figures and a paper's methods say of a curve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.curve.results.confounding import confounding_bounds
from dmlcont.estimands.curve.results.contrasts import contrasts_of
from dmlcont.estimands.curve.results.groups import test_parallel
from dmlcont.estimands.curve.results.headline import headline
from dmlcont.estimands.curve.results.interpolation import predicted
from dmlcont.estimands.curve.results.methods_text import bend_notes, curve_sentences
from dmlcont.estimands.curve.results.view import DoseView, by_treatment, smoothed_info
from dmlcont.language import argument, say, symbol
from dmlcont.results import Quantity, View, level, p_text, span
from dmlcont.results.methods_text import sample_sentence
from dmlcont.results.view import Settings, after

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dmlcont.results.plots.marks import Look

POOR_R2 = -0.1  # a model of pure noise lies a little under zero
MANY_ZEROS = 0.05  # of the rows


class CurveView(DoseView):
    """Some estimates from a fit of the curve, with all that is said of them."""

    row_prefix = "Average effect of "

    def predicted(self, doses: Any) -> View:
        return predicted(self, doses)

    def confounding_bounds(
        self, cf_y: Any, cf_d: Any, rho: Any, like: Any, alpha: float
    ) -> pd.DataFrame:
        return confounding_bounds(self, cf_y, cf_d, rho, like, alpha)

    @property
    def title(self) -> str:
        return f"Dose-response curve of {self.info.outcome}" if self.is_level else self.name

    def lead(self, alpha: float) -> Iterator[str]:
        yield from headline(self, alpha)
        if (row := self.panel_reference()) is not None:
            yield (
                f"The table has each dose's effect against {self.labels[row]}. The curve's own "
                f"level, in {say('levels')}, can be far less precise, since it averages the fixed "
                "effects."
            )

    def tables(self) -> list[list[Any]]:
        if (row := self.panel_reference()) is None:
            return super().tables()
        ratio = self.quantity.in_logs
        return [[contrasts_of(each, row, ratio) for each in views] for views in super().tables()]

    @property
    def has_vague_level(self) -> bool:
        """Whether the curve's shape may be known far better than its level."""
        return bool(self.info.effects)

    def panel_reference(self) -> int | None:
        """If so, find the first dose that is reliable in every curve that is shown."""
        if not (self.is_fit and self.has_vague_level and len(self.grid) > 1):
            return None
        curves = (self, *self.groups().values())
        reliable = np.all([each.quantity.for_ratios.reliable for each in curves], axis=0)
        return int(reliable.argmax()) if reliable.any() else None

    def about_data(self) -> Settings:
        info, rows = self.info, super().about_data()
        if np.isfinite(info.outcome_r2) and self.by_dose:
            sample = "Out-of-fold" if info.folds > 1 else "In-sample"
            rows.append((f"{sample} R²:", f"{info.outcome_r2:.3f}"))
        return rows

    def about_method(self) -> Settings:
        info, rows = self.info, super().about_method()
        if info.instruments:
            rows.append(("Instruments:", ", ".join(info.instruments)))
            rows.append(("First-stage F:", f"{self.findings.first_stage:.1f}"))
        if not self.by_dose or self.has_arms:
            return rows
        if info.method_class.reweights:
            rows += [("Density:", info.density), ("Density floor:", f"{info.density_floor:g}")]
        if self.smooths:
            widths = ", ".join(map(span, self.quantity.bandwidth.T))
            rows += [("Kernel:", info.kernel), ("Bandwidth:", f"{widths} ({info.bandwidth_rule})")]
        rows.append(("Dose scale:", ", ".join(info.dose_scales)))
        if self.quantity.steps is not None:
            rows.append(("Step:", span(self.quantity.steps[~np.isnan(self.moments.values)])))
        return rows

    def inference(self, alpha: float) -> str:
        info, errors, small = self.info, self.kind_of_errors, self.leverage
        if not self.has_errors:
            return info.method_class.caveat
        if self.quantity.index == "treatment":
            subject = "The effect of one more unit of the dose"
            return f"{subject}, with {errors} standard errors.{small} {self.quantity.note}"
        if not self.by_dose:
            return super().inference(alpha)
        estimates = "Conventional (not bias-corrected)" if self.conventional else "Bias-corrected"
        if self.has_arms:
            estimates = "Unsmoothed"
        if self.is_smoothed:
            return (
                f"Smoothed estimates, {errors} standard errors. The {level(alpha)} intervals hold "
                "on average over doses: where the curve bends sharply, they cover less often. Any "
                f"tests use the curve before smoothing. {info.method_class.caveat}"
            ).rstrip()
        intervals = f"pointwise {level(alpha)}{' Wilson' * self.is_risk} intervals"
        note = f"{estimates} estimates, {errors} standard errors, {intervals}.{small}"
        if info.correction == "paper" and self.findings.balance and not self.conventional:
            note += (
                " The correction is the paper's, which does not allow for edges or rounded doses."
            )
        return f"{note} {info.method_class.caveat}".rstrip()

    def additivity(self) -> str:
        """Say what the additive curve assumes."""
        info, p = self.info, self.findings.additivity
        rest = "the covariates" + " and the fixed effects" * bool(info.effects)
        alike = "everyone" + " in a group" * bool(info.group or self.index.by)
        tested = f" (test of additivity: {p_text(p)})" if np.isfinite(p) else ""
        assumed = f"{' and '.join(info.treatments)} affects {alike} alike, whatever {rest}"
        return f"The additive curve assumes that {assumed}{tested}."

    def assumptions(self) -> Iterator[str]:
        if self.is_ratio:
            yield "The limits, and the tests against 1, come from each ratio's log."
        if self.units:
            yield f"These are {self.units}."
        yield from bend_notes(self.quantity) if not self.conventional else ()
        yield from _assumptions(self)
        yield from mass_point_notes(self)
        if self.is_fit and self.info.groups:
            with suppress(ValueError):  # the groups share too few doses that have standard errors
                yield test_parallel(self).sentence

    def repeated(self) -> dict[str, Quantity]:
        if not self.is_fit:
            return {"the average effect": self.quantity}
        average = self.findings.quantities.get(AVERAGE)
        each = {} if self.conventional else {"the curve": self.quantity}
        return each | ({"the average effect": average} if average else {})

    def advice(self) -> Iterator[str]:
        info = self.info
        if info.zeros_under_log >= MANY_ZEROS and not info.method_class.in_logs:
            yield (
                f"In {info.zeros_under_log:.0%} of rows, {info.outcome} stands for a zero. Its "
                "effects then depend on the units, and are not percentages. For those, give the "
                f"outcome as it is, with {argument('family', 'poisson')}."
            )
        if self.by_dose and self.info.outcome_r2 < POOR_R2:
            yield (
                "The R² is negative: the outcome model predicts new rows worse than their mean "
                "does, as is common with few rows. That costs precision."
                + " Fewer covariates may help."
                * bool(self.info.n_covariates)
            )
        if self.is_fit and not (self.info.smoothed or self.conventional):
            with suppress(ValueError):  # as for arms, or a joint dose
                smoothed_info(self)
                yield (
                    f"{say('smoothed')} gives a smoother curve, whose narrower intervals hold on "
                    "average over the doses."
                )

    def why_unreliable(self) -> str:
        where = "this dose or at the reference" if self.reference else "this dose"
        why = f": the data cannot support an estimate at {where}" if self.by_dose else ""
        return why + super().why_unreliable()

    def why_blank(self, blank: Bools) -> Iterator[str]:
        at_ends = [point.value for point in self.findings.mass_points if point.end]
        if self.is_slope and (blank & (ends := np.isin(self.grid[:, 0], at_ends))).any():
            yield "A mass point at an end of the doses has no slope."
            blank = blank & ~ends
        if blank.any():
            yield "A blank row has no estimate, for lack of data near its dose."

    def single_effects(self) -> dict[str, View]:
        if self.is_fit and AVERAGE in self.findings.quantities:
            return {"own": by_treatment(self, AVERAGE)}
        return super().single_effects()

    def settings(self) -> dict[str, str]:
        strength = f"{self.findings.first_stage:.1f}" * bool(self.info.instruments)
        known = self.smooths and np.isfinite(self.quantity.bandwidth).any()
        widths = ", ".join(map(span, self.quantity.bandwidth.T)) if known else ""
        rows = after(super().settings(), "Instruments", {"First-stage F": strength})
        return rows | {"Bandwidth": widths}

    def minor_settings(self) -> dict[str, str]:
        info = self.info
        own = {
            "Correction": "none" if self.conventional else info.correction,
            "Density": info.density * info.method_class.reweights,
            "Kernel": info.kernel,
        }
        return after(super().minor_settings(), "Estimate", own if self.smooths else {})

    def pooling_traits(self) -> dict[str, Any]:
        info = self.info
        return {
            "families or offsets": ("gaussian", ""),
            "smoothing": info.smoothed,
            "methods": (info.method, info.correction, self.has_arms),
        }

    def methods(self) -> Iterator[str]:
        yield from self.purpose()
        yield from curve_sentences(self)
        yield from self.checks()

    def purpose(self) -> Iterator[str]:
        """Open the paragraph on methods."""
        info, dose = self.info, " and ".join(self.info.treatments)
        yield (
            f"We estimate the mean of {info.outcome} at each value of {dose}, "
            f"{sample_sentence(info)}."
        )

    def checks(self) -> Iterator[str]:
        """Close the paragraph on methods."""
        if count := int(np.sum(~self.reliable)):
            yield f"The diagnostics mark {count} of the {len(self.grid)} doses as not reliable."

    def draw(self, ax: Axes | None, look: Look, bounds: Any, style: dict[str, Any]) -> Axes:
        from dmlcont.estimands.curve.plots.estimates import plot_estimates

        if not self.by_dose:
            return super().draw(ax, look, bounds, style)
        return plot_estimates(self, ax, look, bounds, style)

    def draw_together(self, views: Sequence[tuple[str, Any]], ax: Axes | None, look: Look) -> Axes:
        from dmlcont.estimands.curve.plots.estimates import plot_together

        if not self.by_dose:
            return super().draw_together(views, ax, look)
        return plot_together(views, ax, look)


def _assumptions(view: CurveView) -> Iterator[str]:
    info = view.info
    dose, is_average = " and ".join(info.treatments), not view.by_dose
    if info.method_class.is_additive and not is_average:
        yield view.additivity()
    if info.shared_effects and (info.groups or info.group):
        shared = " and ".join(info.shared_effects)
        yield (
            f"The groups share the effects of {shared}. If those may differ between the groups, as "
            f"trends often do, write {symbol(info.by)}:{info.shared_effects[-1]} among the effects."
        )
    if info.instruments:
        names = ", ".join(info.instruments)
        yield (
            f"The instrument ({names}) is assumed to be as good as random given the covariates, "
            f"and to move {info.outcome} only through {dose}."
            + " The control function also assumes that it shifts everyone's dose alike, and that "
            "the hidden causes add to the outcome." * (not is_average)
        )
    if info.binary_instrument and not is_average:
        yield (
            "A binary instrument shows one number: the average effect among those whom it moves. "
            "The curve's shape rests on the additive assumptions alone."
        )


def mass_point_notes(view: DoseView) -> Iterator[str]:
    """Name the doses that are estimated from their own rows."""
    if not view.by_dose or not (points := view.mass_points):
        return
    name = view.info.treatments[0]
    if view.has_arms:
        yield f"{name} has {len(points)} values. Each is estimated from its own rows, unsmoothed."
        return

    def listed(apart: bool) -> str:
        codes = (f", the {p.extreme} dose" if p.extreme else "" for p in points)
        each = (
            f"{p.value:.6g} ({p.share:.0%}{' of rows' * apart}{code})"
            for p, code in zip(points, codes, strict=True)
            if p.apart == apart
        )
        return ", ".join(each)

    if apart := listed(True):
        yield (
            f"The curve may jump at a mass point: {name}={apart}. Such a dose is estimated from "
            "its own rows, and no other dose uses them."
        )
    if (others := listed(False)) and not view.is_slope:
        kind = "Other mass points" if apart else "Mass points"
        yield f"{kind}, each estimated from its own rows: {name}={others}."

"""The effects of shifts, with what summaries, comparisons and figures say of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dmlcont.estimands.average_effect.least_squares import LEAST_SQUARES
from dmlcont.estimands.shift.findings import ShiftFindings, ShiftInfo
from dmlcont.language import literal, say
from dmlcont.results import View, combine, p_text
from dmlcont.results.methods_text import inference_sentences, learner_sentence, sample_sentence
from dmlcont.results.tables.precision import number_format, three_digits
from dmlcont.results.view import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dmlcont.results.plots.marks import Look

MOST_SENTENCES = 6  # with more shifts, the table says it better


@dataclass(frozen=True)
class ShiftView(View):
    """Some estimates with a row for each shift."""

    findings: ShiftFindings
    info: ShiftInfo

    def contrast(self, reference: Any) -> ShiftView:
        """Describe each other shift's effect, less that of one."""
        labels = self.labels
        if len(labels) < 2:
            raise ValueError("Contrasts need two shifts or more. Fit again with more in shifts.")
        name = labels[0] if reference is None else str(reference)
        if name not in labels:
            raise ValueError(
                f"reference must name a shift, one of {', '.join(map(literal, labels))}; got "
                f"{reference!r:.60}."
            )
        row = labels.index(name)
        others = np.delete(np.arange(len(labels)), row)
        matrix = np.eye(len(labels))[others]
        matrix[:, row] = -1
        index = self.index.take(others)
        quantity = replace(
            combine(self.quantity, matrix, subtracts=True),
            note=f"Each row is the mean outcome under a shift, less that under {name!r}",
            labels=index.labels,
        )
        title = f"{self.name}, against {name}"
        return replace(self.derived(quantity, index, title, f"vs {name}"), reference=name)

    def least_squares(self) -> ShiftView:
        """Describe what a straight line makes of each shift."""
        return self.derived(self.stored(LEAST_SQUARES), self.index, self.name)

    def predicted(self, doses: Any) -> View:
        raise ValueError("Shifts have no doses to predict at. Fit again with another shift.")

    @property
    def title(self) -> str:
        info = self.info
        own = f"Effect of shifts in {info.column} on the mean of {info.outcome}"
        return own if self.is_fit else self.name

    def lead(self, alpha: float) -> Iterator[str]:
        if self.is_fit and len(self.labels) <= MOST_SENTENCES:
            yield from map(self._sentence, range(len(self.labels)))

    def _sentence(self, k: int) -> str:
        info, found = self.info, self.findings.diagnostics
        if not found.moved[k]:
            return f"{self._named(k)} moves nobody, so its effect is exactly 0."
        value, error = self.moments.values[k], self.errors[k]
        write = number_format(np.array([value]), np.array([error]))
        known = f"standard error {write(error)}" if error >= 0 else "no standard error"
        text = (
            f"{self._named(k)} moves {_percent(found.moved[k])} of the rows, and the mean of "
            f"{info.column} by {three_digits(found.mean_move[k])}. That changes the mean of "
            f"{info.outcome} by {write(value)} ({known})"
        )
        linear = self.findings.quantities.get(LEAST_SQUARES)
        if linear and np.isfinite(linear.corrected.values[k]):
            text += f", where least squares gives {write(linear.corrected.values[k])}"
        return f"{text}." + " It is not reliable." * (not self.reliable[k])

    def _named(self, k: int) -> str:
        name, text = self.findings.effects.labels[k], self.info.expressions[k]
        return f'"{name}"' + f" ({text})" * (text not in ("", name))

    def about_method(self) -> Settings:
        scale = [("Dose's scale:", self.info.dose_scale)] * self.quantity.is_learnt
        return [*super().about_method(), *scale]

    def assumptions(self) -> Iterator[str]:
        info, found = self.info, self.findings.diagnostics
        if not self.quantity.is_learnt:
            return
        held = " and ".join(
            ["the covariates"] * bool(info.n_covariates)
            + ["the fixed effects"] * bool(info.effects)
        )
        given = f", given {held}" * bool(held)
        yield f"The effects are causal if {info.treatments[0]} is as good as random{given}."
        if info.method != "dml":
            how = "affects everyone" if info.method == "additive" else "multiplies every mean"
            pvalue = self.findings.additivity
            test = f" A test of that gives {p_text(pvalue)}." if pvalue >= 0 else ""
            if (least := min(self.findings.targeting, default=1)) < 1:
                test += f" Along what the shifts target, the least is {p_text(least)}."
            within = f" within each group of {info.by}" * bool(info.by)
            yield f"They also assume that the dose {how} alike{within}.{test}"
        if self.is_fit and found.moved.any():
            most = _percent(found.outside.max()).removeprefix("under ")
            like = "similar " * (info.method == "dml" and bool(info.n_covariates))
            yield (
                f"A shift takes at most {most} of the rows to where no {like}row has been, "
                f"and the least effective sample is {np.nanmin(found.ess):,.0f}; "
                f"see {say('diagnostics')}."
            )

    def pooling_traits(self) -> dict[str, Any]:
        shifts = self.findings.effects.labels, self.info.expressions
        return {"grids": None, "shifts": shifts, "functions as shifts": self.info.functions}

    def methods(self) -> Iterator[str]:
        info, found = self.info, self.findings.diagnostics
        count = len(info.expressions)
        yield (
            f"We estimate how the mean of {info.outcome} would change under "
            f"{count} modified treatment polic{'y' if count == 1 else 'ies'}"
            f" for {info.column}, {sample_sentence(info)}."
        )
        each = (f"{self._named(k)} moves {_percent(found.moved[k])}" for k in range(count))
        yield f"Of the observations, {'; '.join(each)}."
        if info.method == "poisson":
            yield (
                f"We assume that {info.treatments[0]} multiplies every mean by the same factor, "
                "fit a spline in it by Poisson pseudo-maximum likelihood with cross-fitted "
                "adjustments, and average the implied change in each observed outcome."
            )
        elif info.method == "additive":
            yield (
                f"We assume that the effect of {info.treatments[0]} adds to those of the other "
                "terms, fit a spline in it by partialling out, as in Chernozhukov et al. (2018), "
                "and average its change from each observed dose to the new one."
            )
        else:
            yield (
                "We use debiased machine learning, as in Chernozhukov et al. (2018). The outcome "
                "model's predictions are corrected by least squares on the covariates and on "
                "splines of the dose, its predicted mean and its standardised residual, which "
                "estimates the Riesz representer within that basis and needs no density."
            )
        yield learner_sentence(info, fits_outcome=info.method == "dml")
        yield from inference_sentences(info, has_errors=True)
        if self.flagged.any():
            names = " and ".join(f'"{self.labels[k]}"' for k in np.flatnonzero(self.flagged))
            yield f"The data do not support a reliable estimate for {names}."

    def draw(self, ax: Axes | None, look: Look, bounds: Any, style: dict[str, Any]) -> Axes:
        if ax is not None or bounds is not None or not (self.is_fit and look.histogram):
            return super().draw(ax, look, bounds, style)
        from dmlcont.estimands.shift.plot import plot_shifts

        shown = [("", self), *((group.info.group, group) for group in self.groups().values())]
        return plot_shifts(shown, look, style)


def _percent(share: float) -> str:
    """Write a share, such that only none is 0% and only all is 100%."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.0%}" if share in (0, 1) or 0.095 < share < 0.99 else f"{share:.1%}"

"""A rule and its gains, with what summaries, comparisons and figures say of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dmlcont.estimands.rule.findings import RuleFindings, RuleInfo
from dmlcont.estimands.rule.tree import LEAST_GAIN, LEAST_SHARE
from dmlcont.language import either
from dmlcont.results import View
from dmlcont.results.methods_text import inference_sentences, learner_sentence, sample_sentence
from dmlcont.results.tables.precision import level, number_format
from dmlcont.results.view import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dmlcont.results.plots.marks import Look

MOST_LISTED = 12  # columns
MOST_BY_LOT = 0.5  # of the gain over one dose, before the summary points to a lottery


@dataclass(frozen=True)
class RuleView(View):
    """The two gains of a rule."""

    findings: RuleFindings
    info: RuleInfo

    def predicted(self, doses: Any) -> View:
        call = either("rule.assign(data)", "predict(rule, data)")
        raise ValueError(f"A rule's gains have no doses. For each row's dose, use {call}.")

    @property
    def title(self) -> str:
        own = f"A rule for {self.info.treatments[0]}, and its gain in {self.info.outcome}"
        return own if self.is_fit else self.name

    def lead(self, alpha: float) -> Iterator[str]:
        if not self.is_fit:
            return
        found, dose = self.findings, self.info.treatments[0]
        yield self.verdict(alpha)
        for condition, share, given in found.rule.leaves().itertuples(index=False):
            who = f"Where {condition} ({share:.0%})" if found.rule.branches else "For everyone"
            yield f"{who}: {dose} = {given:.6g}."
        first = f"first about {found.rule.asks[0]}" if found.rule.branches else "no question"
        agree = {0: "none asks", 1: "1 also asks"}.get(count := found.n_agreeing)
        yield f"Of the {found.n_rules} folds' own rules, {agree or f'{count} also ask'} {first}."
        if (singles := found.folds_singles) and singles != (found.single_dose,):
            ends = " to ".join(f"{end:.6g}" for end in sorted({singles[0], singles[-1]}))
            yield (
                f"The best single dose is {found.single_dose:.6g} on all the rows, and the folds "
                f"chose {'doses from ' * (len(singles) > 1)}{ends}."
            )
        if found.lottery > MOST_BY_LOT:
            yield (
                "The rule gains mostly by mixing doses within the budget, so a lottery among its "
                "doses may gain about as much as its questions."
            )
        if self.info.minimize and self.info.cost > 0:
            yield (
                "The cost is subtracted from an outcome that is minimised, so it counts in favour "
                f"of more {dose}. Make it negative to count against."
            )

    def verdict(self, alpha: float) -> str:
        """Say whether the rule is worth having.

        The gains are those of the folds' rules over the folds' single doses, so they are never
        put down to the tree that is shown, nor to a single dose that some fold did not choose.
        """
        found, (low, high) = self.findings, self.limits(alpha)
        own = f"{self.info.treatments[0]} = {found.single_dose:.6g} for everyone"
        single = own if found.folds_singles == (found.single_dose,) else "the best single dose"
        over_today, gain = (self._with_interval(k, low[k], high[k], alpha) for k in range(2))
        beats_today, beats_single = self.reliable & (low > 0)
        is_worse = bool(self.reliable[0] and high[0] < 0)
        is_over = found.mean_today > self.info.budget
        today = "today's doses" + ", which are over the budget" * is_over
        if beats_single and found.rule.branches:
            beat = f"learnt in this way beat {single} by {gain}"
            if beats_today:
                return f"The rule is worth having: rules {beat}."
            fare = "do worse than" if is_worse else "are not shown to beat"
            return f"Rules {beat}, but {fare} {today}."
        doubt = "The rule is not shown to be worth having"
        if beats_single:
            said = f"The rule asks nothing, although the folds' rules beat {single} by {gain}."
        elif not found.rule.branches:
            said = f"No rule was found that beats {own}."
        elif not self.reliable[1]:
            said = "The data cannot say whether the rule beats one dose for everyone."
        elif not found.moved[1]:
            said = f"{doubt}: no fold's rule improved on {single}."
        else:
            said = f"{doubt}: against {single}, rules learnt in this way gain {gain}."
        if is_worse:
            return f"{said} Doses chosen in this way do worse than {today}."
        return said + f" Doses chosen in this way beat today's by {over_today}." * bool(beats_today)

    def _with_interval(self, k: int, low: float, high: float, alpha: float) -> str:
        value = self.moments.values[k]
        write = number_format(np.array([value]), self.errors[[k]])
        return f"{write(value)} ({level(alpha)} interval {write(low)} to {write(high)})"

    def about_method(self) -> Settings:
        return [*super().about_method(), *((f"{k}:", v) for k, v in self._goal().items() if v)]

    def settings(self) -> dict[str, str]:
        return super().settings() | self._goal()

    def _goal(self) -> dict[str, str]:
        info = self.info
        return {
            "Depth": str(info.depth),
            "Cost": f"{info.cost:.6g}" * bool(info.cost),
            "Budget": f"{info.budget:.6g}" * bool(np.isfinite(info.budget)),
        }

    def assumptions(self) -> Iterator[str]:
        info, found, dose = self.info, self.findings, self.info.treatments[0]
        yield (
            "The gains are those of rules learnt in this way, each valued on the fold that did not "
            "choose it. The rule that is shown is grown on all the rows."
        )
        yield f"They are causal if {dose} is as good as random, given the covariates."
        columns = ", ".join(info.on) if len(info.on) <= MOST_LISTED else f"{len(info.on)} columns"
        yield (
            f"The rule could ask about {columns}. It finds only such differences in effect as the "
            "learner fits, and a linear learner fits none."
        )
        barred = (
            f" It could not give all of those to {max(found.barred, 0.01):.0%} of the rows, since "
            "no similar row had them."
        )
        means = np.array([found.mean_dose, found.mean_today])
        write = number_format(means, np.array([np.ptp([*info.grid, *means])]))
        yield (
            f"The rule's mean of {dose} is {write(means[0])}, and today's is "
            f"{write(means[1])}. It chose among {len(info.grid)} doses from "
            f"{info.grid[0]:.6g} to {info.grid[-1]:.6g}.{barred * bool(found.barred)}"
        )

    def pooling_traits(self) -> dict[str, Any]:
        raise ValueError(
            "Rules cannot be pooled, as each imputation grows a tree of its own. Compare their "
            "leaves, or write one of them as a shift, and pool the results of dml_shift."
        )

    def methods(self) -> Iterator[str]:
        info, dose = self.info, self.info.treatments[0]
        cost = f" less {info.cost:.6g} times {dose}" * bool(info.cost)
        budget = f", with a mean dose of at most {info.budget:.6g}" * bool(info.budget < np.inf)
        yield (
            f"We learn a rule that assigns one of {len(info.grid)} values of {dose} so as to "
            f"{'minimise' if info.minimize else 'maximise'} the mean of {info.outcome}{cost}"
            f"{budget}, {sample_sentence(info)}."
        )
        yield (
            f"It is a greedy tree of depth at most {info.depth} on the outcome model's "
            f"predictions, which may split on {', '.join(info.on)}. A leaf holds at least "
            f"{LEAST_SHARE:.0%} of the observations and gets only a dose that similar "
            f"observations had, and a split must gain {LEAST_GAIN} standard deviations of the "
            "outcome."
        )
        yield (
            "Each fold is assigned by a tree, and by a single dose, chosen on the other folds. We "
            "value both as modified treatment policies, by debiased machine learning as in "
            "Chernozhukov et al. (2018), with the Riesz representer sought within a spline basis. "
            "That basis also holds any step that a search finds, and bumps about the doses given "
            "if a Hausman test shows that they matter. "
            "The gains are thus those of the procedure, and the tree that we report is grown on "
            "all the out-of-fold predictions."
        )
        yield learner_sentence(info, fits_outcome=True)
        yield from inference_sentences(info, has_errors=True)
        for k in np.flatnonzero(self.flagged):
            yield f"The data do not support a reliable estimate of the gain {self.labels[k]}."

    def draw(self, ax: Axes | None, look: Look, bounds: Any, style: dict[str, Any]) -> Axes:
        if bounds is not None or not self.is_fit:
            return super().draw(ax, look, bounds, style)
        from dmlcont.estimands.rule.plot import plot_tree

        nodes = self.findings.rule.layout(self.info.treatments[0])
        return plot_tree(nodes, self.verdict(look.alpha), ax, style)

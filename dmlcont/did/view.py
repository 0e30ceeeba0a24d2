"""A rollout's estimates, with what summaries, comparisons and figures say of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dmlcont.arguments import flag, is_number
from dmlcont.arrays import Bools
from dmlcont.did import words
from dmlcont.did.findings import (
    EVENT_SLOPES,
    EVENTS,
    OVERALL,
    DiDInfo,
    event_studies_code,
    events_name,
    pretrends_test,
)
from dmlcont.did.reference import first_estimated
from dmlcont.estimands.curve.results.headline import effect_sentence
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.estimands.curve.results.words import CurveView
from dmlcont.language import say
from dmlcont.results import Index, View, find_dose, p_text
from dmlcont.results.methods_text import WORKS
from dmlcont.results.view import Settings, after

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dmlcont.results.plots.marks import Look

OF_TREATMENT = "The effect of being treated, whatever the dose"


@dataclass(frozen=True)
class RolloutView(CurveView):
    """Some estimates from a difference in differences."""

    info: DiDInfo

    works = WORKS | words.WORKS

    @classmethod
    def of(cls, findings: Any, info: Any) -> Any:
        curve = replace(
            super().of(findings, info), name=f"Effect on {info.outcome}", is_level=False
        )
        if info.rollout.has_controls:
            return curve
        row = first_estimated(findings.curve.corrected.values)
        name = f"{curve.name}, against {curve.labels[row]}"
        dose = findings.grid[row]
        return replace(curve, name=name, reference=curve.labels[row], reference_dose=dose)

    def overall(self) -> RolloutView:
        """Describe the effect of being treated, over all the periods from the start."""
        quantity = replace(self.stored(OVERALL), note=OF_TREATMENT + self._signing)
        name = f"Effect of treatment on {self.info.outcome}{self._signing}"
        return self.derived(quantity, Index.of_names(("treatment",)), name)._whatever_the_dose()

    def event_study(self, dose: Any, slope: Any) -> RolloutView:
        """Describe the effect at each event time: of treatment, of a dose, or of one more unit."""
        info, about = self.info, self.info.rollout
        if flag("slope", slope) and dose is not None:
            raise ValueError(
                "The slope's event study averages over the doses, so it takes none. Leave out "
                "dose, or slope."
            )
        if dose is not None:
            row = _row(self, dose)
            name, what = events_name(row), self.labels[row]
            what += f" against {self.reference}" if self.reference else ""
        elif slope or not about.has_controls:
            name, what = EVENT_SLOPES, f"one more unit of {info.treatments[0]}"
        else:
            name, what = EVENTS, "treatment"
        signed = self._signing * (name == EVENTS)
        note = f"The effect of {what} at each event time{signed}"
        study = EventView(
            quantity=replace(self.stored(name), note=note),
            index=Index.of_points(("event",), np.array(about.events)[:, None]),
            findings=self.findings,
            info=info,
            name=f"Effect of {what} on {info.outcome}{signed}",
            aside={EVENTS: "", EVENT_SLOPES: "slope"}.get(name, what),
        )
        return study._whatever_the_dose() if dose is None else study

    def confounding_bounds(
        self, cf_y: Any, cf_d: Any, rho: Any, like: Any, alpha: float
    ) -> pd.DataFrame:
        if self.quantity.bias_scale is None:
            raise ValueError(
                f"Of a difference in differences, only {say('average')} has a bound on "
                f"confounding. To judge parallel trends, look at {event_studies_code()}."
            )
        return super().confounding_bounds(cf_y, cf_d, rho, like, alpha)

    @property
    def title(self) -> str:
        info = self.info
        own = f"Effect of {info.treatments[0]} on {info.outcome}, by difference in differences"
        return own if self.is_fit else self.name

    @property
    def method(self) -> str:
        # Least squares would otherwise pass for two-way fixed effects.
        return super().method + ", on the treated units' changes" * (not self.quantity.is_learnt)

    def axis_label(self, treatment: str) -> str:
        return f"First change in {treatment}" if self.info.rollout.first_change else treatment

    def lead(self, alpha: float) -> Iterator[str]:
        if self.is_fit and OVERALL in self.findings.quantities:
            cause = f"Overall effect{self._signing}: being treated"
            yield effect_sentence(self.overall(), 0, alpha, cause)
        yield from super().lead(alpha)
        if self.is_fit or isinstance(self, EventView):
            with suppress(ValueError):  # there is one period before the start
                yield pretrends_test(self.findings, self.info.seed).sentence

    def about_data(self) -> Settings:
        counts = dict(words.counts(self.info.rollout))
        rows = after(dict(super().about_data()), "Rows dropped:", counts)
        return [(name.replace("dropped", "unused"), value) for name, value in rows.items()]

    def assumptions(self) -> Iterator[str]:
        yield from words.assumptions(self, self.info.rollout)
        yield from super().assumptions()

    def single_effects(self) -> dict[str, View]:
        has_one = self.is_fit and OVERALL in self.findings.quantities
        return {**({"overall": self.overall()} if has_one else {}), **super().single_effects()}

    def settings(self) -> dict[str, str]:
        about = self.info.rollout
        own = {
            "Treated units": str(about.n_treated),
            "Controls": words.CONTROLS[about.controls],
            "Matched on": "the dose" * about.match_dose,
            "Anticipation": str(about.anticipation or ""),
            "Dose": "first change" * about.first_change,
        }
        return after(super().settings(), "Observations", own)

    def pooling_traits(self) -> dict[str, Any]:
        about = self.info.rollout
        options = about.match_dose, about.anticipation, about.first_change
        return super().pooling_traits() | {
            "controls or event times": (about.controls, about.events),
            "match_dose, anticipation or first_change": options,
        }

    def purpose(self) -> Iterator[str]:
        return words.methods(self, self.info.rollout)

    def checks(self) -> Iterator[str]:
        with suppress(ValueError):  # it takes two periods before a start
            pvalue = pretrends_test(self.findings, self.info.seed).pvalue
            yield f"A sup-t test that nothing moves before the start gives {p_text(pvalue)}."
        yield from super().checks()

    @property
    def _signing(self) -> str:
        """What the effect of being treated does to the changes of units whose step is down."""
        return ", with each change signed as a step up" * bool(self.info.rollout.n_steps_down)

    def _whatever_the_dose(self) -> RolloutView:
        """Leave out the warnings about the grid's doses, on which these estimates do not rest."""
        of_doses = self.info.rollout.curve_notes
        notes = tuple(note for note in self.info.notes if note.code not in of_doses)
        return replace(self, info=replace(self.info, notes=notes))


class EventView(RolloutView):
    """An event study, which has a row for each event time."""

    row_noun, what_it_is = "event time", "An event study"

    def base_rows(self) -> list[tuple[str, float]]:
        return [(f"event={base:g}", base) for base in self.info.rollout.bases]

    def why_unreliable(self) -> str:
        why = ": too few treated units, or too few controls like them, are seen at this time"
        return why + ", or a warning below applies" * bool(self.info.notes)

    def why_blank(self, blank: Bools) -> Iterator[str]:
        if blank.any():
            yield "A blank row has no estimate, for lack of data at its time."

    def draw(self, ax: Axes | None, look: Look, bounds: Any, style: dict[str, Any]) -> Axes:
        from dmlcont.did.plot import plot_events

        if bounds is not None:
            raise ValueError("An event study has no bounds on confounding. Leave bounds out.")
        return plot_events([(self, style)], self.info.rollout, ax, look)

    def draw_together(self, views: Sequence[tuple[str, Any]], ax: Axes | None, look: Look) -> Axes:
        from dmlcont.did.plot import plot_events
        from dmlcont.results.plots.marks import legend_name

        studies = [(view, {"label": legend_name(name)}) for name, view in views]
        return plot_events(studies, self.info.rollout, ax, look)


def _row(curve: DoseView, dose: Any) -> int:
    row = curve.labels.index(dose) if isinstance(dose, str) and dose in curve.labels else None
    if is_number(dose):
        row = find_dose(curve.grid, np.array([float(dose)]))
    if row is None:
        raise ValueError(
            f"dose must be a dose of the grid, such as {curve.grid[-1, 0]:.6g}; got {dose!r:.60}. "
            f"Pick one from {say('grid')}, or fit again with it in the grid."
        )
    if curve.at_reference[row]:
        raise ValueError(
            f"Nobody is untreated, so each effect is against {curve.reference}, and its own is "
            "zero. Pick another dose."
        )
    return row

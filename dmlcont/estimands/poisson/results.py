"""A Poisson curve's record and results, and what summaries say of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.curve.findings import CurveFindings, CurveInfo
from dmlcont.estimands.curve.methods import Method
from dmlcont.estimands.curve.results.contrasts import contrasts_of
from dmlcont.estimands.curve.results.fit import DMLResults
from dmlcont.estimands.curve.results.headline import headline, in_percent, ratio_sentence
from dmlcont.estimands.curve.results.view import DoseView, by_treatment
from dmlcont.estimands.curve.results.words import CurveView
from dmlcont.estimands.curve.written_logs import written_log
from dmlcont.estimands.poisson.curve import Poisson
from dmlcont.estimands.poisson.family import poisson
from dmlcont.keys import key
from dmlcont.language import either, say
from dmlcont.results import p_text
from dmlcont.results.view import Settings, after

ONE_PERCENT = np.log(1.01)


@dataclass(frozen=True, kw_only=True)
class PoissonInfo(CurveInfo):
    """How a Poisson curve was fitted."""

    has_offset: bool = key("has_offset", False)
    n_separated: int = key("n_separated", 0)  # of all the rows, even in one group's result

    @property
    def method_class(self) -> type[Method]:
        return Poisson

    @property
    def offset(self) -> str:
        """The offset's column, or "yes" if it has no name; empty without one."""
        return self.role_names.get("offset", "yes" * self.has_offset)


@dataclass(frozen=True)
class PoissonView(CurveView):
    """Some estimates from a Poisson curve."""

    info: PoissonInfo

    @property
    def effect_on(self) -> str:
        return f"the log of mean {self.info.outcome}"

    @property
    def heading(self) -> str:
        if self.by_dose:
            return super().heading
        return f"{self.info.outcome} ({', '.join(filter(None, ['log mean', self.aside]))})" + (
            f", {self.info.group}" * bool(self.info.group)
        )

    @property
    def scale(self) -> str:
        return super().scale if self.by_dose else "changes in the log of the mean"

    @property
    def has_vague_level(self) -> bool:
        return super().has_vague_level or not self.reliable.any()

    def confounding_bounds(
        self, cf_y: Any, cf_d: Any, rho: Any, like: Any, alpha: float
    ) -> pd.DataFrame:
        raise ValueError(
            f"A fit with {poisson()} has no confounding_bounds: those are for estimates that are "
            "linear in the outcome. Leave family out, and bound that fit's contrasts or its "
            "average effect."
        )

    def lead(self, alpha: float) -> Iterator[str]:
        if self.is_fit or self.quantity.index == "treatment":
            yield from _percent(by_treatment(self, AVERAGE) if self.is_fit else self, alpha)
        if self.is_fit and len(rows := np.flatnonzero(self.quantity.for_ratios.reliable)) > 1:
            yield from ratio_sentence(contrasts_of(self, int(rows[0]), ratio=True), alpha)
        yield from headline(self, alpha)
        if (row := self.panel_reference()) is not None:
            why = "can be far less precise, since it averages the fixed effects"
            yield (
                f"The table has the mean at each dose as a multiple of that at {self.labels[row]}. "
                f"The curve's own level, in {say('levels')}, "
                f"{why if self.info.effects else 'is not reliable'}."
            )

    def about_data(self) -> Settings:
        info = self.info
        own = {"Offset:": info.offset, "Separated rows:": self._separated}
        return [*super().about_data(), *(row for row in own.items() if row[1])]

    def inference(self, alpha: float) -> str:
        if not self.is_level:
            return super().inference(alpha)
        offsets = ", over the rows' own offsets" * self.info.has_offset
        ratios = either("fit.contrast(ratio=True)", "dose_contrast(fit, ratio = TRUE)")
        return (
            f"{super().inference(alpha)} The curve is the mean of {self.info.outcome}{offsets}, "
            f"and its limits come from its log. {ratios} gives its ratios."
        )

    def additivity(self) -> str:
        info, p = self.info, self.findings.additivity
        alike = "everyone's mean" + " in a group" * bool(info.group or self.index.by)
        rest = "the covariates" + " and the fixed effects" * bool(info.effects)
        tested = f" (test of additivity in logs: {p_text(p)})" if np.isfinite(p) else ""
        verb = "multiplies" if len(info.treatments) == 1 else "multiply"
        return (
            f"The Poisson curve assumes that {' and '.join(info.treatments)} {verb} {alike} "
            f"alike, whatever {rest}{tested}. It assumes nothing about the variance."
        )

    def settings(self) -> dict[str, str]:
        rows = after(super().settings(), "Observations", {"Separated rows": self._separated})
        return after(rows, "Weights", {"Offset": self.info.offset})

    def pooling_traits(self) -> dict[str, Any]:
        traits = super().pooling_traits()
        return traits | {"families or offsets": ("poisson", self.info.offset)}

    def purpose(self) -> Iterator[str]:
        yield from super().purpose()
        if self.info.has_offset:
            name = self.info.role_names.get("offset")
            yield f"The log of the mean has an offset{f', {name}' if name else ''}."
        if self._separated:
            yield (
                f"{self.info.n_separated:,} observations are separated zeros, which leave the "
                "regression and stay in the mean."
            )

    @property
    def _separated(self) -> str:
        return str(self.info.n_separated or "") * (not self.info.group)


def _percent(average: DoseView, alpha: float) -> Iterator[str]:
    """Say what the dose's coefficients θ mean: 100·(exp(θ) − 1) percent for one more unit."""
    low, high = average.limits(alpha)
    for k, dose in enumerate(average.info.treatments):
        step, cause = 1.0, f"One more unit of {dose}"
        if (log := written_log(dose)) and not log.shift:
            step, cause = ONE_PERCENT * log.factor, f"One percent more {log.plain}"
        logs = step * np.array([average.moments.values[k], low[k], high[k]])
        if text := in_percent(logs, alpha):
            mark = "" if average.reliable[k] else " It is not reliable."
            yield f"{cause} changes mean {average.info.outcome} by {text}.{mark}"


class PoissonResults(DMLResults, kind="Poisson curve"):
    """The `DMLResults` of ``family="poisson"``, whose average effects are in logs of the mean."""

    _records = CurveFindings, PoissonInfo
    _view_class = PoissonView
    _view: PoissonView

    def glance(self) -> pd.DataFrame:
        """Return the row of `DMLResults.glance`, with ``family``, ``offset``, ``n_separated``."""
        info = self._view.info
        separated = np.nan if info.group else info.n_separated
        return super().glance().assign(family="poisson", offset=info.offset, n_separated=separated)

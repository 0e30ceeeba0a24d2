"""Some bounds, with what their summaries and a paper's methods say."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.bounds.findings import BoundsFindings, BoundsInfo
from dmlcont.estimands.bounds.limits import bounds_at, limits_of
from dmlcont.estimands.curve.results.contrasts import with_reference
from dmlcont.estimands.curve.results.methods_text import nuisance_sentences, smoothing_sentences
from dmlcont.estimands.curve.results.words import CurveView, mass_point_notes
from dmlcont.language import say
from dmlcont.results import Quantity, View, combine, level, p_text
from dmlcont.results.methods_text import WORKS, inference_sentences, sample_sentence
from dmlcont.results.tables.precision import number_format
from dmlcont.results.tables.render import EstimatesTable
from dmlcont.results.tables.summary import row_stubs
from dmlcont.results.view import UNRELIABLE, Settings

CITED = {
    "Lee (2009)": "Lee, D. S. (2009). Training, wages, and sample selection: estimating sharp "
    "bounds on treatment effects. The Review of Economic Studies 76(3), 1071–1102.",
    "Imbens and Manski (2004)": "Imbens, G. W. and Manski, C. F. (2004). Confidence intervals for "
    "partially identified parameters. Econometrica 72(6), 1845–1857.",
}


@dataclass(frozen=True)
class BoundsView(CurveView):
    """Bounds at the grid's doses, or on their effects. Its quantity is the share selected there."""

    findings: BoundsFindings
    info: BoundsInfo
    against: int | None = None  # the reference's row in the grid

    works: ClassVar[Mapping[str, str]] = {**CITED, **WORKS}

    @property
    def rows(self) -> Ints:
        """The doses of the grid that it has."""
        rows = np.arange(len(self.findings.grid))
        return rows[rows != self.against]

    @property
    def bounds(self) -> Floats:
        return bounds_at(self.findings.trimming, self.rows, self.against)

    @property
    def trimmed(self) -> Floats:
        return self.findings.trimming.trimmed[self.rows]

    @property
    def reliable(self) -> Bools:
        reliable = self.findings.trimming.reliable
        return reliable[self.rows] & (self.against is None or reliable[self.against])

    @property
    def flagged(self) -> Bools:
        return ~self.reliable & np.isfinite(self.bounds[0])

    def limits(self, alpha: float, *, uniform: bool = False) -> tuple[Floats, Floats]:
        found = self.findings.trimming
        low, high = limits_of(found, self.rows, self.against, alpha, self.is_risk)
        return low, high

    def contrast(self, reference: Any) -> "BoundsView":
        """Describe the bounds on each other dose's effect."""
        row = with_reference(self, reference)[1]
        if row == len(self.grid):
            raise ValueError(
                f"reference must be a dose of the grid, and {reference!r} is not: the bounds are "
                "for those who are selected at the grid's doses. Fit again with it in `grid`."
            )
        others, label = np.delete(self.rows, row), self.labels[row]
        return replace(
            self,
            quantity=combine(self.quantity, np.eye(len(self.grid))[others], subtracts=False),
            index=self.index.take(others),
            name=f"Change in {self.info.outcome} from {label}",
            is_level=False,
            is_fit=False,
            reference=label,
            against=row,
        )

    @property
    def least(self) -> str:
        """The label of the dose at which the fewest are selected."""
        whole = self.of(self.findings, self.info)
        return whole.labels[self.findings.trimming.least]

    @property
    def title(self) -> str:
        if self.is_level:
            return f"Lee bounds on the dose-response curve of {self.info.outcome}"
        return f"Lee bounds on the change in {self.info.outcome} from {self.reference}"

    @property
    def method(self) -> str:
        return "Lee bounds, by DML"

    def lead(self, alpha: float) -> Iterator[str]:
        info, found = self.info, self.findings.trimming
        if np.isnan(found.bounds).all():
            return
        shares = np.clip(found.shares, 0, 1)
        if len(shares) == 1:
            yield (
                f"{info.outcome} is seen for {shares[0]:.1%} of rows at {self.least}. With one "
                "dose nothing is trimmed: both bounds are the mean of those who are seen there."
            )
            return
        doses = "dose of the grid" + " that has an estimate" * bool(np.isnan(shares).any())
        low, high = f"{np.nanmin(shares):.1%}", f"{np.nanmax(shares):.1%}"
        seen = f"{low} to {high} of rows, depending on {info.treatments[0]}"
        if low == high:
            seen = f"{low} of rows at each {doses}"
        yield (
            f"{info.outcome} is seen for {seen}. The bounds are for the "
            f"{shares[found.least]:.1%} who would be seen at every {doses}."
        )
        yield (
            "They assume that whoever is seen at the dose where the fewest are, here "
            f"{self.least}, would be seen at the other doses too."
        )

    def about_data(self) -> Settings:
        first, *others = View.about_data(self)
        return [first, ("Selected:", self.info.selected), *others]

    def inference(self, alpha: float) -> str:
        what = "The mean outcome of" if self.is_level else "The effect on"
        return (
            f"{what} those who would always be seen lies between lower and upper. The pointwise "
            f"{level(alpha)} intervals for it are those of Imbens and Manski, with "
            f"{self.kind_of_errors} standard errors.{self.leverage} Seen is the share selected at "
            "a dose, and trimmed the share of those who are cut off."
        )

    def assumptions(self) -> Iterator[str]:
        info, pvalue = self.info, self.findings.trimming.monotonicity
        given = ", given the covariates" * bool(info.n_covariates)
        yield f"The bounds are causal if {info.treatments[0]} is as good as random{given}."
        if np.isfinite(pvalue):
            yield (
                "Test of monotonicity, that no kind of row is seen less at another dose than at "
                f"{self.least}: {p_text(pvalue)}. It sees only what the covariates show."
            )
        elif info.n_covariates and len(self.findings.grid) > 1 and self.reliable.any():
            yield (
                "Monotonicity is not tested: the learner found too few rows that are seen less at "
                f"another dose than at {self.least}. A linear one hardly can."
            )
        yield from mass_point_notes(self)
        if self.is_fit and info.groups:
            yield (
                "Each group's bounds are for its own members who would always be seen, and it has "
                "its own dose of least selection."
            )

    def repeated(self) -> dict[str, Quantity]:
        return {"the share seen": self.findings.curve}

    def advice(self) -> Iterator[str]:
        if self.is_fit and len(self.grid) > 1:
            yield f"{say('contrast')} bounds each dose's effect."

    def why_unreliable(self) -> str:
        return ". See the warnings"

    def methods(self) -> Iterator[str]:
        info, found = self.info, self.findings.trimming
        dose, count = info.treatments[0], int(np.isfinite(found.shares).sum())
        yield (
            f"Since {info.outcome} is not seen for everyone, we bound its mean at {count} values "
            f"of {dose}, for those who would be seen at all of them, {sample_sentence(info)}."
        )
        yield (
            "We assume that whoever is seen at the value with the least selection "
            f"({self.least}) would be seen at the others, and trim the outcomes at each value to "
            "that share, as in Lee (2009)."
        )
        yield (
            "The shares and the trimmed means come from the double/debiased machine learning "
            "estimator of Colangelo and Lee (2023), with weights that balance the predictions of "
            "selection, of the outcome and of the dose; that step is an addition of dmlcont."
        )
        if info.groups:
            yield f"We also bound it within each of the {len(info.groups)} groups of {info.by}."
        yield from nuisance_sentences(self)
        yield from smoothing_sentences(self)
        yield from inference_sentences(info, has_errors=True)
        yield (
            "The intervals are those of Imbens and Manski (2004), widened to allow for any value "
            "being that of least selection."
        )
        yield from self.checks()


def bounds_table(views: list[BoundsView], alpha: float) -> EstimatesTable:
    """Lay out some bounds, one below the other."""
    parts = [(*v.bounds, *v.limits(alpha), v.moments.values, v.trimmed, v.flagged) for v in views]
    lower, upper, low, high, seen, trimmed, flagged = map(np.concatenate, zip(*parts, strict=True))
    write = number_format(np.r_[low, high, lower, upper], (high - upper + lower - low) / 4)
    columns = [
        ("lower", lower, write),
        ("upper", upper, write),
        (f"[{level(alpha)}", low, write),
        ("interval]", high, write),
        ("seen", seen, "{:.1%}".format),
        ("trimmed", trimmed, "{:.1%}".format),
    ]
    figures = [
        [heading, *("" if np.isnan(number) else form(number) for number in numbers)]
        for heading, numbers, form in columns
    ]
    if flagged.any():
        figures.append(["", *(UNRELIABLE * bool(flag) for flag in flagged)])
    stubs = row_stubs(views)
    return EstimatesTable([*stubs, *figures], len(stubs))

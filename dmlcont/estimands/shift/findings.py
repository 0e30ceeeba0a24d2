"""What a result of `dml_shift` holds and saves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.keys import key
from dmlcont.results import Findings, FitInfo, Merger, Quantity
from dmlcont.results.records import Shape

SHIFTS = "shifts"
# Of the rows that move, or of the distance that they move; as for the rows out of a curve's reach.
MOST_OUTSIDE = 0.05
MIN_ESS = 10  # t limits take the errors to be normal, which fewer rows cannot make up for


def leaves_the_data(moved: Any, outside: Any, beyond: Any) -> Any:
    """Say whether too much of a shift goes where no similar row has been."""
    return (outside > MOST_OUTSIDE * moved) | (beyond > MOST_OUTSIDE)


@dataclass(frozen=True)
class ShiftDiagnostics:
    """A number for each shift. The shares are of all the rows, by weight."""

    moved: Floats = key("moved")
    mean_move: Floats = key("mean_move")  # over all the rows, in the units of the dose's column
    outside: Floats = key("outside")  # moved to where no similar row has been
    beyond: Floats = key("beyond")  # the share of the distance moved that is beyond all doses
    ess: Floats = key("ess")  # NaN where nobody moves

    @property
    def leaves(self) -> Bools:
        return leaves_the_data(self.moved, self.outside, self.beyond)


@dataclass(frozen=True)
class Distributions:
    """The shares of the rows in some bins of the dose's column."""

    edges: Floats = key("edges")  # (b + 1,)
    before: Floats = key("before")  # (b,)
    after: Floats = key("after")  # (k, b)


@dataclass(frozen=True, kw_only=True)
class ShiftFindings(Findings):
    """The effects of some shifts, for everyone or for a group."""

    diagnostics: ShiftDiagnostics = key("diagnostics")
    distributions: Distributions = key("distributions")
    identified: Bools = key("identified")
    additivity: float = key("additivity", np.nan)  # the p-value of its test, if it is assumed
    targeting: tuple[float, ...] = key("targeting", ())  # those along each shift's; 1 without one
    groups: "tuple[ShiftFindings, ...]" = key("groups", ())

    @property
    def effects(self) -> Quantity:
        return self.quantities[SHIFTS]

    def merged_overall(self, each: Sequence[Any], merger: Merger) -> dict[str, Any]:
        found = [one.diagnostics for one in each]
        means = {one.name: merger.mean(found, one.name) for one in fields(ShiftDiagnostics)}
        return {
            "diagnostics": ShiftDiagnostics(**means),
            "identified": np.all([one.identified for one in each], axis=0),
            "additivity": merger.p_value([one.additivity for one in each]),
            "targeting": tuple(
                map(merger.p_value, zip(*(one.targeting for one in each), strict=False))
            ),
        }


@dataclass(frozen=True, kw_only=True)
class ShiftInfo(FitInfo):
    """How the shifts were written and estimated."""

    method: str = key("method")  # "dml", "additive" or "poisson"
    column: str = key("column")  # that the shifts change
    expressions: tuple[str, ...] = key("expressions")  # empty for a function
    dose_scale: str = key("dose_scale")
    functions: tuple[str, ...] = key("functions", ())  # a digest of each; empty for an expression

    def shapes(self, findings: Any) -> Iterator[Shape]:
        yield from super().shapes(findings)
        if SHIFTS not in findings.quantities:
            raise ValueError("it has no shifts")
        count, bins = len(self.expressions), findings.distributions
        yield from ((each.reliable, (count,)) for each in findings.quantities.values())
        yield from ((each, (count,)) for each in vars(findings.diagnostics).values())
        yield findings.identified, (count,)
        yield from [(bins.before, (bins.edges.size - 1,)), (bins.after, (count, bins.before.size))]

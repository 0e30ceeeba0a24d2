"""What a result of `dml_rule` holds and saves."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dmlcont.arrays import Floats
from dmlcont.estimands.rule.nodes import Node
from dmlcont.keys import key
from dmlcont.results import Findings, FitInfo, Quantity
from dmlcont.results.records import Shape

GAINS = "gains"
LABELS = "over today", "over the best single dose"


@dataclass(frozen=True, kw_only=True)
class RuleFindings(Findings):
    """The rule that is shown, and the gains of the folds' rules. Arrays have a value for each."""

    rule: Node = key("rule")
    single_dose: float = key("single_dose")
    folds_singles: tuple[float, ...] = key("folds_singles", ())  # distinct, and ascending
    lottery: float = key("lottery", 0.0)  # see `lottery_share`
    mean_today: float = key("mean_today")
    n_rules: int = key("n_rules")  # one for each fold of each repeat
    n_agreeing: int = key("n_agreeing")  # with the rule shown, on the first question's column
    barred: float = key("barred")  # the share of the rows that some dose of the grid is barred to
    moved: Floats = key("moved")
    outside: Floats = key("outside")
    ess: Floats = key("ess")

    @property
    def gains(self) -> Quantity:
        return self.quantities[GAINS]

    @property
    def mean_dose(self) -> float:
        return sum(leaf.share * leaf.dose for _, leaf in self.rule.paths())


@dataclass(frozen=True, kw_only=True)
class RuleInfo(FitInfo):
    """What the rule could ask and give, and what it was to maximise."""

    on: tuple[str, ...] = key("on")
    depth: int = key("depth")
    grid: tuple[float, ...] = key("grid")
    cost: float = key("cost")
    minimize: bool = key("minimize")
    budget: float = key("budget")  # infinite if there is none
    dose_scale: str = key("dose_scale")

    def shapes(self, findings: Any) -> Iterator[Shape]:
        yield from super().shapes(findings)
        if GAINS not in findings.quantities or not self.grid:
            raise ValueError("it has no gains, or no grid")
        findings.rule.check()
        each = findings.gains.reliable, findings.moved, findings.outside, findings.ess
        yield from ((array, (len(LABELS),)) for array in each)

"""What only a rule refuses, or warns of."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dmlcont.arguments import flag, is_number, whole_number
from dmlcont.arrays import Bools
from dmlcont.checks.fit import MIN_EVENTS, usual_outcome
from dmlcont.data import Design
from dmlcont.errors import Caution, DataError
from dmlcont.estimands.rule.findings import LABELS, RuleFindings
from dmlcont.estimands.rule.learning import Chooser, Goal
from dmlcont.estimands.shift.breaks import Jump
from dmlcont.estimands.shift.findings import MIN_ESS
from dmlcont.language import argument, say

MOST_DEPTH = 4


def check_goal(depth: Any, cost: Any, minimize: Any, budget: Any) -> Goal:
    """Check the options that say what the rule is for."""
    if (depth := whole_number("depth", depth, 1)) > MOST_DEPTH:
        raise ValueError(
            f"depth must be at most {MOST_DEPTH}; got {depth}. A deeper rule does not fit on a "
            "page, and its leaves have too few rows to choose a dose."
        )
    if not (is_number(cost) and np.isfinite(cost)):
        raise ValueError(
            f"cost must be a number, in the outcome's units for a unit of the dose; got {cost!r}."
        )
    if budget is not None and not (is_number(budget) and np.isfinite(budget)):
        raise ValueError(
            f"budget must be the largest mean dose, or {say('nothing')}; got {budget!r:.60}."
        )
    limit = np.inf if budget is None else float(budget)
    return Goal(depth, float(cost), flag("minimize", minimize), limit)


def needs_additivity(what: str, remedy: str) -> DataError:
    """Word the refusal of fixed effects, or of instruments."""
    return DataError(
        f"A rule cannot take {what}: with them we assume that the dose affects everyone alike, "
        f"so one dose would be best for all. Find that one with dml and best_dose{remedy}."
    )


def check_design(design: Design) -> None:
    """Refuse data for which no rule could be valued."""
    if len(design.treatments) > 1:
        raise DataError(
            f"A rule gives one dose, and the formula has {len(design.treatments)}. Put the others "
            "after the |, as covariates that stay as they are."
        )
    if design.effects:
        raise needs_additivity("fixed effects", ", or make those columns covariates")
    n_folds = design.folds if isinstance(design.folds, int) else design.folds.max() + 1
    if n_folds == 1:
        raise ValueError(
            "A rule must be valued on rows that did not choose it, so folds must be 2 or more."
        )
    if name := design.confining:
        dose = design.treatments[0]
        raise DataError(
            f"The covariate {name} is a function of {dose}, so no row could get another dose and "
            f"keep its {name}. Leave it out if it was computed from {dose}. If it decided which "
            "doses a row could get, fit a rule for each of its values."
        )


def no_rule(chooser: Chooser, rows: Bools) -> DataError:
    """Word the error for `rows` that even the best rule gives a dose that their like never had."""
    design, goal = chooser.design, chooser.goal
    names = [name for name, own in chooser.positivity.causes.items() if (own & rows).any()]
    cause = f", going by {', '.join(names[:3])}" if names else ", or that too few rows are near"
    limit = " and within the budget" * bool(np.isfinite(goal.budget))
    remedy = "Let on name what decides the dose, raise depth, " if names else "Use more data, "
    return DataError(
        f"Found no rule of depth {goal.depth} that stays within the data{limit}: the best gives "
        f"{rows.sum():,} rows a value of {design.treatments[0]} that rows like them never had"
        f"{cause}. {remedy}give a grid of doses that are common, or leave those rows out. "
        "dml_shift values smaller moves from each row's own dose."
    )


def gain_cautions(
    design: Design, found: RuleFindings, leaves: Bools, jumps: list[Jump | None], sound: bool
) -> Iterator[Caution]:
    """Say why each gain is not reliable: it `leaves` the data, is at a jump, or rests on little."""
    _, unusual = usual_outcome(design)
    units = "clusters" if design.clusters else "rows"
    for k in np.flatnonzero(found.moved > 0):
        name, ess = LABELS[k], found.ess[k]
        if leaves[k]:
            giver = "the folds' rules" + ", or their single doses," * bool(k)
            yield Caution.of(
                "rule_outside",
                f"The gain {name} is an extrapolation, and is not reliable: {giver} put "
                f"{found.outside[k]:.0%} of the rows where no similar row has been.",
                "Give a grid of doses that all kinds of rows have had, or fit a rule for each "
                "kind.",
                about=name,
                outside=found.outside[k],
            )
        elif jump := jumps[k]:
            yield Caution.of(
                "rule_jump",
                f"The outcome jumps where {design.treatments[0]} is between {jump.low:.6g} and "
                f"{jump.high:.6g}, and the gain {name} puts rows there. The data cannot tell on "
                "which side of the jump they land, so it is not reliable.",
                "Give a grid of doses that are clear of that range.",
                about=name,
                low=jump.low,
                high=jump.high,
            )
        elif ess < MIN_ESS or (sound and not found.gains.reliable[k]):
            yield Caution.of(
                "little_information",
                f"Little information on the gain {name}: it rests on very few {units}, in effect, "
                "so its interval cannot be trusted.",
                f"Use more {units}, a grid of commoner doses, or {argument('depth', 1)}.",
                about=name,
            )
        elif ess * unusual / len(design.outcome) < MIN_EVENTS:
            yield Caution.of(
                "rare_events",
                f"Rare events: {design.outcome_name} differs from its usual value in only "
                f"{unusual} rows, which leaves fewer than {MIN_EVENTS} behind the gain {name}. Its "
                "interval may be far too narrow.",
                "Use more data, or a grid of commoner doses.",
                about=name,
                n_events=unusual,
            )

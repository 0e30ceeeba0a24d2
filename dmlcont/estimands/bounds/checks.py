"""The warnings that only bounds can give."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.checks.fit import MIN_EVENTS
from dmlcont.data import Design
from dmlcont.data.rows import Rows
from dmlcont.errors import Caution
from dmlcont.estimands.bounds.findings import BoundsFindings
from dmlcont.estimands.bounds.trimming import MONOTONICITY_LEVEL, NOBODY
from dmlcont.estimands.curve.checks import name_doses
from dmlcont.estimands.curve.diagnostics import MIN_ESS
from dmlcont.language import argument, say
from dmlcont.results import p_text

# The curve's remedies for these name an average effect or fixed effects, which bounds lack.
REMEDIES = {
    "poor_overlap": "Leave those doses out of the grid.",
    "little_information": "Leave those doses out of the grid.",
    "not_adjusted": "Use fewer levels.",
}
LEAST_DROPPED = 20  # rows, for their share selected to say anything


def unselected_dropped(selected: Floats, rows: Rows) -> Iterator[Caution]:
    """Warn if the incomplete rows are selected less than half as often as the others.

    `selected` has all the data's rows. A covariate such as the industry is missing because a row is
    not selected, and dropping those rows hides the very selection that the bounds allow for.
    """
    dropped = selected[rows.incomplete & ~np.isnan(selected)]
    if len(dropped) >= LEAST_DROPPED and dropped.mean() < (kept := selected[rows.kept].mean()) / 2:
        yield Caution.of(
            "unselected_dropped",
            f"Of the {len(dropped):,} incomplete rows that have a dose, only {dropped.mean():.0%} "
            f"are selected, against {kept:.0%} of the rows used. If a value is missing because its "
            "row is not selected, too little is trimmed, and the bounds are too narrow.",
            "Leave out any column that is known mostly for those who are selected.",
            n_dropped=len(dropped),
        )


def for_bounds(notes: Iterable[Caution]) -> Iterator[Caution]:
    """Keep those about the share selected that bear on the bounds, with remedies that suit."""
    for note in notes:
        if note.code == "rare_events":
            # So little is then trimmed, or so few are kept, that the outcomes decide the limits.
            problem = note.problem.replace(
                "The intervals there", "The intervals of the share selected"
            )
            remedy = "The bounds are judged apart, by the rows that are left after trimming."
            yield replace(note, problem=problem, remedy=remedy)
        elif note.code != "average_on_few_units":
            yield replace(note, remedy=REMEDIES.get(note.code, note.remedy))


def bounds_cautions(design: Design, outcome: str, findings: BoundsFindings) -> Iterator[Caution]:
    """Word them for everyone, and then for each group as far as it has other ones."""
    notes = [*_of_population(design, outcome, findings, "")]
    yield from notes
    if design.groups:
        for level, group in zip(design.groups.levels, findings.groups, strict=True):
            where = f"{design.groups.name}={level}"
            if not notes or (findings.trimming.reliable & ~group.trimming.reliable).any():
                yield from _of_population(design, outcome, group, where)


def _of_population(
    design: Design, outcome: str, findings: BoundsFindings, group: str
) -> Iterator[Caution]:
    found, sound, grid = findings.trimming, findings.curve.reliable, findings.grid
    where = f" where {group}" * bool(group)
    if np.isnan(found.shares).all():
        return
    least = name_doses(design, grid, np.arange(len(grid)) == found.least)
    if np.isnan(found.bounds).all():
        empty = found.shares <= NOBODY
        remedy = f"Leave {'those doses' if empty.sum() > 1 else 'that dose'} out of the grid."
        if not (found.shares > NOBODY).any():
            remedy = "Leave that group out." if group else "Choose doses at which some are seen."
        yield Caution.of(
            "nobody_selected",
            f"Nobody seems to be selected at {name_doses(design, grid, empty)}{where}, so nobody "
            f"is selected at every dose of the grid, and the bounds are {say('missing')}.",
            remedy,
            about=group,
        )
        return
    few = sound & (found.ess < MIN_ESS)
    if (weak := found.may_be_least & ~(sound & ~few)).any() and (sound & ~few).any():
        # The new least must itself have enough rows selected, or this warning would come back.
        enough = findings.diagnostics.ess * found.shares >= MIN_ESS
        others = sound & ~weak & enough
        place = (
            f"is at {least}" if weak[found.least] else f"may be at {name_doses(design, grid, weak)}"
        )
        yield Caution.of(
            "least_selection_unreliable",
            f"Every bound{where} rests on the least share selected, which {place}. That "
            "share is not reliable, so no bound is.",
            f"Keep to the other doses, with {argument('grid', grid[others, 0].tolist())}."
            if others.sum() > 1
            else "Only one other dose is left, so a comparison needs more data or other doses.",
            about=group,
        )
    if few.any():
        yield Caution.of(
            "few_selected",
            f"Few selected rows near {name_doses(design, grid, few)}{where}: after trimming, the "
            f"effective sample size is as low as {np.floor(found.ess[few].min()):.0f}, so those "
            "bounds are not reliable.",
            f"Narrow the grid; the fewest are selected at {least}.",
            about=group,
            ess=found.ess[few].min(),
        )
    if (rare := sound & ~few & (found.events < MIN_EVENTS)).any():
        most = found.events[rare].max()
        rows = f"all but {most:.0f} or fewer" if most else "all"
        yield Caution.of(
            "rare_events",
            f"Rare events: {outcome} has one value in {rows} "
            f"of the selected rows near {name_doses(design, grid, rare)}{where}. The "
            "intervals there may be far too narrow, so those bounds are not reliable.",
            "Use more data, or leave those doses out of the grid.",
            about=group or outcome,
            n_events=found.events[rare].min(),
        )
    if found.monotonicity < MONOTONICITY_LEVEL:
        remedy = (
            f"With {say('by')}, each group has its own dose of least selection. Choose groups "
            f"whose {design.outcome_name} the dose moves in opposite directions."
        )
        if any(each.trimming.reliable.any() for each in findings.groups):
            remedy = f"Use {say('groups')}, where each group has its own dose of least selection."
        yield Caution.of(
            "not_monotone",
            f"The test of monotonicity rejects{where} ({p_text(found.monotonicity)}). The fewest "
            f"are selected at {least}, but some kinds of rows are selected more often there than "
            "at another dose. The bounds assume that nobody is, so they may be too narrow, and "
            "none is reliable.",
            remedy,
            about=group,
            pvalue=found.monotonicity,
        )

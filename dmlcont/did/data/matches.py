"""Whether a rollout's controls have values near those of its treated units."""

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.did.data.adoption import Adoption
from dmlcont.did.data.panel import Panel
from dmlcont.did.data.rollout import LEAST_CONTROLS, Comparisons
from dmlcont.errors import DataError
from dmlcont.language import argument

CALIPER = 0.25  # standard deviations; a gap that is usually called too large
SPACINGS = 8  # of the controls' mean spacing, since a few controls leave gaps by chance
MOST_UNMATCHED = 0.5  # of the treated units; with more, matching is mostly extrapolation


def caliper(controls: Floats, treated: Floats) -> Floats:
    """Return how far from a control a value may lie and be near it, for each column."""
    spread = np.sqrt((controls.var(axis=0) + treated.var(axis=0)) / 2)
    return CALIPER * spread + SPACINGS * np.ptp(controls, axis=0) / len(controls)


def are_far(doses: Floats, controls: Floats, treated: Floats) -> Bools:
    """Mark the doses that no control's is near, given the doses of both sides."""
    ordered = np.sort(controls)
    nearest = ordered[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, doses)]
    return np.abs(doses - nearest) > caliper(controls, treated)


def no_matches(panel: Panel, name: str, adoption: Adoption) -> DataError:
    """Word the refusal of `match_dose` where too few controls have a dose."""
    matched = argument("match_dose", True)
    if len(units := np.flatnonzero(np.isnan(adoption.exposure))):
        return DataError(
            f"{matched} compares with controls that have the same dose, but {name} is 0 or "
            f"missing in {panel.named(units)}, which leaves too few. Give the controls the dose "
            "that they would have had, or leave match_dose out."
        )
    return DataError(
        f"{matched} needs {LEAST_CONTROLS} independent controls, and there are not so many for "
        f"{panel.named(np.flatnonzero(np.isfinite(adoption.start)))}. Add untreated units, or "
        "leave match_dose out."
    )


def check_matches(panel: Panel, name: str, comparisons: Comparisons, dose: Floats) -> None:
    """Refuse `match_dose` where most treated units have no control with a dose near theirs."""
    treated, matched, controls = np.zeros((3, len(dose)), dtype=bool)
    for cohort in comparisons.cohorts:
        for cell in (cell for cell in comparisons.cells(cohort) if cell.event >= 0):
            own = dose[cell.treated]
            treated[cell.treated] = controls[cell.controls] = True
            matched[cell.treated] |= ~are_far(own, dose[cell.controls], own)
    if len(units := np.flatnonzero(treated & ~matched)) > MOST_UNMATCHED * treated.sum():
        raise DataError(
            f"{argument('match_dose', True)} finds no control with a dose near that of "
            f"{panel.named(units)}: their {name} runs from {dose[units].min():.4g} to "
            f"{dose[units].max():.4g}, and the controls' from {dose[controls].min():.4g} to "
            f"{dose[controls].max():.4g}. Keep the treated units whose doses the controls have "
            "too, or leave match_dose out."
        )

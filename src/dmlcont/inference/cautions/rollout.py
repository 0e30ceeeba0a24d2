"""Warnings about a rollout's controls and its reference dose."""

from collections.abc import Iterator

import numpy as np

from dmlcont.data import Rollout
from dmlcont.estimators.changes import Changes
from dmlcont.inference.findings import OVERALL, Findings
from dmlcont.inference.origin import are_alike, first_estimated
from dmlcont.language import say


def rollout_cautions(rollout: Rollout, changes: Changes, findings: Findings) -> list[str]:
    """Return the text of each. Any of them leaves no dose reliable."""
    return [
        *_unlike_controls(rollout, changes),
        *_few_controls(changes, findings),
        *_weak_reference(rollout, findings),
    ]


def _unlike_controls(rollout: Rollout, changes: Changes) -> Iterator[str]:
    if not are_alike(changes)[-1]:
        gaps = np.abs(changes.gaps[:, -1])
        yield (
            "The controls cannot be made like the treated units: "
            f"{rollout.covariate_names[gaps.argmax()]} still differs by {gaps.max():.2f} standard "
            "deviations, as there are too few controls, or none with such values. So the effects "
            "against no dose are not reliable. Use fewer or coarser covariates, or report "
            f"{say('average')}, which compares treated units only."
        )


def _few_controls(changes: Changes, findings: Findings) -> Iterator[str]:
    overall = findings.estimands.get(OVERALL)
    if (
        overall
        and are_alike(changes)[-1]
        and not (overall.reliable | findings.curve.reliable).any()
    ):
        yield (
            "The comparison with no dose rests on very few units or clusters, in effect: a few "
            "hold nearly all of the weight, or are the only controls like the treated. So those "
            f"effects are not reliable. Use fewer covariates, or report {say('average')}, which "
            "compares treated units only."
        )


def _weak_reference(rollout: Rollout, findings: Findings) -> Iterator[str]:
    row = first_estimated(findings.curve.corrected.values)
    if not (rollout.info.has_controls or findings.curve.reliable[row]):
        yield (
            f"The effects are against {rollout.design.treatments[0]}={findings.grid[row, 0]:.6g}, "
            "which is not reliable, so none of them is. Pass a grid that begins with a more "
            "common dose."
        )

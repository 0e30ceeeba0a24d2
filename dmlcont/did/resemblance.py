"""Overlap in a rollout: whether each treated unit has controls like it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, moments
from dmlcont.did.control_model import ControlModel
from dmlcont.did.data.matches import CALIPER, are_far, caliper
from dmlcont.did.data.rollout import Rollout

MOST_UNLIKE = 0.05  # of the treated units, as for the rows that have no density at a dose


@dataclass(frozen=True)
class Overlap:
    """Each array's last axis has the columns of the changes: the event times, and their mean."""

    gaps: Floats  # (p, E + 1) left between the covariates' means, in standard deviations
    unlike: Floats  # (E + 1,) the share of treated units whose covariates no control resembles
    culprits: tuple[str, ...]  # the covariates that set them apart, from the commonest
    unmatched: Floats  # (E + 1,) the share that has no control near its dose, under `match_dose`
    unbent: Floats  # (E + 1,) the share whose controls are too few for a spline in it
    confounded: Floats  # (E + 1,) and too few for the covariates beside that spline
    doses: tuple[tuple[float, Ints, Ints], ...]  # each later cell's weight, controls and treated
    exposure: Floats  # (n,)

    @property
    def are_alike(self) -> Bools:
        """Whether the controls could be made like the treated units in their covariates."""
        return (np.abs(self.gaps).max(axis=0, initial=0) <= CALIPER) & (self.unlike <= MOST_UNLIKE)

    @property
    def are_matched(self) -> Bools:
        """Whether nearly all the treated units have controls with their own dose, if needed."""
        return (self.unmatched <= MOST_UNLIKE) & self.have_enough_controls

    @property
    def have_enough_controls(self) -> Bools:
        """Whether nearly all of them have enough controls for the model that `match_dose` needs."""
        return np.maximum(self.unbent, self.confounded) <= MOST_UNLIKE

    def has_controls_at(self, doses: Floats) -> Bools:
        """Say which doses have a control near them in nearly every cell, if that is needed."""
        lacking, total = np.zeros(len(doses)), 0.0
        for weight, controls, treated in self.doses:
            lacking += weight * are_far(doses, self.exposure[controls], self.exposure[treated])
            total += weight
        return lacking <= MOST_UNLIKE * total


class OverlapTally:
    """Adds up the cells, each by its treated units' weights."""

    def __init__(self, rollout: Rollout) -> None:
        self.rollout, count = rollout, len(rollout.info.events) + 1
        self.gaps = np.zeros((len(rollout.covariate_names), count))
        self.sizes, self.unlike, self.unmatched, self.unbent, self.confounded = np.zeros((5, count))
        self.culprits: Counter[int] = Counter()
        self.doses: list[tuple[float, Ints, Ints]] = []

    def add(self, model: ControlModel, by_column: dict[int, Floats]) -> None:
        cell, dose = model.cell, self.rollout.exposure
        theirs, own = np.split(model.covariates, [len(cell.controls)])
        low, high, margin = theirs.min(axis=0), theirs.max(axis=0), caliper(theirs, own)
        beyond, unspanned = (own < low - margin) | (own > high + margin), _unspanned(model)
        absent = beyond[:, low == high].any(axis=1) | unspanned | model.is_improbable
        extreme = beyond.any(axis=1) & ~absent
        # A long tail puts about one unit in n beyond the range of n controls, by chance.
        by_chance = np.sum(((theirs > low) & (theirs < high)).any(axis=0)) / len(theirs)
        far = np.zeros(len(own), dtype=bool)
        if self.rollout.info.match_dose:
            far = are_far(dose[cell.treated], dose[cell.controls], dose[cell.treated])
        for column, weight in by_column.items():
            self.sizes[column] += weight.sum()
            self.gaps[:, column] += (
                weight @ own - model.wls.outcome_weights(weight @ model.terms) @ theirs
            )
            self.unlike[column] += weight @ (absent & ~far)
            self.unlike[column] += max(weight @ extreme - by_chance * weight.sum(), 0)
            self.unmatched[column] += weight @ far
            self.unbent[column] += weight.sum() * (not model.can_bend)
            self.confounded[column] += weight.sum() * model.is_confounded
        if cell.event < 0:
            return
        if (apart := absent | extreme).any() and own.size:
            distances = np.abs(own[apart] - theirs.mean(axis=0)) / np.maximum(margin, 1e-300)
            self.culprits.update((distances * (1 + 1e6 * beyond[apart])).argmax(axis=1).tolist())
        if self.rollout.info.match_dose:
            self.doses.append((float(by_column[max(by_column)].sum()), cell.controls, cell.treated))

    def overlap(self) -> Overlap:
        covariates, names = self.rollout.covariates, self.rollout.covariate_names
        sizes = np.maximum(self.sizes, 1e-300)
        spread = moments(covariates, np.ones(len(covariates)))[1]
        return Overlap(
            gaps=self.gaps / np.outer(spread, sizes),
            unlike=self.unlike / sizes,
            culprits=tuple(names[j] for j, _ in self.culprits.most_common()),
            unmatched=self.unmatched / sizes,
            unbent=self.unbent / sizes,
            confounded=self.confounded / sizes,
            doses=tuple(self.doses),
            exposure=self.rollout.exposure,
        )


def _unspanned(model: ControlModel) -> Bools:
    """Mark the treated units whose covariates are no linear combination of the controls'.

    That finds a category without controls even where it is the one that has no dummy.
    """
    hat, own = model.wls.hat, slice(1 + model.n_covariates)
    terms, theirs = model.terms[:, own], hat.terms[:, own]
    sizes, directions = np.linalg.eigh(theirs.T @ theirs)
    lacking = directions[:, sizes < 1e-12 * sizes[-1]]
    return np.abs(terms @ lacking).max(axis=1, initial=0) > 1e-3

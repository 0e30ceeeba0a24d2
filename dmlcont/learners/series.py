"""Series regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dmlcont.arguments import check_count, check_flag
from dmlcont.arrays import Floats, Ints
from dmlcont.learners.default.linear_terms import linear_terms_kept
from dmlcont.learners.default.stepwise import fit_stepwise
from dmlcont.learners.flexible.splines import Splines, spline_terms
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training, Traits
from dmlcont.learners.shared.dose_nodes import expand_in_dose
from dmlcont.learners.shared.scaling import Standardiser, in_blocks, rounded


@dataclass(frozen=True, kw_only=True)
class Series(Learner, traits=Traits(starts_from_ols=True, is_fast=True)):
    """Least squares on quadratic splines and products of two variables.

    Terms enter one at a time, for as long as a robust t test passes. No coefficient is shrunk.

    Parameters
    ----------
    pieces : int, default 4
        The most pieces in a covariate's spline, with knots at its quantiles. A dose gets twice
        as many. Beyond the twelve strongest, a covariate gets a single parabola.
    interactions : bool, default True
        Whether to try products of the dose with each covariate, and among the strongest ones.
    """

    pieces: int = 4
    interactions: bool = True

    overfits: ClassVar[bool] = False
    name = "series"

    def __post_init__(self) -> None:
        check_count(self, "pieces", least=2)
        check_flag(self, "interactions")

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        standard, features, targets, training = Standardiser.of(features, targets, training)
        splines, terms, coefficients = self._select(features, targets, training, n_doses=0, kept=1)
        return in_blocks(
            lambda new: standard.restore(splines(standard.apply(new), terms) @ coefficients)
        )

    def fit_outcome(self, training: Training) -> OutcomeModel:
        n_doses = training.dose.shape[1]
        standard, covariates, outcome, training = Standardiser.of(
            training.covariates, training.outcome[:, None], training
        )
        features = np.column_stack([rounded(training.dose), covariates])
        kept = 1 + n_doses + linear_terms_kept(covariates, training.weights, training.cluster)
        splines, terms, coefficients = self._select(features, outcome, training, n_doses, kept)
        coefficients = coefficients[:, 0] * standard.targets.spread
        coefficients[0] += standard.targets.centre[0]
        in_dose, in_covariates = splines.split(n_doses)

        def dose_part(doses: Floats) -> Floats:
            return in_dose(doses.reshape(-1, n_doses), terms).reshape(*doses.shape[:-1], -1)

        def covariate_part(new: Floats) -> Floats:
            return in_covariates(standard.apply(new), terms) * coefficients

        return expand_in_dose(in_blocks(covariate_part), dose_part)

    def _select(
        self, features: Floats, targets: Floats, training: Training, n_doses: int, kept: int
    ) -> tuple[Splines, Ints, Floats]:
        splines = spline_terms(
            features,
            targets,
            training,
            n_doses=n_doses,
            pieces=self.pieces,
            interactions=self.interactions,
        )
        return splines, *fit_stepwise(splines, len(splines), features, targets, training, kept)[:2]

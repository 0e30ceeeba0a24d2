"""What an estimand is. docs/contributing.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.checks.fit import learner_cautions, model_cautions, role_cautions, sample_cautions
from dmlcont.crossfit import (
    CrossFit,
    Job,
    Jobs,
    Models,
    Predicted,
    RegressionJob,
    Run,
    training_sample,
)
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.estimands.population import Population, each_group, everyone
from dmlcont.estimands.selection import selection_cautions
from dmlcont.inference import Linearised, with_reliability
from dmlcont.plan.mass_points import smooth_rows
from dmlcont.plan.plan import mass_points_of
from dmlcont.plan.scale import choose_scale
from dmlcont.results import BaseResults, Findings, FitInfo, Quantity, Results


class Estimand(ABC):
    """Something to estimate from a design: its nuisances, its numbers, and its warnings.

    `stages.fit` calls `prepare`, cross-fits the `jobs`, and then asks for the `findings`, the
    `cautions` and the `info`. Most estimands subclass `ScoreEstimand`, which leaves less to write.
    """

    results: ClassVar[type[BaseResults]] = Results  # what the user gets
    takes_effects: ClassVar[bool] = True  # whether a warning may advise fixed effects

    def __init__(self, design: Design, models: Models) -> None:
        self.design, self.models = design, models

    def prepare(self, run: Run) -> None:
        """Decide what comes before any job: by default, the mass points and the learner's rows."""
        design, found = self.design, mass_points_of(self.design)
        self.mass_points = found[0] if len(found) == 1 else ()
        self.smooth = smooth_rows(design.dose, self.mass_points)
        scale = choose_scale(design, ["auto"] * len(found), self.smooth)
        width = self.smooth.sum() ** (-1 / (len(found) + 4))
        self.sample = training_sample(design, self.models, run, scale, width)

    @abstractmethod
    def jobs(self, run: Run) -> Jobs:
        """Name the nuisances to cross-fit."""

    @abstractmethod
    def findings(self, fitted: CrossFit, run: Run) -> Findings:
        """Turn every split's predictions into the numbers that the result holds."""

    def own_cautions(self, findings: Any) -> Iterable[Caution]:
        """Word the warnings that only this estimand can give."""
        return ()

    def info(self, info: FitInfo) -> FitInfo:
        """Add this estimand's settings to the record of the fit."""
        return info

    def cautions(self, fitted: CrossFit, findings: Findings) -> list[Caution]:
        """Word all the warnings: about the data, the model, the estimates and the sample."""
        design, models = self.design, self.models
        return [
            *design.notes,
            *selection_cautions(design),
            *role_cautions(design, models.is_linear),
            *model_cautions(design, self.unadjusted, self.takes_effects),
            *learner_cautions(design, models, fitted.notes),
            *self.own_cautions(findings),
            *sample_cautions(design, self.sample.dose[self.smooth]),
        ]

    @property
    def unadjusted(self) -> tuple[str, ...]:
        """The terms whose dummies cross-fitting cannot learn, and nothing else adjusts for."""
        return self.design.unlearnt

    def is_sound(self, members: Bools | None = None) -> bool:
        """Say whether any estimate for everyone, or for a group, can be reliable.

        Each cause of a no has a warning of its own.
        """
        design = self.design
        determined = design.determined
        if not (determined or members is None or members.all()):
            determined = design.determined_among(members)
        # No form tells a dose from its own square.
        absorbed = determined and (not self.models.is_linear or design.confining)
        return not (self.unadjusted or absorbed)

    def regression(self, title: str, targets: Floats) -> Job:
        """Describe a regression of some columns (n, k) on the covariates alone."""
        sample = replace(self.sample, covariates=self.design.covariates[:, :0])
        learners, count = self.models.regressors(of_outcome=False), targets.shape[1]
        return RegressionJob(
            title, sample, learners, n_columns=count, source=self.design.covariates, targets=targets
        )


class ScoreEstimand(Estimand):
    """An estimand that gives values and influence functions for one split and one population.

    Repeats, weights, clusters, strata, groups, degrees of freedom, bands, tables and saving follow.
    """

    title: str  # what is estimated, for a summary's title and a plot's axis
    method: str  # a short name, for tables
    note: str  # what each row is, as the start of a sentence
    labels: tuple[str, ...]  # of the rows

    @abstractmethod
    def linearise(self, found: Predicted, population: Population) -> Linearised:
        """Estimate from one split's predictions. Give `riesz` too, for t limits."""

    def findings(self, fitted: CrossFit, run: Run) -> Findings:
        def of(members: Bools) -> Findings:
            population = Population(self.design, members)
            each = (self.linearise(found, population) for found in fitted.splits)
            return Findings(quantities={self.title: self.quantity(each, population)})

        groups = tuple(map(of, each_group(self.design)))
        return replace(of(everyone(self.design)), groups=groups)

    def quantity(self, splits: Iterable[Linearised], population: Population) -> Quantity:
        """Average the repeats, and find the covariance and the degrees of freedom."""
        estimate, ones = Linearised.average(splits), np.ones(len(self.labels))
        moments, enough = with_reliability(self.design.sampling, ones, estimate)
        return Quantity.of(
            "other",
            moments,
            enough & self.is_sound(population.members),
            spread=estimate.spread(ones),
            method=self.method,
            note=self.note,
            title=self.title,
            labels=self.labels,
        )

"""Lee bounds as an estimand: the curve of the share selected, and the trimming that follows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from dmlcont.arrays import Bools, Floats, moments, quantiles
from dmlcont.checks.fit import made_of_the_outcome
from dmlcont.crossfit import CrossFit, Job, Jobs, Run
from dmlcont.data import Design
from dmlcont.errors import Caution, DataError
from dmlcont.estimands.bounds.checks import bounds_cautions, for_bounds
from dmlcont.estimands.bounds.findings import BoundsFindings, BoundsInfo
from dmlcont.estimands.bounds.results import BoundsResults
from dmlcont.estimands.bounds.trimming import Seen, Trimmer
from dmlcont.estimands.bounds.weights import CalibratedDML, SelectionNuisances
from dmlcont.estimands.curve.analysis import Analysis
from dmlcont.estimands.curve.estimand import CurveOptions, DoseResponse
from dmlcont.estimands.curve.findings import CurveFindings
from dmlcont.estimands.curve.methods import Method
from dmlcont.estimands.curve.nuisances import OUTCOME, Predictions, check_memory
from dmlcont.estimands.reference import Reference
from dmlcont.results import BaseResults, Findings, FitInfo

MOST_DOSES = 100  # the limits take time as its fourth power
TARGETS = ("the outcome of those selected", "the spread of their outcomes")


class LeeBounds(DoseResponse):
    """Bounds on the curve of those who are selected at every dose of the grid.

    Its design has being selected as the outcome, so all that it inherits is about that.
    """

    results: ClassVar[type[BaseResults]] = BoundsResults
    methods: ClassVar[Mapping[str, type[Method]]] = {CalibratedDML.name: CalibratedDML}

    def __init__(self, design: Design, seen: Seen, options: CurveOptions) -> None:
        super().__init__(design, replace(options, method=CalibratedDML.name))
        self.seen, self.targets = seen, _targets(seen.values, design.weights)

    def prepare(self, run: Run) -> None:
        super().prepare(run)
        if (count := len(self.plan.grid)) > MOST_DOSES:
            raise DataError(f"grid has {count:,} doses, and the limit for bounds is {MOST_DOSES}.")
        # The targets' predictions take as much again.
        check_memory(self.design, self.plan, self.models, self.method.nuisances, 2 * run.repeats)

    def jobs(self, run: Run) -> Jobs:
        jobs, learners = dict(super().jobs(run)), self.models.regressors(of_outcome=False)
        like = jobs[OUTCOME]
        assert isinstance(like, Job)
        jobs[OUTCOME] = replace(like, title="who is selected")
        for title, target in zip(TARGETS, self.targets, strict=True):
            sample = replace(self.sample, outcome=target, binary=False)
            jobs[title] = replace(like, title=title, sample=sample, learners=learners)
        return jobs

    def gather(self, fitted: CrossFit) -> None:
        super().gather(fitted)
        designs = dict(zip(TARGETS, map(self.design.with_outcome, self.targets), strict=True))
        of_targets = tuple(
            tuple(
                Predictions(one, self.plan, found, self.known, job) for job, one in designs.items()
            )
            for found in fitted.splits
        )
        self.nuisances = SelectionNuisances(
            **vars(self.nuisances), targets=self.targets, of_targets=of_targets
        )

    def analyse(
        self,
        members: Sequence[Bools],
        fitted: CrossFit,
        run: Run,
        reference: Reference | None = None,
    ) -> tuple[list[Analysis], list[CurveFindings]]:
        analyses, each = super().analyse(members, fitted, run, reference)
        return analyses, [
            BoundsFindings(
                **vars(found),
                trimming=Trimmer(analysis, self.seen).trim(found.curve.reliable),
            )
            for analysis, found in zip(analyses, each, strict=True)
        ]

    def cautions(self, fitted: CrossFit, findings: Findings) -> list[Caution]:
        assert isinstance(findings, BoundsFindings)
        design, seen = self.design, self.seen
        chosen = design.outcome == 1
        groups = design.groups and replace(design.groups, codes=design.groups.codes[chosen])
        of_outcome = replace(
            design,
            outcome_name=seen.name,
            outcome=seen.values[chosen],
            covariates=design.covariates[chosen],
            instruments=design.instruments[chosen],
            groups=groups,
        )
        return [
            *for_bounds(super().cautions(fitted, findings)),
            *made_of_the_outcome(of_outcome),
            *bounds_cautions(design, seen.name, findings),
        ]

    def info(self, info: FitInfo) -> BoundsInfo:
        own = replace(super().info(info), outcome=self.seen.name, binary=self.seen.binary)
        return BoundsInfo(**vars(own), selected=self.design.outcome_name)


def _targets(outcome: Floats, weights: Floats) -> tuple[Floats, ...]:
    """Return S·Y and S·|Y − median|, with each factor of S standardised among those selected.

    With S itself, they span the outcome winsorised at its median, and roughly at any quantile.
    """
    chosen = ~np.isnan(outcome)
    seen, weights = outcome[chosen], weights[chosen]
    values = np.column_stack([seen, np.abs(seen - quantiles(seen, [0.5], weights))])
    centre, spread = moments(values, weights)
    targets = np.zeros((2, len(outcome)))
    targets[:, chosen] = ((values - centre) / spread[0]).T
    return tuple(targets)

"""From stored nuisances to every number of a fit."""

from dataclasses import replace

import numpy as np

from dmlcont.crossfit import Models, Nuisances, Run
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.crossfit.within import Within
from dmlcont.data import Design
from dmlcont.estimators import Form, Population
from dmlcont.inference.analysis import STEPS, Analysis
from dmlcont.inference.baseline import with_least_squares
from dmlcont.inference.bends import find_bends
from dmlcont.inference.findings import (
    AVERAGE,
    AVERAGE_WORDS,
    BETWEEN,
    BETWEEN_AVERAGES,
    Estimand,
    Findings,
    Moments,
    smoothed_name,
)
from dmlcont.inference.moments import as_risks, moments_of
from dmlcont.inference.parts import gather_parts
from dmlcont.inference.predictors import find_predictors
from dmlcont.inference.smoothed import with_smoothed
from dmlcont.methods import Method
from dmlcont.plan import Plan


@quiet_single_thread()
def estimate(
    design: Design, plan: Plan, method: Method, models: Models, nuisances: Nuisances, run: Run
) -> Findings:
    """Estimate for everyone, and then for each group."""
    count = 1 + (len(design.groups.levels) if design.groups else 0)
    run.progress.begin("Estimating", count * (STEPS + len(design.treatments)), 1)
    predictors, threads = find_predictors(design), run.threads(default=1)

    def analyse(populations: list[Population]) -> tuple[list[Analysis], list[Findings]]:
        within = nuisances.residuals[0].within if nuisances.residuals else None
        if len(populations) > 1:
            within = Within(design, models.is_floored, by_group=True)
        built = gather_parts(populations, method, nuisances, within)
        analyses = [Analysis(each, method, nuisances, predictors, run.progress) for each in built]
        found = [analysis.findings() for analysis in analyses]
        return analyses, with_least_squares(found, populations, within)

    (findings,), _ = with_smoothed(*analyse([Population.everyone(design, plan, threads)]))
    findings = replace(findings, bends=find_bends(design, nuisances, findings))
    if design.groups is None:
        return findings
    analyses, groups = analyse(Population.groups(design, plan, threads))
    findings.estimands[BETWEEN] = between = _between(analyses, groups)
    if all(AVERAGE in group.estimands for group in groups):
        findings.estimands[BETWEEN_AVERAGES] = _between_averages(analyses, groups)
    groups, smoothed = with_smoothed(analyses, groups, between)
    if smoothed:
        findings.estimands[smoothed_name(BETWEEN)] = smoothed
    return replace(findings, groups=tuple(groups))


def _between(analyses: list[Analysis], groups: list[Findings]) -> Estimand:
    """Stack the groups' influences, since clusters and fixed effects may span the groups."""
    blank = np.concatenate([analysis.blank for analysis in analyses])

    def joint(form: Form) -> Moments:
        return analyses[0].moments(
            analyses[0].sampling, blank, *(each.at(form) for each in analyses)
        )[0]

    corrected = joint("corrected")
    if analyses[0].design.binary:
        corrected = as_risks(corrected, np.concatenate([g.diagnostics.ess for g in groups]))
    curves = [group.curve for group in groups]
    reliable = np.concatenate([curve.reliable for curve in curves])
    widths = np.vstack([curve.bandwidth for curve in curves])
    return Estimand("group and dose", corrected, joint("conventional"), reliable, widths)


def _between_averages(analyses: list[Analysis], groups: list[Findings]) -> Estimand:
    values = np.concatenate([group.estimands[AVERAGE].corrected.values for group in groups])
    blank = np.where(np.isnan(values), np.nan, 1.0)
    joint = moments_of(analyses[0].sampling, blank, *(each.average for each in analyses))
    reliable = np.concatenate([group.estimands[AVERAGE].reliable for group in groups])
    widths = np.empty((len(reliable), 0))
    return Estimand("other", joint, joint, reliable, widths, method=AVERAGE_WORDS["method"])

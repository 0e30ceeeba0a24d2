"""Warnings about what the data can support: the number, the consequence and the remedy."""

from collections.abc import Iterator

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.workers import quiet_single_thread
from dmlcont.data import Design
from dmlcont.inference.diagnostics import MAX_FLOORED, MIN_ESS
from dmlcont.inference.findings import Findings
from dmlcont.inference.sample_cautions import sample_cautions
from dmlcont.plan import Plan

MIN_EVENTS = 5


@quiet_single_thread()
def cautions(design: Design, plan: Plan, models: Models, findings: Findings) -> list[str]:
    """Return the text of each warning that the fit calls for."""
    return [
        *design.notes,
        *_thin_data(design, findings),
        *_mass_points(design, plan, findings),
        *_rare_events(design, findings),
        *_wide_bandwidths(design, plan),
        *sample_cautions(design, plan),
        *_no_cross_fitting(design, models),
    ]


def _name(design: Design, grid: Floats, chosen: Bools) -> str:
    """Name some doses of the grid: "hours=1800, 2000"."""
    joint = len(design.treatments) > 1
    wrap = "({})".format if joint else str
    doses = [wrap(", ".join(f"{value:.10g}" for value in dose)) for dose in grid[chosen]]
    if len(doses) > 6:
        doses = [*doses[:3], "...", f"{doses[-1]} ({len(doses)} doses)"]
    return f"{wrap(', '.join(design.treatments))}={', '.join(doses)}"


def _thin_data(design: Design, findings: Findings) -> Iterator[str]:
    grid, found = findings.grid, findings.diagnostics
    empty = np.isnan(findings.curve.corrected.values)
    if empty.any():
        yield (
            f"Too few rows near {_name(design, grid, empty)}: the observed doses have a gap "
            f"there, on one side or both (as few as {found.n_local[empty].min()} rows in the "
            "kernel window), so the estimates are NaN. "
            "Drop these doses from the grid, or widen the bandwidth; see fit.diagnostics."
        )
    if (poor := ~empty & (found.floored > MAX_FLOORED)).any():
        yield (
            f"Poor overlap at {_name(design, grid, poor)}: up to {found.floored[poor].max():.0%} "
            "of rows have almost no chance of these doses, so the estimates there lean on "
            "extrapolation and their intervals may be too narrow. Narrow the grid; see "
            "fit.diagnostics."
        )
    if (few := ~empty & (found.ess < MIN_ESS)).any():
        yield (
            f"Few rows near {_name(design, grid, few)}: the effective sample size is as low as "
            f"{found.ess[few].min():.0f}, so the intervals there may be too narrow. Narrow the "
            "grid, or widen the bandwidth; see fit.diagnostics."
        )


def _mass_points(design: Design, plan: Plan, findings: Findings) -> Iterator[str]:
    bandwidth = findings.curve.bandwidth * plan.scale.derivative(plan.grid)
    if heaps := plan.near_mass_points(bandwidth):
        listed = " and ".join(
            f"{p.share:.0%} of rows have {design.treatments[p.treatment]}={p.value:.10g}"
            for p, _ in heaps
        )
        near = np.logical_or.reduce([near for _, near in heaps])
        yield (
            f"Mass point: {listed}, inside the kernel window at {_name(design, plan.grid, near)}. "
            "The method assumes a continuous dose, so the estimates there may be biased. Keep the "
            "grid away from it, or analyse those rows as a group of their own."
        )


def _rare_events(design: Design, findings: Findings) -> Iterator[str]:
    values, counts = np.unique(design.outcome, return_counts=True)
    unusual = len(design.outcome) - counts.max()
    expected = findings.diagnostics.n_local * unusual / len(design.outcome)
    # Where rows themselves are few, that has a warning of its own.
    rare = (expected < MIN_EVENTS) & (findings.diagnostics.ess >= MIN_ESS)
    if rare.any():
        yield (
            f"Rare events: {design.outcome_name} differs from {values[counts.argmax()]:g} in only "
            f"{unusual} rows, which leaves fewer than {MIN_EVENTS} near "
            f"{_name(design, findings.grid, rare)}. The intervals there may be far too narrow. "
            "Widen the bandwidth, or use more data."
        )


def _wide_bandwidths(design: Design, plan: Plan) -> Iterator[str]:
    spans = np.ptp(design.dose, axis=0)
    for name, width, span in zip(design.treatments, plan.smoothing.bandwidth, spans, strict=True):
        if width > span:
            yield (
                f"The bandwidth {width:g} is wider than the whole range of {name}, {span:.4g}, so "
                "the learner's bias is not removed, and the intervals are too narrow. Give it in "
                f"the units of {name} as written, or leave it out."
            )


def _no_cross_fitting(design: Design, models: Models) -> Iterator[str]:
    single = design.folds == 1 if isinstance(design.folds, int) else not design.folds.any()
    flexible = [learner.name for learner in models.in_use if learner.overfits]
    if single and flexible:
        yield (
            f"With folds=1 the learner {flexible[0]} predicts the rows that it was fitted on. It "
            "can overfit them, which biases the estimates and makes the intervals too narrow. "
            "Use folds=5."
        )

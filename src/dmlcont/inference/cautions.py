"""Warnings about what the data can support: the number, the consequence and the remedy."""

from collections.abc import Iterator

import numpy as np

from dmlcont.arrays import Bools, Floats, moments, row_blocks
from dmlcont.design import Design
from dmlcont.inference.diagnostics import MAX_FLOORED, MIN_ESS
from dmlcont.inference.findings import Findings
from dmlcont.inference.mass_points import mass_points
from dmlcont.options import Models
from dmlcont.plan import Plan

FEW_CLUSTERS = 30
EXACT_R2 = 0.95


def cautions(design: Design, plan: Plan, models: Models, findings: Findings) -> list[str]:
    """Return the text of each warning that the fit calls for."""
    return [
        *_thin_data(design, findings),
        *_mass_points(design, plan, findings),
        *_determined_doses(design),
        *_few_clusters(design),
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
    if heaps := list(mass_points(design, plan, bandwidth)):
        listed = " and ".join(
            f"{p.share:.0%} of rows have {p.treatment}={p.value:.10g}" for p in heaps
        )
        near = np.logical_or.reduce([heap.near for heap in heaps])
        yield (
            f"Mass point: {listed}, inside the kernel window at {_name(design, plan.grid, near)}. "
            "The method assumes a continuous dose, so the estimates there may be biased. Keep the "
            "grid away from it, or analyse those rows as a group of their own."
        )


def _few_clusters(design: Design) -> Iterator[str]:
    if design.cluster is not None and (count := design.cluster.max() + 1) < FEW_CLUSTERS:
        yield (
            f"Only {count} clusters: with fewer than {FEW_CLUSTERS}, cluster-robust standard "
            "errors are too small, and the intervals too narrow. Cluster at a finer level if the "
            "design allows it, or read the intervals as optimistic."
        )


def _determined_doses(design: Design) -> Iterator[str]:
    n_rows, n_covariates = design.covariates.shape
    if not 0 < n_covariates < n_rows / 2:  # with more, only the overlap warning can tell
        return
    ones = np.ones(n_rows)
    (x_centre, x_spread), (centre, spread) = (
        moments(a, ones) for a in (design.covariates, design.dose)
    )
    gram, cross = 1e-8 * np.eye(n_covariates), np.zeros((n_covariates, len(centre)))
    for rows in row_blocks(n_rows, min(n_covariates, 512)):
        x = (design.covariates[rows] - x_centre) / x_spread
        gram += x.T @ x / n_rows
        cross += x.T @ ((design.dose[rows] - centre) / spread) / n_rows
    unexplained = 1 - (cross * np.linalg.solve(gram, cross)).sum(axis=0)
    adjusted = 1 - unexplained * (n_rows - 1) / (n_rows - n_covariates - 1)
    for name, r2 in zip(design.treatments, adjusted, strict=True):
        if r2 > EXACT_R2:
            yield (
                f"The covariates predict {name} almost exactly (R² = {r2:.3f}), so little is left "
                "to identify its effect, and the curve is mostly extrapolation. Remove any "
                "covariate that is a part of the dose, or a consequence of it."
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

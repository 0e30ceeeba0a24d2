"""The smoothed curve and its slope, from the usual curve at more doses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimators import Linearised
from dmlcont.estimators.penalised import PenalisedSpline
from dmlcont.inference.analysis import Analysis
from dmlcont.inference.bandwidths import fine_bandwidth
from dmlcont.inference.findings import CURVE, Estimand, Findings, Moments, slope_name, smoothed_name
from dmlcont.inference.linear_maps import combine_moments
from dmlcont.inference.moments import as_risks, moments_of
from dmlcont.inference.support import has_support
from dmlcont.inference.turns import find_turns

LEAST_NODES = 6  # distinct doses: a cubic for their errors, and two to spare
MOST_OUTSIDE = 6  # of the grid's doses beyond the fine ones, which the spline is fitted to as well


@dataclass(frozen=True)
class _Nodes:
    """One population's estimates at the fine doses, and at the grid's doses that those miss."""

    estimates: list[Linearised]
    places: Floats  # (k,) on the smoothing scale
    blank: Floats  # (k,) NaN where a window is empty
    sizes: Floats  # (k,) the windows' rows
    apart: Ints  # the grid's heaps that stay as they are, which come last


@dataclass(frozen=True)
class _Map:
    """Some estimates as weights on the nodes', with the doubt that smoothing adds."""

    weights: Floats  # (m, k)
    doubt: Floats  # (m, m)

    def of(self, nodes: Moments, known: Bools) -> Moments:
        found, blank = combine_moments(nodes, self.weights), np.where(known, 1.0, np.nan)
        covariance = (found.covariance + self.doubt) * np.outer(blank, blank)
        return Moments(found.values * blank, covariance, found.df)


def with_smoothed(
    analyses: Sequence[Analysis], found: Sequence[Findings], between: Estimand | None = None
) -> tuple[list[Findings], Estimand | None]:
    """Add them to each population's findings; and smooth any groups' curves end to end."""
    from scipy.linalg import block_diag

    first = analyses[0]
    if first.plan.fine is None or not first.curve.method.smooths:
        return list(found), None
    nodes = [_nodes(analysis) for analysis in analyses]
    blank = np.concatenate([each.blank for each in nodes])
    joint = moments_of(first.origin.sampling, blank, *(e for n in nodes for e in n.estimates))
    if first.design.binary:
        joint = as_risks(joint, np.concatenate([each.sizes for each in nodes]))
    ends, curves, added = np.cumsum([0, *(len(each.places) for each in nodes)]), [], []
    for k, (analysis, findings) in enumerate(zip(analyses, found, strict=True)):
        own = combine_moments(joint, np.eye(ends[-1])[ends[k] : ends[k + 1]])
        findings = replace(findings, turns=find_turns(analysis.plan, nodes[k].places, own))
        if (maps := _maps(analysis, nodes[k], own)) is None:
            added.append(findings)
            continue
        curves.append(maps[0])
        widths = analysis.bandwidth / analysis.stretch
        widths[nodes[k].apart] = np.nan
        curve = _estimand(findings.curve, maps[0], own, first.design.binary)
        slope = _estimand(findings.estimands[slope_name(0)], maps[1], own, False)
        smoothed = {CURVE: replace(curve, bandwidth=widths), slope_name(0): slope}
        more = {smoothed_name(name): each for name, each in smoothed.items()}
        added.append(replace(findings, estimands=findings.estimands | more))
    if between is None or len(curves) < len(analyses):
        return added, None
    stacked = _Map(block_diag(*(c.weights for c in curves)), block_diag(*(c.doubt for c in curves)))
    widths = np.vstack([each.estimands[smoothed_name(CURVE)].bandwidth for each in added])
    return added, replace(_estimand(between, stacked, joint, first.design.binary), bandwidth=widths)


def _nodes(analysis: Analysis) -> _Nodes:
    curve, plan, population = analysis.curve, analysis.plan, analysis.curve.population
    assert plan.fine
    widths = fine_bandwidth(curve, analysis.bandwidth)
    supported, fine = has_support(population, plan.fine, widths), plan.points[plan.fine, 0]
    grid, known = plan.points[plan.curve, 0], ~np.isnan(analysis.blank)
    is_apart = np.isin(plan.grid[:, 0], [point.value for point in plan.mass_points if point.apart])
    low, high = fine[supported].min(initial=np.inf), fine[supported].max(initial=-np.inf)
    outside = np.flatnonzero(known & ~is_apart & ((grid < low) | (grid > high)))
    if len(outside) > MOST_OUTSIDE:
        spread = np.linspace(0, len(outside) - 1, MOST_OUTSIDE).round().astype(int)
        outside = outside[np.argsort(grid[outside])][spread]
    apart = np.flatnonzero(known & is_apart)
    rows = np.r_[outside, apart]
    each = [(plan.fine, widths), *((slice(k, k + 1), analysis.bandwidth[[k]]) for k in rows)]
    sizes = np.zeros(len(fine))
    if analysis.design.binary:
        sizes[:] = population.at_each(lambda *at: len(population.near(*at).rows), plan.fine, widths)
    return _Nodes(
        [analysis.origin.lifted(curve.at(*at, "corrected")) for at in each],
        np.r_[fine, grid[rows]],
        np.r_[np.where(supported, 1.0, np.nan), np.ones(len(rows))],
        np.r_[sizes, analysis.diagnostics.ess[rows]],
        apart,
    )


def _maps(analysis: Analysis, nodes: _Nodes, moments: Moments) -> tuple[_Map, _Map] | None:
    """Fit the spline, and return the maps to the grid's curve and slope."""
    count, grid = len(nodes.places), analysis.plan.points[analysis.plan.curve, 0]
    heaps = np.arange(count - len(nodes.apart), count)
    used = np.setdiff1d(np.flatnonzero(moments.errors > 0), heaps)
    if len(np.unique(nodes.places[used])) < LEAST_NODES:
        return None
    spline = PenalisedSpline.through(
        nodes.places[used], moments.values[used], moments.covariance[np.ix_(used, used)]
    )
    of_nodes = spline.weights @ np.eye(count)[used]
    level, slope = spline.at(grid), spline.at(grid, 1) * analysis.stretch
    level[nodes.apart] = 0
    weights = level @ of_nodes
    weights[nodes.apart, heaps] = 1
    level, weights = (analysis.origin.measured(each, analysis.blank) for each in (level, weights))
    return (
        _Map(weights, level @ spline.doubt @ level.T),
        _Map(slope @ of_nodes, slope @ spline.doubt @ slope.T),
    )


def _estimand(usual: Estimand, smoother: _Map, nodes: Moments, is_risk: bool) -> Estimand:
    """Replace the estimates. A dose keeps its marks, and stays blank if it had no data."""
    found = smoother.of(nodes, ~np.isnan(usual.corrected.values))
    if is_risk:
        found = replace(found, values=np.clip(found.values, 0, 1))
    return replace(usual, corrected=found, bias_scale=None, spread=None)

"""The smoothed curve and its slope, and whether the curve changes course beyond the grid.

Both come from the usual curve at more doses, and both are ours.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.curve.analysis import Analysis
from dmlcont.estimands.curve.bandwidths import fine_bandwidth
from dmlcont.estimands.curve.findings import CURVE, CurveFindings, smoothed_name
from dmlcont.estimands.curve.penalised import PenalisedSpline
from dmlcont.estimands.curve.relative_slopes import other_slope, slope_names
from dmlcont.estimands.curve.windows import has_support
from dmlcont.inference import Linearised, Moments, as_risks, combine_moments, moments_of
from dmlcont.plan import Plan
from dmlcont.results import Quantity

LEAST_NODES = 6  # distinct doses: a cubic for their errors, and two to spare
MOST_OUTSIDE = 6  # of the grid's doses beyond the fine ones, which the spline is fitted to as well

TURN_LEVEL = 1e-3  # for each of about ten doses in the tails
STEEPER = 2.5  # times the grid's last slope; a parabola's tail is at most twice as steep


@dataclass(frozen=True)
class _Nodes:
    """One population's estimates at the fine doses, and at the grid's doses that those miss."""

    estimates: list[Linearised]
    places: Floats  # (k,) on the smoothing scale
    nan_mask: Floats  # (k,) NaN where a window is empty
    sizes: Floats  # (k,) the windows' rows
    apart: Ints  # the grid's heaps that stay as they are, which come last


@dataclass(frozen=True)
class _LinearMap:
    """Some estimates as weights on the nodes', with the covariance that smoothing adds."""

    weights: Floats  # (m, k)
    smoothing_covariance: Floats  # (m, m)

    def of(self, nodes: Moments, known: Bools) -> Moments:
        found = combine_moments(nodes, self.weights)
        return replace(found, covariance=found.covariance + self.smoothing_covariance).only(known)


def with_smoothed(
    analyses: Sequence[Analysis], found: Sequence[CurveFindings], between: Quantity | None = None
) -> tuple[list[CurveFindings], Quantity | None]:
    """Add both to each population's findings; and smooth any groups' curves end to end."""
    from scipy.linalg import block_diag

    first = analyses[0]
    if first.plan.fine is None or not first.curve.method.smooths:
        return list(found), None
    nodes = [_nodes(analysis) for analysis in analyses]
    nan_mask = np.concatenate([each.nan_mask for each in nodes])
    joint = moments_of(first.reference.sampling, nan_mask, *(e for n in nodes for e in n.estimates))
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
        widths = analysis.bandwidth / analysis.jacobian
        widths[nodes[k].apart] = np.nan
        curve = _quantity(findings.curve, maps[0], own, first.design.binary)
        name, other = slope_names(0, curve.in_logs)
        slope = _quantity(findings.quantities[name], maps[1], own, False)
        smoothed = {CURVE: replace(curve, bandwidth=widths), name: slope}
        if other in findings.quantities:
            both = maps[2].of(own, ~np.isnan(np.r_[curve.corrected.values, slope.corrected.values]))
            changed = other_slope(both, slope.corrected, curve.in_logs)
            smoothed[other] = replace(findings.quantities[other], corrected=changed)
        more = {smoothed_name(name): each for name, each in smoothed.items()}
        added.append(replace(findings, quantities=findings.quantities | more))
    if between is None or len(curves) < len(analyses):
        return added, None
    stacked = _LinearMap(
        block_diag(*(c.weights for c in curves)),
        block_diag(*(c.smoothing_covariance for c in curves)),
    )
    widths = np.vstack([each.quantities[smoothed_name(CURVE)].bandwidth for each in added])
    return added, replace(_quantity(between, stacked, joint, first.design.binary), bandwidth=widths)


def _nodes(analysis: Analysis) -> _Nodes:
    curve, plan, population = analysis.curve, analysis.plan, analysis.curve.population
    assert plan.fine
    widths = fine_bandwidth(curve, analysis.bandwidth)
    supported, fine = has_support(population, plan.fine, widths), plan.points[plan.fine, 0]
    grid, known = plan.points[plan.curve, 0], ~np.isnan(analysis.nan_mask)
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
        estimates=[analysis.reference.with_its_error(curve.at(*at, "corrected")) for at in each],
        places=np.r_[fine, grid[rows]],
        nan_mask=np.r_[np.where(supported, 1.0, np.nan), np.ones(len(rows))],
        sizes=np.r_[sizes, analysis.diagnostics.ess[rows]],
        apart=apart,
    )


def _maps(
    analysis: Analysis, nodes: _Nodes, moments: Moments
) -> tuple[_LinearMap, _LinearMap, _LinearMap] | None:
    """Fit the spline, and return the maps to the grid's curve, to its slope, and to both."""
    count, grid = len(nodes.places), analysis.plan.points[analysis.plan.curve, 0]
    heaps = np.arange(count - len(nodes.apart), count)
    used = np.setdiff1d(np.flatnonzero(moments.errors > 0), heaps)
    if len(np.unique(nodes.places[used])) < LEAST_NODES:
        return None
    spline = PenalisedSpline.through(
        nodes.places[used], moments.values[used], moments.covariance[np.ix_(used, used)]
    )
    of_nodes = spline.weights @ np.eye(count)[used]
    level, slope = spline.at(grid), spline.at(grid, 1) * analysis.jacobian
    level[nodes.apart] = 0
    weights = level @ of_nodes
    weights[nodes.apart, heaps] = 1
    level, weights = (
        analysis.reference.measured(each, analysis.nan_mask) for each in (level, weights)
    )
    both = np.vstack([level, slope])
    return (
        _LinearMap(weights, level @ spline.smoothing_covariance @ level.T),
        _LinearMap(slope @ of_nodes, slope @ spline.smoothing_covariance @ slope.T),
        _LinearMap(
            np.vstack([weights, slope @ of_nodes]), both @ spline.smoothing_covariance @ both.T
        ),
    )


def _quantity(
    unsmoothed: Quantity, smoother: _LinearMap, nodes: Moments, is_risk: bool
) -> Quantity:
    """Replace the estimates. A dose keeps its marks, and stays blank if it had no data."""
    found = smoother.of(nodes, ~np.isnan(unsmoothed.corrected.values))
    if is_risk:
        found = replace(found, values=np.clip(found.values, 0, 1))
    return replace(unsmoothed, corrected=found, bias_scale=None, spread=None, bias_allowance=1.0)


def find_turns(plan: Plan, places: Floats, nodes: Moments) -> tuple[str, ...]:
    """Say whether the curve changes course "below" the grid and "above" it, at the fine doses."""
    assert plan.fine
    fine = np.arange(len(places)) < len(plan.points[plan.fine])
    known, grid = np.flatnonzero(fine & (nodes.errors > 0)), plan.points[plan.curve, 0]
    grid = grid[~np.isin(plan.grid[:, 0], plan.scale.axes[0].jumps)]
    if not (plan.default_grid and len(known) and len(grid) > 1):
        return ()
    found = []
    for side, end, sign in (("below", grid.min(), -1), ("above", grid.max(), 1)):
        last = (end, end - sign * np.ptp(grid) / 3)
        edge, inner = (known[np.abs(places[known] - place).argmin()] for place in last)
        tail = [k for k in known.tolist() if sign * (places[k] - end) > 0 and k != edge != inner]
        # A curve that is straight on either scale keeps its course.
        scales = places, plan.scale.axes[0].inverse(places)
        if any(all(_turns(nodes, doses, inner, edge, k) for doses in scales) for k in tail):
            found.append(side)
    return tuple(found)


def _turns(nodes: Moments, doses: Floats, inner: int, edge: int, tail: int) -> bool:
    """Say whether the curve moves from the edge to the tail, and not as its last slope implies."""
    unit = np.eye(len(doses))
    change = unit[tail] - unit[edge]
    implied = (
        (unit[edge] - unit[inner]) * (doses[tail] - doses[edge]) / (doses[edge] - doses[inner])
    )
    found = combine_moments(nodes, np.array([change, change - implied]))
    is_clear = np.all(
        2 * stdtr(found.df.clip(max=1e6), -np.abs(found.values) / found.errors) < TURN_LEVEL
    )
    moved, expected = found.values[0], found.values[0] - found.values[1]
    return bool(is_clear and (moved * expected < 0 or abs(moved) > STEEPER * abs(expected)))

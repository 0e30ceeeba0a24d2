"""Whether the curve changes course in a tail that the default grid leaves out."""

import numpy as np
from scipy.special import stdtr

from dmlcont.arrays import Floats
from dmlcont.inference.findings import Moments
from dmlcont.inference.linear_maps import combine_moments
from dmlcont.plan import Plan

LEVEL = 1e-3  # for each of about ten doses in the tails
STEEPER = 2.5  # times the grid's last slope; a parabola's tail is at most twice as steep


def find_turns(plan: Plan, places: Floats, nodes: Moments) -> tuple[str, ...]:
    """Say whether it does "below" the grid, and "above" it, from estimates at the fine doses."""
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
        2 * stdtr(found.df.clip(max=1e6), -np.abs(found.values) / found.errors) < LEVEL
    )
    moved, expected = found.values[0], found.values[0] - found.values[1]
    return bool(is_clear and (moved * expected < 0 or abs(moved) > STEEPER * abs(expected)))

"""A dose with so few values that each is estimated from its own rows, and nothing is smoothed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import Design
from dmlcont.errors import DataError
from dmlcont.language import literal
from dmlcont.plan.grid import is_wide, make_grid
from dmlcont.plan.mass_points import MassPoint
from dmlcont.plan.smoothing import Smoothing, SmoothingOptions


def arms(dose: Floats) -> tuple[MassPoint, ...]:
    """Make a mass point of every value, however few rows it has."""
    values, counts = np.unique(dose, return_counts=True)
    each = zip(values.tolist(), (counts / len(dose)).tolist(), strict=True)
    return tuple(MassPoint(value, share, heap=True, end="", apart=False) for value, share in each)


def grid_of_arms(design: Design, grid: Any, mass_points: Sequence[MassPoint]) -> Floats:
    """Return all the arms, or those that the user's grid names."""
    values = [point.value for point in mass_points]
    if grid is None or is_wide(grid):
        return np.array(values)[:, None]
    points = make_grid(design, grid, mass_points)
    if len(others := np.setdiff1d(points, values)):
        raise DataError(
            f"grid has {design.treatments[0]}={others[0]:.6g}, which no row has. A dose with so "
            f"few values is estimated only at those: {literal(values)}."
        )
    return points


def without_smoothing(design: Design, options: SmoothingOptions, own_density: bool) -> Smoothing:
    """Refuse the options that only a continuous dose has a use for."""
    if own_density:
        raise ValueError(
            f"{design.treatments[0]} has so few values that each has a probability, and no "
            "density. Leave density out."
        )
    bandwidth, scale = options.bandwidth, options.dose_scale
    given = {
        "bandwidth": not (isinstance(bandwidth, str) and bandwidth == "auto"),
        "kernel": options.kernel != SmoothingOptions.kernel,
        "step": options.step is not None,
        "dose_scale": not (isinstance(scale, str) and scale in ("auto", "linear")),
    }
    if unused := [name for name, is_given in given.items() if is_given]:
        raise ValueError(
            f"{design.treatments[0]} has so few values that each is estimated from its own rows. "
            f"Nothing is smoothed, so leave out {' and '.join(unused)}."
        )
    unset, floor = np.full(1, np.nan), float(options.density_floor)
    return Smoothing(
        rule="rule_of_thumb",
        bandwidth=unset,
        step=unset,
        kernel=options.kernel,
        scales=("linear",),
        density_floor=floor,
    )

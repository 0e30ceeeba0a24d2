"""The doses at which to estimate."""

from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, quantiles
from dmlcont.design.design import Design


def make_grid(design: Design, grid: Any) -> Floats:
    """Return the grid's doses as an array (m, d), in the units of the formula."""
    if isinstance(grid, pd.DataFrame):
        return grid[list(design.treatments)].to_numpy(dtype=float)
    if grid is None:
        count = 15 if len(design.treatments) == 1 else 5
        axes = [
            np.linspace(*quantiles(t, [0.1, 0.9], design.weights), count) for t in design.dose.T
        ]
    elif isinstance(grid, dict):
        axes = [np.ravel(grid[name]) for name in design.treatments]
    else:
        axes = [np.ravel(grid)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes)).astype(float)

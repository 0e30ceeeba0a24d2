"""The dose's distribution, in bins that give away no row's value."""

import numpy as np

from dmlcont.arrays import Floats, quantiles
from dmlcont.inference.findings import Histogram

BINS = 30


def histogram(dose: Floats, grid: Floats, weights: Floats) -> Histogram:
    """Bin one treatment over its central 98% and the grid, with round edges."""
    low, high = quantiles(dose, [0.01, 0.99], weights)
    low, high = min(low, grid.min()), max(high, grid.max())
    if low == high:
        low, high = dose.min(), dose.max()
    # No narrower than a rounded dose's spacing, which would leave every other bin empty.
    distinct = np.unique(dose)
    spacing = float(np.median(np.diff(distinct))) if len(distinct) > 1 else high - low or 1.0
    rough = max((high - low) / BINS, spacing * (1 - 1e-9))
    unit = 10 ** np.floor(np.log10(rough))
    width = unit * next(m for m in (1, 2, 5, 10) if m * unit >= rough)
    # Bins of a rounded dose are centred on its values, or on the runs of them that they hold.
    rounded = width < 12 * spacing and np.allclose(distinct / spacing, np.round(distinct / spacing))
    shift = spacing / 2 * rounded
    edges = width * np.arange(np.floor(low / width), np.floor(high / width) + 2) - shift
    mass, _ = np.histogram(dose + 1e-9 * width, edges, weights=weights)
    return Histogram(edges, mass / weights.sum())

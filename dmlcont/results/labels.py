"""Names for doses, such as ``hours=400`` and ``price=2, income=30``."""

from collections.abc import Sequence

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data.rounding import are_same


def dose_labels(treatments: Sequence[str], grid: Floats) -> tuple[str, ...]:
    """Name each row of the grid. Different doses get different names."""
    columns = [
        [f"{name}={text}" for text in dose_texts(doses)]
        for name, doses in zip(treatments, grid.T, strict=True)
    ]
    return tuple(", ".join(parts) for parts in zip(*columns, strict=True))


def dose_texts(doses: Floats) -> list[str]:
    """Write one treatment's doses to six digits, or as many more as tell neighbours apart."""
    distinct, position = np.unique(doses, return_inverse=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])
    texts = [_write(float(dose), gap) for dose, gap in zip(distinct, nearest, strict=True)]
    return [texts[i] for i in position]


def _write(dose: float, gap: float) -> str:
    # Where np.arange(-0.3, 0.4, 0.1) means zero, it gives 5.6e-17.
    if dose == 0 or (np.isfinite(gap) and abs(dose) < 1e-12 * gap):
        return "0"
    whole_digits = min(len(str(int(abs(dose)))), 15)
    for digits in range(max(6, whole_digits), 18):
        rounded = float(f"{dose:.{digits}g}")
        if abs(rounded - dose) <= gap / 100:
            break
    return repr(rounded).removesuffix(".0")


def find_dose(grid: Floats, point: Floats) -> int | None:
    """Return the row of the grid that a dose stands for, if any."""
    if (same := (grid == point).all(axis=1)).any():
        return int(same.argmax())
    # A dose may be typed as it is printed, or differ from the grid's by rounding error.
    printed = np.array([dose_texts(doses) for doses in grid.T], dtype=float).T
    rounding = 1e-9 * np.ptp(grid, axis=0) + 1e-15 * np.abs(point)
    spreads = [np.ptp(doses) or np.inf for doses in grid.T]
    near = [are_same(*each) for each in zip(grid.T, point, spreads, strict=True)]
    close = ((printed == point) | (np.abs(grid - point) <= rounding) | np.transpose(near)).all(1)
    gaps = np.where(close, np.abs(grid - point).sum(axis=1), np.inf)
    return int(gaps.argmin()) if close.any() else None

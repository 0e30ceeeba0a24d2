"""Doses that differ only by rounding, as 0.8 does between single and double precision."""

import numpy as np

from dmlcont.arrays import Floats, Ints

SINGLE = 2.0**-21  # relative; a few roundings in single precision, which is Stata's default
# Of the doses' spread. Far from zero, as in a date, single precision is coarser than real changes.
NEGLIGIBLE = 1e-4
SMEAR = 1e-3  # of a dose, and of the spread: what a difference of terms 1,000 times as large loses
LEAST_HEAP = 0.01  # of the rows
DIGITS = 6  # that single precision keeps of any number that was typed
SAME_DOSE = 1e-9  # a relative difference that is rounding error


def without_rounding(dose: Floats) -> Floats:
    """Give one value to rows whose doses differ only by rounding. Doses without ties stay."""
    values, codes, counts = np.unique(dose, return_inverse=True, return_counts=True)
    if len(values) in (1, len(dose)):
        return dose
    merged = _as_typed(_around_zero(values), counts > 1)
    spread = float(dose.std())
    runs = np.r_[0, np.cumsum(~are_same(merged[1:], merged[:-1], spread))]
    # A run's commonest value stands for it, unless one of them is a short decimal.
    order = np.lexsort((-counts, merged != _short(merged), runs))
    leader = merged[order[np.unique(runs[order], return_index=True)[1]]][runs]
    # Close neighbours without ties, or a long chain of them, are a dense continuous dose.
    shared = np.bincount(runs, counts > 1)[runs] > 0
    merged = np.where(shared & are_same(merged, leader, spread), leader, merged)
    merged = _unsmeared(merged, counts, spread)
    return dose if np.array_equal(merged, values) else merged[codes]


def single_labels(labels: Floats) -> Floats:
    """Give one value to a label such as 36.1 and its copy in single precision."""
    with np.errstate(over="ignore"):
        singles = labels.astype(np.float32).astype(float)
    twinned = (singles != labels) & (singles % 1 != 0) & np.isin(singles, labels)
    images, counts = np.unique(singles[twinned], return_counts=True)
    return np.where(np.isin(singles, images[counts == 1]), singles, labels)


def are_same(first: Floats, second: Floats, spread: float) -> np.ndarray:
    """Say which pairs of doses differ only by rounding. Two whole numbers never do."""
    size = np.maximum(np.abs(first), np.abs(second))
    slack = np.minimum(SINGLE * size, NEGLIGIBLE * spread) + 1e-15 * size
    whole = (first % 1 == 0) & (second % 1 == 0)
    return np.abs(first - second) <= np.where(whole, 0, slack)


def snapped(points: Floats, doses: Floats, spread: float) -> Floats:
    """Replace each point by the one of some sorted doses that it differs from only by rounding."""
    if not len(doses):
        return points
    nearest = doses[np.searchsorted((doses[1:] + doses[:-1]) / 2, points)]
    # Arithmetic that should give zero leaves an error the size of its terms' rounding.
    others = np.abs(doses[doses != 0])
    least = min(spread, others.min(initial=np.inf))
    is_zero = (nearest == 0) & (np.abs(points) <= SINGLE * least)
    # Nobody can type a computed dose, such as a log, and its error may be that of larger terms.
    computed = (nearest != _short(nearest)) & (nearest % 1 != 0)
    is_near = computed & (np.abs(points - nearest) <= _smear(nearest, spread))
    return np.where(is_zero | is_near | are_same(points, nearest, spread), nearest, points)


def _smear(values: Floats, spread: float) -> Floats:
    return SMEAR * np.minimum(np.abs(values), spread)


def _unsmeared(values: Floats, counts: Ints, spread: float) -> Floats:
    """Gather a heap that a difference of larger numbers in single precision has spread out.

    That leaves three or more tied values, which lie very close and hold many rows between them.
    """
    tied = np.flatnonzero((counts > 1) & (values != _short(values)) & (values % 1 != 0))
    starts = np.flatnonzero(np.diff(values[tied], prepend=-np.inf) > _smear(values[tied], spread))
    sizes, found = np.diff(starts, append=len(tied)), values.copy()
    for start, size in zip(starts[sizes > 2], sizes[sizes > 2], strict=True):
        run = tied[start : start + size]
        low, high = values[run[[0, -1]]]
        if counts[run].sum() >= LEAST_HEAP * counts.sum() and high - low <= _smear(low, spread):
            rounded = (float(f"{values[run].mean():.{k}g}") for k in range(1, 18))
            slack = 3 * (high - low)
            near = (values >= low - slack) & (values <= high + slack)
            found[near] = next(value for value in rounded if abs(value - low) <= 2 * (high - low))
    return found


def _around_zero(values: Floats) -> Floats:
    """Make zero of what is left by a difference such as 0.1 + 0.2 − 0.3, far below any dose."""
    sizes = np.unique(np.abs(values))
    jumps = np.flatnonzero((sizes[:-2] > 0) & (sizes[:-2] < NEGLIGIBLE * sizes[1:-1]))
    jumps = jumps[sizes[jumps] < 2 * SINGLE * np.median(sizes[-len(sizes) // 2 :])]
    if not len(jumps):
        return values
    small = np.abs(values) <= sizes[jumps[-1]]
    # Tiny doses that somebody chose, such as 1e-9 and 1e-8 moles, are short decimals.
    chosen = np.all(values[small] == _short(values[small]))
    return values if chosen or np.mean(small) > 0.9 else np.where(small, 0.0, values)


def _as_typed(values: Floats, repeated: np.ndarray) -> Floats:
    """Read a repeated 0.800000012 as the 0.8 that single precision made it of."""
    short = _short(values)
    with np.errstate(over="ignore"):
        was_single = short.astype(np.float32) == values
    return np.where(repeated & was_single & (values % 1 != 0), short, values)


def _short(values: Floats) -> Floats:
    """Round to six significant digits."""
    places = DIGITS - 1 - np.floor(np.log10(np.maximum(np.abs(values), 1e-200)))
    scale = 10.0 ** np.abs(places)
    return np.where(places >= 0, np.round(values * scale) / scale, np.round(values / scale) * scale)

"""How much memory the predictions need, and when they are packed."""

from dmlcont.crossfit.models import Models
from dmlcont.data import Design
from dmlcont.densities import Density
from dmlcont.errors import DataError
from dmlcont.plan import Plan

MAX_BYTES = 16 * 10**9
PACKED_FROM = 2 * 10**7  # rows × points × repeats
MOST_PACKED = 1000  # points
PACKED_BYTES = 250  # about what a row's packed predictions and its residuals take


def packs(plan: Plan, models: Models, repeats: int) -> bool:
    """Say whether to pack: only where the estimator forgives a small error in either nuisance."""
    robust = models.needs.robust and plan.smoothing.density_floor > 0
    smooth = isinstance(models.density, Density) and not any(one.exact for one in models.in_use)
    large = len(plan.dose) * len(plan.points) * repeats > PACKED_FROM
    return robust and smooth and large and len(plan.points) <= MOST_PACKED


def check_size(design: Design, plan: Plan, models: Models, repeats: int) -> None:
    """Refuse a fit whose predictions would not fit in memory, before any is made."""
    n_rows, n_points = len(design.outcome), len(plan.points)
    a_row = 16 * n_points * repeats
    if packs(plan, models, repeats):
        a_row = min(a_row, PACKED_BYTES * repeats + 12 * len(plan.grid))
    if n_rows * a_row > MAX_BYTES:
        raise DataError(
            f"{n_rows:,} rows at {n_points:,} doses (the grid, its steps and the pilot grid) with "
            f"repeats={repeats} would need {1e-9 * n_rows * a_row:,.0f} GB of "
            f"predictions; the limit is {1e-9 * MAX_BYTES:.0f} GB. Use a shorter grid or "
            "fewer repeats."
        )

"""What the fixed effects, and the covariates' linear terms beside them, leave of a variable."""

import numpy as np

from dmlcont.arrays import Floats, mean_products, moments, row_blocks
from dmlcont.data import Design

ROWS_PER_CONTROL = 4
MAX_CONTROLS = 2000
MAX_CELLS = 2 * 10**8  # of the controls of all groups together
NOTHING = 1e-10  # a share of a variance that is rounding error


class Within:
    """Sweeps out a design's fixed effects. Without any, it leaves values as they are.

    With effects, least squares also takes out the covariates, unless they are very many. The
    learner is then left only their curvature, and a linear one gives the textbook estimator.
    """

    def __init__(self, design: Design, by_group: bool = False) -> None:
        self.effects, self.weights = design.effects, design.weights
        n_rows, n_covariates = design.covariates.shape
        self.controls, self.inflation = np.empty((n_rows, 0)), 1.0
        self.is_linear = False
        self.covariates: Floats | None = None  # swept
        if design.effects is None:
            return
        spread = moments(design.covariates, design.weights)[1]
        self.covariates = design.effects.sweep(design.covariates)
        columns = self.covariates / spread
        limit = min(n_rows // ROWS_PER_CONTROL, MAX_CONTROLS)
        if by_group and design.groups:
            n_groups = len(design.groups.levels)
            if n_covariates * n_groups <= min(limit, MAX_CELLS / n_rows):
                members = (design.groups.codes[:, None] == k for k in range(n_groups))
                each = [design.covariates / spread * member for member in members]
                columns = design.effects.sweep(np.hstack(each))
        if n_covariates <= limit:
            self.controls, self.is_linear = _orthonormal(columns, design.weights), True
        used = design.effects.degrees_used(design.clusters) + self.controls.shape[1]
        # Residuals are too small by the degrees of freedom that were fitted to these very rows.
        self.inflation = float(np.sqrt(n_rows / max(n_rows - used, 1)))

    def __call__(self, values: Floats) -> Floats:
        if self.effects is None:
            return values
        swept = self.effects.sweep(values)
        slopes = mean_products(self.controls, swept, self.weights) * self.weights.sum()
        for rows in row_blocks(*swept.shape):
            swept[rows] -= self.controls[rows] @ slopes
        return swept


def _orthonormal(columns: Floats, weights: Floats) -> Floats:
    sizes, directions = np.linalg.eigh(mean_products(columns, columns, weights) * weights.sum())
    kept = sizes > NOTHING * weights.sum()
    return columns @ (directions[:, kept] / np.sqrt(sizes[kept]))

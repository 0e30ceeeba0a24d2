"""What the fixed effects, and the covariates' linear terms beside them, leave of a variable."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, mean_products, moments, row_blocks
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
        self.covariates = self.controls = np.empty((n_rows, 0))  # swept
        self.whitening = np.empty((0, 0))  # makes the controls orthonormal
        self.inflation, self.is_linear = 1.0, False
        if design.effects is None:
            return
        spread = moments(design.covariates, design.weights)[1]
        columns = self.covariates = np.ascontiguousarray(design.effects.sweep(design.covariates))
        limit = min(n_rows // ROWS_PER_CONTROL, MAX_CONTROLS)
        if by_group and design.groups:
            n_groups = len(design.groups.levels)
            if n_covariates * n_groups <= min(limit, MAX_CELLS / n_rows):
                members = (design.groups.codes[:, None] == k for k in range(n_groups))
                each = [design.covariates * member for member in members]
                columns, spread = design.effects.sweep(np.hstack(each)), np.tile(spread, n_groups)
        if n_covariates <= limit:
            self.controls, self.is_linear = columns, True
            self.whitening = _whitening(columns, spread, design.weights)
        used = design.effects.degrees_used(design.clusters) + self.whitening.shape[1]
        # Residuals are too small by the degrees of freedom that were fitted to these very rows.
        self.inflation = float(np.sqrt(n_rows / max(n_rows - used, 1)))

    def __call__(self, values: Floats) -> Floats:
        if self.effects is None:
            return values
        swept = self.effects.sweep(values)
        products = mean_products(self.controls, swept, self.weights)
        slopes = self.whitening @ (self.whitening.T @ products)
        for rows in row_blocks(*swept.shape):
            swept[rows] -= self.controls[rows] @ slopes
        return swept


def _whitening(columns: Floats, spread: Floats, weights: Floats) -> Floats:
    products = mean_products(columns, columns, weights) / np.outer(spread, spread)
    sizes, directions = np.linalg.eigh(products)
    kept = sizes > NOTHING
    return directions[:, kept] / np.sqrt(sizes[kept]) / spread[:, None]


@dataclass(frozen=True)
class WithMeans:
    """The covariates, and beside them what the effects explain of those that vary.

    With one effect, that is their mean in the unit. Rows are built when they are asked for, as the
    whole would be the largest array of a panel's fit.
    """

    covariates: Floats
    swept: Floats
    varies: Bools
    rows: Ints  # those that it stands for

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.varies) + int(self.varies.sum())

    def __getitem__(self, rows: Bools | Ints | slice) -> Floats:
        chosen, count = self.rows[rows], len(self.varies)
        both = np.empty((len(chosen), self.shape[1]))
        for block in row_blocks(*both.shape):
            values = both[block, :count] = self.covariates.take(chosen[block], axis=0)
            values -= self.swept.take(chosen[block], axis=0)
            both[block, count:] = values[:, self.varies]
        return both

"""What least squares on the fixed effects and the covariates leaves of a variable."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dmlcont.arrays import NOTHING, Floats, moments, row_blocks
from dmlcont.data import Design
from dmlcont.inference import Hat, hc2_factor, whitening_of

# Of the rows that the effects leave. Beyond it least squares has over 1.7 times the error of a
# method that knows which covariates matter, and its residuals say little about their variance.
MOST_SHARE = 2 / 3
MAX_LINEAR_TERMS = 2000  # their products with one another then take seconds
MAX_CELLS = 2 * 10**8  # of the covariates of all groups together
ROWS_PER_GROUP_TERM = 4  # for each group to get slopes of its own
# With this many independent units for each covariate, the covariates' leverage is taken to be even.
UNITS_PER_TERM = 200
FAINTEST = 1e-15  # the least variance of a direction, as measured on the rows themselves


class Within:
    """Frisch-Waugh-Lovell partialling: Mv = v − Z(Z′WZ)⁻Z′Wv, which we call sweeping.

    Z has the fixed effects, and the covariates' linear terms unless they are very many. By that
    theorem, the regression of MY on MT gives T's coefficient in the regression on T and Z. A
    learner is then left only the covariates' curvature. If it finds none, the result is that of
    least squares. With neither effects nor `linear`, values are left as they are.
    """

    def __init__(
        self, design: Design, linear: bool, by_group: bool = False, most_share: float = MOST_SHARE
    ) -> None:
        self.effects, self.weights, self.sampling = design.effects, design.weights, design.sampling
        n_rows, n_covariates = design.covariates.shape
        spare = n_rows - (self.effects.degrees_used(()) if self.effects else 1)
        self.is_linear = n_covariates <= most_linear_terms(spare, most_share) and (
            self.effects is not None or (linear and n_covariates > 0)
        )
        self.sweeps = self.is_linear or self.effects is not None
        self.covariates = self._without_effects(design.covariates)
        self._columns = self.covariates
        self.whitening = np.empty((0, 0))  # makes the covariates orthonormal
        if self.is_linear:
            self._orthonormalise(design, by_group and _affords_slopes_by_group(design))
        self._of_effects = self.effects.degrees_used(design.clusters) if self.effects else 0
        self.degrees_used = self.whitening.shape[1] + (self._of_effects or int(self.sweeps))
        # Residuals are too small by the degrees of freedom that were fitted to these very rows.
        self.inflation = float(np.sqrt(n_rows / max(n_rows - self.degrees_used, 1)))

    def __call__(self, values: Floats) -> Floats:
        if not self.sweeps:
            return values
        shares = self.weights / self.weights.sum()
        swept = self.effects.sweep(values) if self.effects else values - shares @ values
        if self.whitening.size:
            products = sum((x.T * shares[rows]) @ swept[rows] for rows, x in self._blocks())
            slopes = self.whitening @ (self.whitening.T @ products)
            for rows, block in self._blocks():
                swept[rows] -= block @ slopes
        return swept

    def orthonormal_terms(self) -> Floats:
        """Return columns of variance 1 that span the linear terms, net of the effects."""
        terms = np.empty((len(self.weights), self.whitening.shape[1]), order="F")
        for rows, block in self._blocks() if self.whitening.size else ():
            terms[rows] = block @ self.whitening
        return terms

    def cr2_adjust(self, residuals: Floats, hat: Hat) -> Floats:
        """Correct a regression's residuals for its own leverage, and that of all that was swept."""
        hats, rest = self._leverage
        return self.sampling.cr2_adjust(residuals, [hat, *hats]) * rest

    @cached_property
    def _leverage(self) -> tuple[list[Hat], Floats | float]:
        """The covariates' hat matrix where it matters, and the factor for the rest of the sweep."""
        sampling, (n_rows, n_columns) = self.sampling, self._columns.shape
        shares, hats, used = self.weights / self.weights.sum(), [], self.degrees_used
        few = sampling.effective_units < UNITS_PER_TERM * (1 + self.whitening.shape[1])
        if self.is_linear and few and n_rows * n_columns <= MAX_CELLS / 4:
            count = self.whitening.shape[1]
            terms = np.ones((n_rows, count + (not self.effects)), order="F")
            for rows, block in self._blocks():
                terms[rows, :count] = (self.whitening.T @ block.T).T
            used = self._of_effects
            if terms.size:
                hats.append(Hat(terms, np.eye(terms.shape[1]), shares))
        leverage = np.array(used / n_rows)
        if self._of_effects > 1 and sampling.cluster is not None:
            # An effect that spans the clusters, such as a year's, is mostly its largest cluster's.
            leverage = np.maximum(leverage, sampling.by_unit(shares)[sampling.cluster])
        return hats, hc2_factor(leverage)

    def _without_effects(self, columns: Floats) -> Floats:
        return np.ascontiguousarray(self.effects.sweep(columns)) if self.effects else columns

    def _orthonormalise(self, design: Design, by_group: bool) -> None:
        spread = moments(design.covariates, self.weights)[1]
        if by_group and design.groups:
            codes, count = design.groups.codes, len(design.groups.levels)
            each = np.zeros((len(codes), count, len(spread)))
            each[np.arange(len(codes)), codes] = design.covariates
            self._columns = self._without_effects(each.reshape(len(codes), -1))
            spread = np.tile(spread, count)
        self._centre = self.weights @ self._columns / self.weights.sum()
        roots = np.sqrt(self.weights / self.weights.sum())
        products = np.zeros((len(spread), len(spread)))
        for rows, block in self._blocks():
            block *= roots[rows, None]
            products += block.T @ block
        sizes, directions = np.linalg.eigh(products / np.outer(spread, spread))
        kept = sizes > NOTHING
        self.whitening = directions[:, kept] / np.sqrt(sizes[kept]) / spread[:, None]
        if not kept.all():
            self._add_faint(directions[:, ~kept] / spread[:, None], roots)

    def _add_faint(self, directions: Floats, roots: Floats) -> None:
        """Keep those directions that do vary, however little, as the cube of a year does.

        The covariates' products cannot tell them from rounding error, but the covariates can.
        """
        products, overlap = np.zeros((directions.shape[1],) * 2), np.zeros(directions.shape)
        for rows, block in self._blocks():
            block *= roots[rows, None]
            faint = block @ directions
            products, overlap = products + faint.T @ faint, overlap + block.T @ faint
        overlap = self.whitening.T @ overlap
        turns = whitening_of(products - overlap.T @ overlap, FAINTEST)
        found = (directions - self.whitening @ overlap) @ turns
        self.whitening = np.hstack([self.whitening, found])

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the centred covariates a block at a time, as a copy of them all may not fit."""
        for rows in row_blocks(*self._columns.shape):
            yield rows, self._columns[rows] - self._centre


def most_linear_terms(n_rows: int, share: float = MOST_SHARE) -> float:
    """Return how many covariates least squares may take, with so many rows to spare."""
    return min(share * n_rows, MAX_LINEAR_TERMS)


def _affords_slopes_by_group(design: Design) -> bool:
    if design.groups is None:
        return False
    (n_rows, n_covariates), sizes = design.covariates.shape, np.bincount(design.groups.codes)
    count = n_covariates * len(sizes)
    limit = min(n_rows // ROWS_PER_GROUP_TERM, MAX_LINEAR_TERMS, MAX_CELLS / n_rows)
    return count <= limit and n_covariates <= MOST_SHARE * sizes.min()

"""Series regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import ClassVar

import numpy as np

from dmlcont.arguments import check_count, check_flag
from dmlcont.arrays import Floats
from dmlcont.learners.default.auto import Candidates
from dmlcont.learners.default.basis import Basis, BasisLearner, LinearFit
from dmlcont.learners.protocol import Training, Traits

STRONGEST = 5  # of the strong covariates, the ones whose products with the dose may bend


@dataclass(frozen=True, kw_only=True)
class Series(BasisLearner, traits=Traits(starts_from_ols=True, is_fast=True)):
    """The forward selection of `Auto`, among quadratic splines and products of two variables.

    Parameters
    ----------
    pieces : int, default 4
        The most pieces in a covariate's spline, with knots at its quantiles. A dose gets twice
        as many. Beyond the twelve strongest, a covariate gets a single parabola.
    interactions : bool, default True
        Whether to try products of the dose with each covariate, and among the strongest ones.
    """

    pieces: int = 4
    interactions: bool = True
    overfits: ClassVar[bool] = False
    name = "series"

    def __post_init__(self) -> None:
        check_count(self, "pieces", least=2)
        check_flag(self, "interactions")

    def _regress(self, dose: Floats, x: Floats, targets: Floats, training: Training) -> LinearFit:
        return Candidates(dose, x, targets, training, self._basis).fit(targets)

    def _basis(self, dose: Floats, x: Floats, strong: Sequence[int], *_: object) -> Basis:
        doses, lines = range(1, 1 + dose.shape[1]), range(1, 1 + x.shape[1])
        of_dose = _Splines(dose, range(dose.shape[1]), 2 * self.pieces, self.interactions)
        of_rows = _Splines(x, strong, self.pieces, self.interactions)
        pairs = [(0, 0), *product([0], lines), *product(range(1, of_dose.count), [0])]
        pairs += product([0], range(1 + len(lines), of_rows.count))
        if self.interactions:
            bends = range(1 + len(doses), of_dose.count)
            pairs += [*product(doses, lines), *product(bends, (1 + j for j in strong[:STRONGEST]))]
        return Basis.of(lambda t: np.moveaxis(of_dose(t), 0, -1), of_rows, pairs)


class _Splines:
    """The constant, each variable, its bends, and any products of two of the `strong` ones.

    A bend is flat up to `low`, a parabola from there to `high`, and then a line. Bends on adjoining
    intervals span the quadratic splines with those knots.
    """

    def __init__(self, values: Floats, strong: Sequence[int], pieces: int, products: bool) -> None:
        least, most, bends = values.min(axis=0), values.max(axis=0), set()
        for j in np.flatnonzero(((values > least) & (values < most)).any(axis=0)):  # no dummies
            bends.add((j, least[j], most[j]))
            # Wide bends beside narrow ones, so that a simple shape takes a single term.
            for span in {1, 2, pieces // 2} if j in strong else ():
                knots = np.unique(
                    np.quantile(values[:, j], np.arange(0, pieces + 1, span) / pieces)
                )
                bends |= {(j, *ends) for ends in pairwise(knots)}
        column, self.low, self.high = np.reshape(sorted(bends), (-1, 3)).T
        self.column = column.astype(int)
        self.pairs = np.array([*combinations(strong, 2)] * products, int).reshape(-1, 2).T
        self.count = 1 + values.shape[1] + len(bends) + self.pairs.shape[1]

    def __call__(self, values: Floats) -> Floats:
        """Take variables (..., p) to functions (count, ...)."""
        bends = self._bends(values[..., self.column]) - self._bends(np.zeros(1))
        products = values[..., self.pairs[0]] * values[..., self.pairs[1]]
        functions = [np.ones((*values.shape[:-1], 1)), values, bends, products]
        return np.moveaxis(np.concatenate(functions, axis=-1), -1, 0)

    def _bends(self, values: Floats) -> Floats:
        inner = np.clip(values, self.low, self.high) - self.low
        return inner**2 / (2 * (self.high - self.low)) + np.maximum(values - self.high, 0)

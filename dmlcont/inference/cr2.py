"""Corrections of residuals for leverage: HC2 and HC3 for rows, and CR2 for clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks, totals

MOST_LEVERAGE = 0.99  # of a row; one that is fitted exactly would get an infinite factor
# Terms of a series in H_gg. They multiply a direction that one cluster has to itself by four, and
# are within 1% of the limit up to a leverage of 0.75.
MOST_TERMS = 12
TOLERANCE = 1e-3  # a term this small, beside the values, ends a series


@dataclass(frozen=True)
class Hat:
    """The hat matrix H = Z(Z′WZ)⁻¹Z′W of a weighted regression, which is never built."""

    terms: Floats  # (r, k) Z
    inverse: Floats  # (k, k) of Z′WZ
    weights: Floats  # (r,)

    @cached_property
    def diagonal(self) -> Floats:
        """Each row's leverage."""
        if np.count_nonzero(self.inverse) == np.count_nonzero(sizes := self.inverse.diagonal()):
            return self.weights * np.einsum("rk,rk,k->r", self.terms, self.terms, sizes)
        blocks = (self.terms[rows].T for rows in row_blocks(*self.terms.shape))
        return self.weights * np.concatenate(
            [np.einsum("kr,kr->r", each, self.inverse @ each) for each in blocks]
        )

    def own_cluster(self, values: Floats, cluster: Ints | None) -> Floats:
        """Return H_gg v: the part of each row's fitted value that comes from its own cluster."""
        if cluster is None:
            return self.diagonal * values
        weighted = self.weights * values
        slopes = self.inverse @ np.array([totals(cluster, z * weighted) for z in self.terms.T])
        fitted = np.zeros(len(values))
        for z, slope in zip(self.terms.T, slopes, strict=True):
            fitted += z * slope[cluster]
        return fitted

    def fitted_by_others(self, values: Floats, cluster: Ints | None) -> Floats:
        """Return fitted values from the other clusters' rows alone: (I − H_gg)⁻¹(H − H_gg)v.

        The inverse is four terms of its series. So a direction that one cluster has nearly to
        itself is fitted as about zero, and one that a few share is fitted almost whole.
        """
        fitted = self.terms @ (self.inverse @ ((self.weights * values) @ self.terms))
        term = found = fitted - self.own_cluster(values, cluster)
        for _ in range(3):
            term = self.own_cluster(term, cluster)
            found = found + term
        return found


def hc2_factor(leverage: Floats) -> Floats:
    """Return HC2's factor 1 / √(1 − h), for the residual of a row with leverage h.

    Its square is the factor of HC3, the jackknife. Both are from MacKinnon and White (1985).
    """
    return 1 / np.sqrt(1 - np.minimum(leverage, MOST_LEVERAGE))


def cr2_residuals(residuals: Floats, hats: Sequence[Hat], cluster: Ints) -> Floats:
    """Return the CR2 residuals (I − H_gg)^(−1/2)·e_g of Bell and McCaffrey (2002).

    H_gg is cluster g's block of the hats' sum. Ours: no block is built. The root is the binomial
    series I + H_gg/2 + 3H_gg²/8 + ..., which stays finite where I − H_gg is singular.
    """
    term = found = residuals
    enough = TOLERANCE * np.abs(residuals).max()
    for k in range(1, MOST_TERMS + 1):
        term = (1 - 0.5 / k) * np.sum([hat.own_cluster(term, cluster) for hat in hats], axis=0)
        found = found + term
        if np.abs(term).max() <= enough:
            break
    return found

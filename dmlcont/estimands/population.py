"""The rows that an estimate is about: everyone, or one group."""

from functools import cached_property
from typing import cast

import numpy as np

from dmlcont.arrays import Bools, Floats, effective_number
from dmlcont.data import Design

SINGLE_FROM = 10**7  # so many influences are kept in single precision, though summed in double

# With this many effective units even a thin window has hundreds of degrees of freedom, and its
# rows' weights would only take memory.
VAST = 100_000


class Population:
    """Some rows of a design. Their weighted means are means over this population."""

    def __init__(self, design: Design, members: Bools) -> None:
        self.design, self.members = design, members
        self.size, self.total = int(members.sum()), float(design.weights.sum())
        self.shares = design.weights * members / (design.weights @ members)
        self.share = float(design.weights @ members) / self.total  # P(member)

    @cached_property
    def membership(self) -> Floats:
        """1{member} / P(member), which makes a mean over the members one over all rows."""
        if self.size == len(self.members):
            return np.broadcast_to(1.0, self.size)
        return self.members * (self.total / (self.design.weights @ self.members))

    def mean(self, values: Floats) -> tuple[float, Floats]:
        """Return the mean μ of values (n,), and its influence (v − μ)·1{member} / P(member)."""
        mean = float(self.shares @ values)
        influence = values - mean
        return mean, influence if self.size == len(values) else influence * self.membership

    @cached_property
    def is_vast(self) -> bool:
        return effective_number(self.design.sampling.by_unit(self.shares)) > VAST

    @cached_property
    def cr2_factor(self) -> Floats | float:
        """The correction of a mean's influence for leverage."""
        return self.design.sampling.cr2_factor_of_mean(self.shares)

    def empty_influences(self, n_columns: int) -> Floats:
        """Make room for the influences on some values in the outcome's units."""
        shape = len(self.members), n_columns
        single = np.prod(shape) > SINGLE_FROM and 1e-15 < np.ptp(self.design.outcome) < 1e15
        return cast(Floats, np.empty(shape, np.float32 if single else np.float64, order="F"))


def everyone(design: Design) -> Bools:
    """Mark all the rows."""
    return np.ones(len(design.outcome), dtype=bool)


def each_group(design: Design) -> list[Bools]:
    """Mark the rows of each group of `by`; there are none without it."""
    groups = design.groups
    return [groups.codes == k for k in range(len(groups.levels))] if groups else []

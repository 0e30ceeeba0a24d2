"""One fit's findings from those of several: of imputed data sets, or of shards."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.inference import BiasScale, Moments
from dmlcont.results.records import Findings, Quantity

Found = TypeVar("Found", bound=Findings)


class Merger(ABC):
    """Averages several fits by their shares. A dose is reliable only if it is so in every fit."""

    def __init__(self, shares: Floats) -> None:
        self.shares = shares / shares.sum()

    @abstractmethod
    def moments(self, each: Sequence[Moments]) -> Moments:
        """Return the mean of some estimates, with its covariance and degrees of freedom."""

    @abstractmethod
    def errors(self, values: Floats, errors: Floats) -> Floats:
        """Return the standard errors of a mean, given arrays with a row for each fit."""

    @abstractmethod
    def p_value(self, each: Sequence[float]) -> float:
        """Return the p-value of one test, given each fit's."""

    def f_statistic(self, each: Sequence[float]) -> float:
        return float(self.average(each))

    def count(self, each: Sequence[Any]) -> Floats:
        """Merge counts of rows. This and the next two suit fits to the same rows."""
        return self.average(each)

    def effective_size(self, each: Sequence[Floats]) -> Floats:
        return self.average(each)

    def largest_share(self, each: Sequence[Floats]) -> Floats:
        return self.average(each)

    def about(self, each: Sequence[Found]) -> Found:
        """Merge what does not depend on the rows of the estimates."""
        return replace(each[0], **each[0].merged_overall(each, self))

    def findings(self, each: Sequence[Found]) -> Found:
        names = [name for name in each[0].quantities if all(name in f.quantities for f in each)]
        return replace(
            self.about(each),
            quantities={name: self.quantity([f.quantities[name] for f in each]) for name in names},
            absent={name: why for found in reversed(each) for name, why in found.absent.items()},
            groups=tuple(map(self.findings, zip(*(found.groups for found in each), strict=True))),
            **each[0].merged_by_row(each, self),
        )

    def quantity(self, each: Sequence[Quantity]) -> Quantity:
        shapes = [one.for_ratios.reliable for one in each]
        has_shape = any(one.reliable_shape is not None for one in each)
        return replace(
            each[0],
            corrected=self.moments([one.corrected for one in each]),
            conventional=self.moments([one.conventional for one in each]),
            reliable=np.all([one.reliable for one in each], axis=0),
            reliable_shape=np.all(shapes, axis=0) if has_shape else None,
            bandwidth=self.mean(each, "bandwidth"),
            bias_scale=_if_all(self.bias_scale, [one.bias_scale for one in each]),
            bias_allowance=max(one.bias_allowance for one in each),
            steps=_if_all(self.average, [one.steps for one in each]),
            spread=_if_all(self.average, [one.spread for one in each]),
        )

    def bias_scale(self, each: Sequence[BiasScale]) -> BiasScale:
        return BiasScale(**{one.name: self.mean(each, one.name) for one in fields(BiasScale)})

    def average(self, each: Sequence[Any] | Floats) -> Any:
        mean = np.tensordot(self.shares, np.array(each, dtype=float), 1)
        return mean if mean.ndim else float(mean)

    def mean(self, each: Sequence[Any], name: str) -> Any:
        return self.average([getattr(one, name) for one in each])


def _if_all(combine: Callable[[Any], Any], each: Sequence[Any]) -> Any:
    return None if any(one is None for one in each) else combine(each)

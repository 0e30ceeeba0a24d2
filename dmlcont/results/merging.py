"""One fit's findings from those of several: of imputed data sets, or of shards."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.inference.findings import (
    Balance,
    BiasScale,
    Diagnostics,
    Estimand,
    Findings,
    Moments,
    Sensitivity,
)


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
    def tests(self, each: Sequence[Findings]) -> tuple[float, float]:
        """Return the p-value of additivity, and the first stage's F."""

    def about(self, each: Sequence[Findings]) -> Findings:
        """Merge what does not depend on the grid."""
        masses = {point.value: point for found in reversed(each) for point in found.mass_points}
        additivity, first_stage = self.tests(each)
        return replace(
            each[0],
            mass_points=tuple(masses[value] for value in sorted(masses)),
            additivity=additivity,
            first_stage=first_stage,
            outside=self.mean(each, "outside"),
            unidentified=tuple(sorted({row for found in each for row in found.unidentified})),
            turns=tuple(dict.fromkeys(side for found in each for side in found.turns)),
            bends=tuple(dict.fromkeys(name for found in each for name in found.bends)),
        )

    def findings(self, each: Sequence[Findings]) -> Findings:
        names = [name for name in each[0].estimands if all(name in f.estimands for f in each)]
        sensitivities = [found.sensitivity for found in each]
        values, errors = (
            [getattr(s, part) for s in sensitivities] for part in ("values", "errors")
        )
        return replace(
            self.about(each),
            estimands={name: self.estimand([f.estimands[name] for f in each]) for name in names},
            absent={name: why for found in reversed(each) for name, why in found.absent.items()},
            sensitivity=Sensitivity(
                sensitivities[0].factors,
                self.average(values),
                self.errors(np.array(values), np.array(errors)),
            ),
            diagnostics=self.diagnostics([found.diagnostics for found in each]),
            balance=_if_all(self._balance, [found.balance for found in each]),
            groups=tuple(map(self.findings, zip(*(found.groups for found in each), strict=True))),
        )

    def estimand(self, each: Sequence[Estimand]) -> Estimand:
        return replace(
            each[0],
            corrected=self.moments([one.corrected for one in each]),
            conventional=self.moments([one.conventional for one in each]),
            reliable=np.all([one.reliable for one in each], axis=0),
            bandwidth=self.mean(each, "bandwidth"),
            bias_scale=_if_all(self.bias_scale, [one.bias_scale for one in each]),
            steps=_if_all(self.average, [one.steps for one in each]),
            spread=_if_all(self.average, [one.spread for one in each]),
        )

    def diagnostics(self, each: Sequence[Diagnostics]) -> Diagnostics:
        means = Diagnostics(*(self.mean(each, field.name) for field in fields(Diagnostics)))
        reliable = np.all([one.reliable for one in each], axis=0)
        return replace(means, n_local=np.round(means.n_local).astype(np.intp), reliable=reliable)

    def bias_scale(self, each: Sequence[BiasScale]) -> BiasScale:
        return BiasScale(*(self.mean(each, field.name) for field in fields(BiasScale)))

    def average(self, each: Sequence[Any]) -> Any:
        mean = np.tensordot(self.shares, np.array(each, dtype=float), 1)
        return mean if mean.ndim else float(mean)

    def mean(self, each: Sequence[Any], name: str) -> Any:
        return self.average([getattr(one, name) for one in each])

    def _balance(self, each: Sequence[Balance]) -> Balance:
        names = tuple(name for name in each[0].names if all(name in one.names for one in each))
        rows = [np.array([one.names.index(name) for name in names], dtype=np.intp) for one in each]
        parts = (
            self.average([getattr(one, part)[..., k] for one, k in zip(each, rows, strict=True)])
            for part in ("explained", "before", "after")
        )
        return Balance(names, *parts)


def kind_of(note: str) -> tuple[str, ...]:
    """Tell a warning by its first three words, without numbers or plurals."""
    return tuple(word.removesuffix("s") for word in re.findall(r"[^\W\d]\w*", note)[:3])


def _if_all(combine: Callable[[Any], Any], each: Sequence[Any]) -> Any:
    return None if any(one is None for one in each) else combine(each)

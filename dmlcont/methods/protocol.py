"""What a method is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from dmlcont.crossfit import Needs, Nuisances
from dmlcont.data import Design
from dmlcont.estimators import CurveEstimator, Linearised, Population
from dmlcont.estimators.partially_linear import PartiallyLinear
from dmlcont.language import argument


@dataclass(frozen=True)
class Curves:
    """One split's estimator for each population, and any test of what they assume."""

    estimators: Sequence[CurveEstimator]
    test: Linearised | None = None  # zero if the assumption holds


@dataclass(frozen=True)
class Method(ABC):
    """A way to estimate the curve: its checks, its nuisances, its estimator and its words.

    The estimator supplies the diagnostics.
    """

    correction: str = "local"
    unused: tuple[str, ...] = ()  # options that it ignores, which a warning names

    name: ClassVar[str]
    title: ClassVar[str]  # in tables
    citation: ClassVar[str]  # a sentence for a paper, in which {dose} names the dose
    caveat: ClassVar[str] = ""  # a sentence for a summary
    needs: ClassVar[Needs]
    smooths: ClassVar[bool] = True  # whether it has a kernel, and with that standard errors
    reweights: ClassVar[bool] = True  # whether the density weights its rows
    is_additive: ClassVar[bool] = False  # whether it takes the dose to affect everyone alike

    @classmethod
    def checked(
        cls, design: Design, correction: str, given: Sequence[str], named: bool
    ) -> "Method":
        """Refuse what it cannot take.

        `given` lists the user's options on the density and the correction, and `named` says whether
        the user chose this method.
        """
        if what := linear_parts(design):
            raise ValueError(
                f"{argument('method', cls.name)} cannot be combined with {what}, which need the "
                "additive curve. Leave method out."
            )
        return cls(correction)

    @abstractmethod
    def curves(
        self,
        populations: Sequence[Population],
        nuisances: Nuisances,
        split: int,
        linear: PartiallyLinear | None,
    ) -> Curves:
        """Build one split's estimators. `linear` is that split's fit of the average effect."""


def linear_parts(design: Design) -> str:
    """Name what the user asked for that only a partially linear model can take."""
    if design.instrument_names:
        return "instruments"
    named = design.effects is not None and len(design.effects.names) > len(design.absorbed)
    return "fixed effects" if named else ""

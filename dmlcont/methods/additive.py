"""The additive curve, which fixed effects and instruments use."""

from collections.abc import Sequence

from dmlcont.crossfit import Needs, Nuisances
from dmlcont.data import Design
from dmlcont.estimators import Population
from dmlcont.estimators.additive import fit_additive
from dmlcont.estimators.partially_linear import PartiallyLinear
from dmlcont.methods.protocol import Curves, Method, linear_parts


class Additive(Method):
    """Y = g(T) + m(X) + fixed effects + e, by least squares on the residuals of a spline."""

    name, title = "additive", "Additive DML"
    citation = (
        "We assume that the effect of {dose} adds to those of the other terms, and fit a spline in "
        "it by partialling out, as in Chernozhukov et al. (2018)."
    )
    needs = Needs(outcome=False, basis=True)
    reweights, is_additive = False, True

    @classmethod
    def checked(cls, design: Design, correction: str, given: Sequence[str], named: bool) -> Method:
        # A call that names neither effects nor the method worked before its dummies were absorbed.
        if given and (named or linear_parts(design)):
            raise ValueError(
                f"The additive curve, which fixed effects and instruments use too, has no density "
                f"and is always corrected locally, so it cannot take {' or '.join(given)}. "
                "Leave that out."
            )
        return cls(unused=tuple(given))

    def curves(
        self,
        populations: Sequence[Population],
        nuisances: Nuisances,
        split: int,
        linear: PartiallyLinear | None,
    ) -> Curves:
        assert nuisances.basis
        assert linear  # its regressions are not optional
        return Curves(*fit_additive(nuisances.basis, linear))

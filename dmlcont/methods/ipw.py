"""Inverse probability weighting, for comparison."""

from dmlcont.crossfit import Needs
from dmlcont.methods.dml import CITED, DML


class IPW(DML):
    """DML with γ̂ = 0."""

    name, title = "ipw", "IPW"
    citation = CITED.format("inverse probability weighting")
    caveat = (
        "IPW is for comparison: its standard errors treat the density as known, so they leave out "
        "the error of estimating it."
    )
    needs = Needs(outcome=False)

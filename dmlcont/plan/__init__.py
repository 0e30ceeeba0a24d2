"""Where and how to smooth: all that is settled before any model is fitted."""

from dmlcont.plan.points import Plan, Settled, make_plan
from dmlcont.plan.smoothing import check_smoothing

__all__ = ["Plan", "Settled", "check_smoothing", "make_plan"]

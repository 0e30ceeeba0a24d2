"""Where and how to smooth: all that is decided before any model is fitted."""

from dmlcont.plan.plan import GridSpec, Plan, make_plan

__all__ = ["GridSpec", "Plan", "make_plan"]

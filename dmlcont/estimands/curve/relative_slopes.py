"""The slope of the curve beside that of its log, each from the other by the delta method."""

import numpy as np

from dmlcont.estimands.curve.findings import relative_slope_name, slope_name
from dmlcont.inference import Moments


def slope_names(treatment: int, in_logs: bool) -> tuple[str, str]:
    """Name the slope that a method estimates, and the other one."""
    names = slope_name(treatment), relative_slope_name(treatment)
    return (names[1], names[0]) if in_logs else names


def other_slope(joint: Moments, own: Moments, in_logs: bool) -> Moments:
    """Return θ/β from a curve β and its slope θ; or, given their logs b and b′, exp(b)·b′.

    `joint` has the curve and then the slope, whose `own` moments lend their degrees of freedom. By
    the delta method, the gradients are (−θ/β², 1/β) and (exp(b)·b′, exp(b)).
    """
    level, slope = np.split(joint.values, 2)
    factor = np.exp(level) if in_logs else 1 / np.where(level > 0, level, np.nan)
    values = factor * slope
    gradient = np.hstack([np.diag(values if in_logs else -values * factor), np.diag(factor)])
    gradient = np.nan_to_num(gradient)
    covariance = gradient @ np.nan_to_num(joint.covariance) @ gradient.T
    known = np.where(np.isnan(values + own.errors), np.nan, 1.0)
    return Moments(values, covariance * np.outer(known, known), own.df)

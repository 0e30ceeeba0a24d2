"""Figures. They take their fonts and colours from matplotlib's settings, and change none."""

from dmlcont.results.plots.diagnostics import plot_diagnostics
from dmlcont.results.plots.estimates import plot_estimates

__all__ = ["plot_diagnostics", "plot_estimates"]

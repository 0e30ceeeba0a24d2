"""Figures. They take their fonts and colours from matplotlib's settings, and change none."""

from dmlcont.results.plots.diagnostics import plot_diagnostics
from dmlcont.results.plots.estimates import Look, plot_estimates, plot_together

__all__ = ["Look", "plot_diagnostics", "plot_estimates", "plot_together"]

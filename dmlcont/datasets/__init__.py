"""Simulated data with known curves, and the Job Corps data."""

from dmlcont.datasets.jobcorps import fetch_jobcorps
from dmlcont.datasets.simulations import Simulation, simulate

__all__ = ["Simulation", "fetch_jobcorps", "simulate"]

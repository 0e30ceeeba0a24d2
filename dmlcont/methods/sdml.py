"""The paper's simulated DML."""

from dmlcont.crossfit import Needs
from dmlcont.methods.dml import CITED, DML


class SimulatedDML(DML):
    """DML with γ̂ taken at t + h₀T*, where T* is redrawn from the fold's doses."""

    name, title = "sdml", "Simulated DML"
    citation = CITED.format("simulated double/debiased machine learning")
    needs = Needs(jitter=True, robust=True)

"""Warnings about what the data can support: the number, the consequence and the remedy."""

from collections.abc import Sequence

from dmlcont.crossfit import Models, Nuisances
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.data import Design
from dmlcont.inference.cautions.doses import dose_cautions
from dmlcont.inference.cautions.model import model_cautions
from dmlcont.inference.cautions.roles import role_cautions
from dmlcont.inference.cautions.sample import sample_cautions
from dmlcont.inference.findings import Findings
from dmlcont.methods import Method
from dmlcont.plan import Plan

__all__ = ["cautions"]


@quiet_single_thread()
def cautions(
    design: Design,
    plan: Plan,
    method: Method,
    models: Models,
    nuisances: Nuisances,
    findings: Findings,
    causes: Sequence[str] = (),
) -> list[str]:
    """Return the text of each warning that the fit calls for.

    `causes` are warnings that already say why no dose is reliable.
    """
    return [
        *design.notes,
        *causes,
        *role_cautions(design, nuisances),
        *model_cautions(design, method, models, nuisances, findings),
        *dose_cautions(design, plan, method, nuisances, findings, bool(causes)),
        *sample_cautions(design, plan),
    ]

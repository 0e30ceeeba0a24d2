"""The methods that `dml` can name, with a file for each."""

from typing import Any

from dmlcont.data import Design
from dmlcont.errors import check_choice
from dmlcont.language import argument
from dmlcont.methods.additive import Additive
from dmlcont.methods.dml import CORRECTIONS, DML
from dmlcont.methods.ipw import IPW
from dmlcont.methods.protocol import Method
from dmlcont.methods.regression import Regression
from dmlcont.methods.sdml import SimulatedDML

__all__ = ["METHODS", "Method", "check_method", "takes_effects"]

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Additive, DML, SimulatedDML, Regression, IPW)
}
DEFAULT_FLOOR = 0.1  # so that no row weighs over ten times a typical one


def takes_effects(name: Any) -> bool:
    """Say whether a method, which may yet be refused, lets dummies become fixed effects."""
    return name in ("auto", Additive.name)


def check_method(design: Design, name: str, correction: str, density: Any, floor: Any) -> Method:
    """Find a method by name, and check it against the data and the other options."""
    offered = [DML.name, Additive.name] if design.is_change else METHODS
    check_choice("method", name, ["auto", *offered])
    check_choice("correction", correction, CORRECTIONS)
    options = {
        argument("correction", "paper"): correction != "local",
        "density": not (isinstance(density, str) and density == "auto"),
        "density_floor": floor != DEFAULT_FLOOR,
    }
    given = [option for option, is_given in options.items() if is_given]
    # A rollout absorbs no dummies, but the additive curve sweeps them out by least squares.
    linear = design.effects or design.instrument_names or (design.is_change and design.unlearnt)
    default = Additive if linear else DML
    method = default if name == "auto" else METHODS[name]
    return method.checked(design, correction, given, named=name != "auto")

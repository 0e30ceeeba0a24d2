"""Estimators of the dose's density given the covariates, f(t | x).

Pass one to `dmlcont.dml` to set its options, or subclass `Density` to write your own.
"""

from dmlcont.densities.auto import Auto
from dmlcont.densities.kernel import KernelDensity
from dmlcont.densities.location_scale import LocationScale
from dmlcont.densities.multigps import MultiGPS
from dmlcont.densities.protocol import Density, Known
from dmlcont.densities.regps import ReGPS
from dmlcont.errors import check_choice
from dmlcont.language import say

__all__ = [
    "Auto",
    "Density",
    "KernelDensity",
    "LocationScale",
    "MultiGPS",
    "ReGPS",
]

BY_NAME: dict[str, type[Density]] = {
    "auto": Auto,
    "multigps": MultiGPS,
    "regps": ReGPS,
    "location_scale": LocationScale,
    "kernel": KernelDensity,
}


def as_density(density: object) -> Density | Known:
    """Make a density of a name or a function."""
    if isinstance(density, type):
        raise ValueError(f"density is a class; pass an instance, such as {density.__name__}().")
    if isinstance(density, Density):
        return density
    if callable(density):
        return Known(density)
    also = f"{say('object', 'densities')}, or a function f(t, data)"
    check_choice("density", density, BY_NAME, also)
    return BY_NAME[str(density)]()

"""A simulated sample with its truth, and what the designs share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Sample:
    """A sample and its truth. `curve` and `slopes` take a frame of doses."""

    data: pd.DataFrame
    formula: str
    grid: object
    curve: Callable
    slopes: Callable  # one array for each treatment
    options: dict = field(default_factory=dict)
    average: float = np.nan  # the true average effect, where it is known


def nine_doses(dose):
    return np.linspace(*np.quantile(dose, [0.1, 0.9]), 9)


def one_dose(data, curve, slope, formula="y ~ t | .", grid=None, average=np.nan, **options):
    return Sample(
        data,
        formula,
        nine_doses(data["t"]) if grid is None else grid,
        lambda grid: curve(grid["t"].to_numpy()),
        lambda grid: [slope(grid["t"].to_numpy())],
        options,
        average,
    )


def frame(y, t, x, **more):
    return pd.DataFrame({"y": y, "t": t, **{f"x{j + 1}": c for j, c in enumerate(x.T)}, **more})

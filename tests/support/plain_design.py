"""A small frame, and the first stage of a fit on its own."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from dmlcont.data import Roles
from dmlcont.stages import Call


def people(n=300):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(n)
    t = 0.3 * x + rng.standard_normal(n)
    return pd.DataFrame(
        {
            "y": t + x + rng.standard_normal(n),
            "t": t,
            "x": x,
            "age": rng.integers(18, 90, n),
            "kids": rng.integers(5, size=n),
            "region": rng.choice(["north", "south", "west"], n),
            "female": rng.integers(2, size=n),
        }
    )


def design_of(formula, data, context=None, missing="drop", absorb=False, **roles):
    return Call(formula, context or {}, Roles(**roles), missing, absorb=absorb).design(data)


def assert_same_design(found, expected):
    for name in ("outcome", "dose", "covariates", "weights"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-10, atol=1e-12)

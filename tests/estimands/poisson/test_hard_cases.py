"""Poisson curves where the means, the scales or the input are awkward, beside known truths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dmlcont import DataError, DMLWarning, dml

pytestmark = pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")


def confounded(n):
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, n))
    return rng, pd.DataFrame({"x": x, "t": x / 2 + e})


def fit(formula, data, **options):
    options = {"grid": [-0.75, 0, 0.75], "folds": 2, "repeats": 1} | options
    return dml(formula, data, family="poisson", **options)


def codes(result):
    return {note.code for note in result._view.info.notes}


@pytest.mark.parametrize("scale", [1e-3, 1e-5])
def test_a_group_of_small_outcomes_keeps_its_bends(scale):
    rng, data = confounded(3000)
    data["g"] = data.index % 2
    data["y"] = rng.gamma(2, 0.5, 3000) * np.exp(0.6 * np.sin(2 * data.t) + 0.3 * data.x)
    small = fit("y ~ t | x", data.assign(y=data.y * scale**data.g), by="g").groups[1]
    assert_allclose(small.contrast(ratio=True).params.iloc[-1], np.exp(1.2 * np.sin(1.5)), 0.2)

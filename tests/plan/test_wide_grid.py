"""The wide grid, and the two ways in which a default fit points to it."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from dmlcont import DataError, DMLWarning, dml

Z, NOISE = np.random.default_rng(0).normal(size=(2, 3000))
SKEWED = np.ceil(np.exp(3.5 + 2.8 * Z))
DOSES = {
    "normal": 15 + 6 * Z,
    "skewed": SKEWED,
    "skewed, with zeros": SKEWED * (NOISE < 1),
    "whole": np.round(12 + 3 * Z),
}


def fit(dose, outcome=NOISE, **options):
    return dml("y ~ t", pd.DataFrame({"y": outcome, "t": dose}), learner="linear", **options)


@pytest.mark.filterwarnings("ignore:The default grid")
@pytest.mark.parametrize("dose", DOSES.values(), ids=DOSES)
def test_it_adds_reliable_doses_in_the_tails_and_the_gaps(dose):
    usual, wide = fit(dose).tidy().set_index("t"), fit(dose, grid="wide").tidy().set_index("t")
    assert wide.reliable.all()
    assert wide.index.is_monotonic_increasing
    np.testing.assert_allclose(wide.estimate[usual.index], usual.estimate, atol=1e-9)
    edges = [-np.inf, *wide.index, np.inf]
    shares = [np.mean((a < dose) & (dose < b)) for a, b in pairwise(edges)]
    assert max(shares) < 0.2
    assert max(shares[0], shares[-1]) < 0.03


def test_a_skewed_dose_gets_a_warning_that_names_it():
    with pytest.warns(DMLWarning, match="grid='wide'"):
        fit(DOSES["skewed, with zeros"])


@pytest.mark.parametrize(
    ("curve", "side"),
    [
        (lambda t: np.maximum(t - 23, 0), "above"),
        (lambda t: np.maximum(7 - t, 0), "below"),
        (lambda t: t, None),
        (lambda t: (t - 15) ** 2 / 10, None),
    ],
)
def test_the_summary_says_where_the_curve_changes_course(curve, side):
    dose = DOSES["normal"]
    text = " ".join(str(fit(dose, curve(dose) + NOISE)).split())
    assert ("grid='wide'" in text) == bool(side)
    assert (f"changes course {side} the grid" in text) == bool(side)


def test_arms_keep_their_grid_and_a_joint_dose_is_refused():
    assert fit(np.resize([1, 2, 5], 3000), grid="wide").grid.t.tolist() == [1, 2, 5]
    with pytest.raises(DataError, match="grid='wide' takes one dose"):
        dml("y ~ a + b", {"y": NOISE, "a": Z, "b": Z[::-1]}, grid="wide")

"""Shifts where the curve jumps, slopes differ, or similar rows lack the new dose."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dmlcont import DMLWarning, dml_shift, load, pool

N = 2000
RNG = np.random.default_rng(0)
X, V, E = RNG.normal(size=(3, N))
U, UNIT = RNG.uniform(0, 10, N), np.arange(N) // 10
G = 1 * (UNIT % 4 == 0)
YEARS = np.clip(np.round(12 + X + 3 * V), 4, 20)
BOTH = pytest.mark.parametrize("method", ["dml", "additive"])


def fit(t, y, shifts, formula="y ~ t | x", g=G, **options):
    data = pd.DataFrame({"y": y, "t": t, "x": X, "g": g, "unit": UNIT})
    return dml_shift(formula, data, shifts, folds=2, repeats=1, learner="linear", **options)


def is_right(found, truth):
    close = np.abs(found.params - truth) < 3 * found.bse
    return close.all() and found.diagnostics.reliable.all()


@pytest.mark.parametrize("family", [{}, {"family": "poisson"}])
def test_additivity_is_tested_along_the_targeting(family):
    t, slope = 5 + V, np.where(G, -0.3, 0.3)
    mean = np.exp(1 + slope * V) if family else slope * t
    y = np.random.default_rng(1).poisson(mean) if family else mean + E / 4
    truth = np.mean(mean * np.expm1(slope * 0.3 * G) if family else slope * 0.3 * G)
    options = {"formula": "y ~ t | x | unit", "cluster": "unit"} | family
    with pytest.warns(DMLWarning) as caught:
        found = fit(t, y, ["t + 0.3 * g", "t + 0.1"], **options)
    assert found.diagnostics.reliable.tolist() == [False, True]
    text = " ".join(str(each.message) for each in caught)
    assert "acts differently on the rows" in text
    assert "reads g" in text
    grouped = fit(t, y, "t + 0.3 * g", by="g", **options)
    assert is_right(grouped, truth)
    assert_allclose(grouped.params, G.mean() * grouped.groups[1].params)


def test_a_targeted_shift_is_reliable_where_slopes_are_alike():
    found = fit(5 + V, V + E, "t + 0.3 * (x > 0)", "y ~ t | x | unit", cluster="unit")
    assert is_right(found, 0.3 * np.mean(X > 0))


@BOTH
@pytest.mark.parametrize(
    ("t", "curve", "shift", "new"),
    [
        (YEARS, lambda t: 0.1 * t + (t >= 12) + (t >= 16), "pmax(t, 12)", np.maximum(YEARS, 12)),
        (U, lambda t: 2.0 * (t >= 5), "pmax(t, 5.1)", np.maximum(U, 5.1)),
        (U, lambda t: 3 * np.minimum(t, 6), "pmin(t, 6)", np.minimum(U, 6)),
    ],
)
def test_jumps_and_kinks(t, curve, shift, new, method):
    found = fit(t, curve(t) + X + E / 10, shift, method=method)
    assert is_right(found, np.mean(curve(new) - curve(t)))
    assert found.bse.item() < 0.03


def test_a_floor_at_the_jump_itself_is_not_reliable():
    with pytest.warns(DMLWarning, match="which side of the jump"):
        assert not fit(U, 2 * (U >= 5) + E, "pmax(t, 5)").diagnostics.reliable.item()


@BOTH
def test_a_covariate_cut_from_the_dose(method):
    with pytest.warns(DMLWarning) as caught:
        found = fit(U, U + E, ["t + 0.1", "t + 2"], "y ~ t | x + g", 1 * (U > 5), method=method)
    text = " ".join(str(each.message) for each in caught)
    assert not found.diagnostics.reliable.any()
    assert "differ in g" in text
    assert "A version" not in text


@pytest.mark.parametrize(
    ("own", "shift"),
    [(5 + V / 50, "t + g"), (np.where(V > 0, 8, 0) + U / 5, "ifelse(g == 1, 5, t)")],
)
def test_overlap_among_the_targeted(own, shift):
    g = 1 * (UNIT % 20 == 0)
    with pytest.warns(DMLWarning, match="leaves the data"):
        found = fit(np.where(g, own, U), X + E, shift, "y ~ t | x + g", g)
    assert found.diagnostics.outside.item() == pytest.approx(g.mean())
    assert fit(U, X + E, "ifelse(g == 1, 5, t)", "y ~ t | x + g", g).diagnostics.reliable.item()


def test_pool_tells_functions_apart(tmp_path):
    def more(step, noise):
        return fit(5 + V, V + noise, {"p": lambda d: d.t + step})

    more(0.2, E).save(tmp_path / "fit.json")
    first = load(tmp_path / "fit.json")
    assert is_right(pool([first, more(0.2, -E)]), 0.2)
    for other in (more(-0.2, E), fit(5 + V, V + E, {"p": lambda d: d.t * 1.01})):
        with pytest.raises(ValueError, match="different functions"):
            pool([first, other])


def test_whole_doses_are_offered_whole_doses():
    with pytest.warns(DMLWarning, match="leaves the data") as caught:
        found = fit(YEARS, YEARS + E, "t + 0.5 * (pmax(t, 12) - t)")
    assert not found.diagnostics.reliable.item()
    version = caught[0].message.remedy.split("'")[1]
    moves = np.round((YEARS + np.maximum(YEARS, 12)) / 2) - YEARS
    assert is_right(fit(YEARS, YEARS + E, version), moves.mean())


def test_a_poisson_shift_from_doses_without_events():
    def mean(t):
        return np.exp(1 + 1.5 * np.minimum(t - 7, 0) + 0.3 * X)

    y, small = np.random.default_rng(1).poisson(mean(U)), np.minimum(U + 0.3, 9.9)
    with pytest.warns(DMLWarning, match="Few events are behind the shift 'pmax") as caught:
        found = fit(U, y, ["pmax(t, 7)", "pmin(t + 0.3, 9.9)"], family="poisson")
    assert len(caught) == 1
    assert found.diagnostics.reliable.tolist() == [False, True]
    assert abs(found.params.iloc[1] - np.mean(mean(small) - mean(U))) < 3 * found.bse.iloc[1]
    assert is_right(fit(U, y, "pmax(t, 7)"), np.mean(mean(np.maximum(U, 7)) - mean(U)))


def test_an_offset_that_is_computed_from_the_dose():
    t, options = 1 + U, {"shifts": "pmin(t, 8)", "family": "poisson"}
    y = np.random.default_rng(1).poisson(t)
    with pytest.warns(DMLWarning, match="The offset is a function of t"):
        assert not fit(t, y, offset=np.log(t), **options).diagnostics.reliable.item()
    assert is_right(fit(t, y, **options), np.mean(np.minimum(t, 8) - t))
    people = t * np.exp(V / 2)  # which only goes with the dose
    y = np.random.default_rng(1).poisson(people)
    assert is_right(fit(t, y, offset=np.log(people), **options), 0)


def test_a_poisson_shift_warns_of_a_log_missing_or_taken_twice():
    people = np.random.default_rng(1).uniform(1, 8, N)
    y = np.random.default_rng(2).poisson(people * np.exp(U / 10))
    with pytest.warns(DMLWarning) as caught:
        fit(U, y, "pmin(t, 7)", family="poisson", offset=people)
    assert any("an exposure without its log" in str(each.message) for each in caught)
    with pytest.warns(DMLWarning, match="is a log already"):
        fit(U, y, "pmin(t, 7)", "log1p(y) ~ t | x", family="poisson")


@pytest.mark.parametrize("index", [np.arange(N), np.random.default_rng(1).permutation(N)])
def test_a_function_may_return_its_rows_in_another_order(index):
    data = pd.DataFrame({"y": V + E, "t": V, "g": G}, index=index)
    shifts = {"plain": "t + 0.2 * g", "sorted": lambda d: (d.t + 0.2 * d.g).sort_values()}
    found = dml_shift("y ~ t | g", data, shifts, folds=2, repeats=1, learner="linear")
    assert_allclose(found.params["sorted"], found.params["plain"])

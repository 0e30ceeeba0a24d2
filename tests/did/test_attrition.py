"""Controls that are seen or not according to a covariate, and the odds that weight them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rollouts import rollout, told

from dmlcont.did.attrition import completed_paths, tilted_odds
from dmlcont.did.data.rollout import Cell, Cohort
from dmlcont.did.trends import Trends, _Fits


def test_controls_that_leave_by_a_covariate_leave_no_bias():
    data = rollout(3000, starts=(2003, 0), trend=lambda x: 4 * x**2, noise=0.1)
    chance = np.where(data["x"].abs() > 0.8, 0.8, 0.1) * (data["start"] == 0)
    absent = np.random.default_rng(99).random(3000)[data["unit"]] < chance
    kept = data[~(absent & (data["year"] >= 2005))]
    found = told(kept, "y ~ dose | x", method="additive", folds=2)[0].overall()
    assert found.params.item() == pytest.approx(data.query("now > 0")["effect"].mean(), abs=0.1)
    assert found.bse.item() < 0.06


def test_completed_paths_have_the_mean_of_units_that_are_always_seen():
    rng, group = np.random.default_rng(0), np.arange(40) // 20
    paths = rng.normal(size=(2, 4))[group]
    last = np.where(group, [1, 1, 2, 3] * 10, [2, 3, 3, 3] * 10)
    seen = np.arange(4) <= last[:, None]
    shares = np.array([seen[group == k].mean(axis=0) for k in (0, 1)])[group]
    chances, wrong = np.hstack([shares, shares[:, 1:]]), rng.normal(size=(2, 4))[group]
    outcome = np.where(seen, paths + rng.normal(size=(40, 1)), np.nan)
    found = completed_paths(outcome, wrong, chances, np.ones(40))
    gap = found[20:].mean(axis=0) - found[:20].mean(axis=0)
    assert_allclose(np.diff(gap), np.diff(paths[-1] - paths[0]))


@pytest.mark.parametrize("treated", [(1000, 1000), (900, 300)], ids=["stay", "leave alike"])
def test_the_tilted_odds_are_those_among_the_units_seen(treated):
    counts = [900, 300, *treated]
    chance, is_treated = np.repeat([0.9, 0.3, 0.9, 0.3], counts), np.repeat([0, 0, 1, 1], counts)
    found = tilted_odds(np.ones(len(chance)), chance, is_treated > 0, np.ones(len(chance)))
    assert_allclose(found[[0, 900]], np.divide(treated, [900, 300]), rtol=0.02)


def test_vast_odds_are_capped_at_ten_times_the_mean_twice_over():
    cohort, job = Cohort(start=2.0, onset=2.0, base=0, rows=np.arange(101)), object()
    cell = Cell(cohort, 1, 0.0, horizon=2.0, treated=np.array([100]), controls=np.arange(100))
    chance = np.r_[np.full(99, 0.5), 901 / 902, 0.5]  # odds of 1, and one of 901
    fits = _Fits([], job, np.array([2, np.inf]), np.full(2, 0.5), np.ones(2, dtype=bool))
    trends = Trends({cohort: fits}, {job: np.column_stack([chance, 1 - chance])}, {}, ())
    # Their mean is 10, so 901 becomes 100. Then the mean is 1.99.
    assert_allclose(trends.odds(cell, np.ones(101))[0], [*[1] * 99, 19.9])

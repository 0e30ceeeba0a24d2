"""An estimate without variance counts as known, and rounding error is no difference."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

from dmlcont import dml

RNG = np.random.default_rng(0)
DOSE, NOISE = np.resize([0, 10, 20, 40], 600), RNG.normal(size=600)
GROUP = RNG.choice(["a", "b"], 600)


def fit(outcome, **options):
    return dml("y ~ t", pd.DataFrame({"y": outcome, "t": DOSE, "g": GROUP}), **options)


@pytest.mark.parametrize("level", [0, 5.3, 1e6 + 0.1])
def test_an_outcome_that_is_constant_in_one_arm(level):
    found = fit(level + (2 + NOISE) * (DOSE > 0), by="g", repeats=1)
    assert found.bse.iloc[0] == 0
    assert found.test_flat().pvalue < 1e-30
    assert found.test_linear().pvalue < 1e-10
    assert found.best_dose(minimize=True).plausible.tolist() == [True, False, False, False]
    assert not found.best_dose().plausible.iloc[0]
    assert found.test_parallel().pvalue > 0.05
    assert found.group_differences().tidy().loc[0, ["estimate", "std.error"]].tolist() == [0, 0]


def test_against_a_known_arm_the_test_is_the_one_sample_t_test():
    outcome = (0.15 + NOISE) * (DOSE > 0)
    own = outcome[DOSE == 10]
    statistic = own.mean() / own.std(ddof=1) * np.sqrt(len(own))
    test = fit(outcome, grid=[0, 10]).test_flat()
    assert test.statistic == pytest.approx(abs(statistic), rel=0.01)
    assert test.pvalue == pytest.approx(2 * student.sf(abs(statistic), 149), rel=0.05)


def test_two_known_arms_that_differ():
    found = fit(np.where(DOSE > 10, NOISE, DOSE / 1000))
    assert found.test_flat().pvalue == 0
    assert found.wald_test("t=0 = t=10, t=20 = t=40").pvalue == 0
    assert found.wald_test("t=10 = 0.01, t=20 = t=40").pvalue > 0.01

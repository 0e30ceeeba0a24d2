"""The recipe for a difference in differences with a continuous dose."""

import numpy as np
import pandas as pd
from known_truth import z_scores

from dmlcont import dml


def test_the_change_against_a_dose_of_zero_removes_levels_and_trends():
    rng = np.random.default_rng(0)
    x, level, shock, first, second = rng.standard_normal((5, 3000))
    dosed = 0.4 * x + 0.5 * level + rng.standard_normal(3000) > -0.4
    dose = dosed * np.exp(0.1 * x + 0.3 * level + 0.4 * shock)
    before = 3 * level + x + 0.5 * first
    after = 3 * level + x + (1 + x) + np.sqrt(dose) + 0.5 * second  # the trend depends on x
    data = pd.DataFrame({"before": before, "after": after, "dose": dose, "x": x})
    grid = np.array([0, 0.8, 1.2, 1.8])

    def errors(formula):
        return z_scores(dml(formula, data, grid=grid).contrast(0), np.sqrt(grid[1:]))

    assert errors("I(after - before) ~ dose | x").max() < 3
    assert errors("after ~ dose | x").max() > 5
    assert errors("I(after - before) ~ dose").min() > 5

"""The paragraph on methods says what was done, and cites only that."""

import pytest
from known_truth import QUICK, endogenous, with_zeros
from made_up import made_up_fit

from dmlcont import dml


def test_a_local_fit():
    fit = dml("y ~ t | x1", with_zeros(), grid=[0, 1], folds=3, bandwidth=0.25, **QUICK)
    text, *works = fit.describe_methods().split("\n\n")
    assert "adjusting for 1 column of covariates." in text
    for part in ("2,000 observations", "3 folds", "bandwidth of 0.25", "dose (0)"):
        assert part in text
    assert [work.split()[0] for work in works] == ["Colangelo,", "Chernozhukov,", "Bell,", "The"]


def test_an_instrumented_panel():
    options = {"instruments": "z1", "cluster": ["g", "h"], "weights": "w", "learner": "lasso"}
    text = dml("y ~ t | x1 | g", endogenous(), grid=0, **options).describe_methods()
    for part in ("fixed effects for g", "with z1", "3 × 3 folds", "weights", "Chiang, H."):
        assert part in text
    assert "density" not in text


def test_groups_and_the_test_of_additivity():
    fit = dml("y ~ t | x1 + x2", endogenous(600).eval("k = x2 > 0"), by="k", method="additive")
    text = fit.describe_methods()
    assert "each of the 2 groups of k" in text
    assert "A test of that assumption gives p" in text
    assert "an addition of dmlcont" in text
    assert '"' not in text  # LaTeX would print it as a closing quote


@pytest.mark.parametrize("method", ["regression", "ipw"])
def test_a_result_of_format_1_claims_nothing_that_it_lacks(method):
    text = made_up_fit(method=method, unreliable=[1]).describe_methods()
    assert "average effect" not in text
    assert "local quadratic" not in text
    assert ("Standard errors" in text) == (method == "ipw")
    assert "1 of the 5 doses" in text

"""Subpopulations keep a survey's design, and clusters that span its strata are noticed."""

import numpy as np
import pandas as pd
import pytest
from plain_design import design_of

from dmlcont import DataError, dml


def survey(n=600):
    x, a, b = np.random.default_rng(0).normal(size=(3, n))
    data = pd.DataFrame({"t": x + a, "x": x, "stratum": np.arange(n) * 4 // n})
    data["psu"] = np.arange(n) // 15
    return data.assign(y=x + (1 + 0.4 * data.stratum) * data.t + b, row=np.arange(n))


def linearised_error(data, inside, unit):
    """The textbook variance of a domain's regression: every sampled unit has a sum of scores."""
    z = np.column_stack([data.t, data.x, np.ones(len(data))]) * inside[:, None]
    errors = (data.y - z @ np.linalg.lstsq(z, data.y * inside, rcond=None)[0]) * inside
    scores = errors * (z @ np.linalg.inv(z.T @ z)[0])
    by_stratum = scores.groupby([data.stratum, data[unit]]).sum().groupby(level=0)
    n = inside.sum()
    return np.sqrt((by_stratum.var() * by_stratum.size()).sum() * (n - (unit == "psu")) / (n - 3))


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("unit", ["psu", "row"])
@pytest.mark.parametrize("how", ["zero weights", "missing values"])
def test_units_outside_a_subpopulation_stay_in_the_design(unit, how):
    data = survey().sample(frac=1, random_state=0)
    inside = (data.psu % 10 <= data.stratum).to_numpy()  # one stratum has a single unit inside
    given = data.assign(w=1.0 * inside)
    if how == "missing values":
        given = data.assign(w=1.0, x=data.x.where(inside))
    cluster = "psu" if unit == "psu" else None
    fit = dml("y ~ t | x", given, weights="w", cluster=cluster, strata="stratum", grid=0, repeats=1)
    assert fit.least_squares().bse.item() == pytest.approx(linearised_error(data, inside, unit))


def villages(shared, labels=40):
    rng = np.random.default_rng(1)
    village, wave = np.divmod(np.arange(20 * labels), 20)
    data = pd.DataFrame(rng.normal(size=(len(wave), 3)), columns=["y", "t", "x"])
    data[["y", "t"]] += shared * rng.normal(size=(labels, 2))[village]
    return data.assign(village=village + 1, wave=wave // 2)


@pytest.mark.parametrize("label", [int, "village {}".format])
def test_a_cluster_that_spans_the_strata(label):
    data = villages(0.7).assign(village=lambda d: d.village.map(label))
    (note,) = design_of("y ~ t | x", data, cluster="village", strata="wave").notes
    assert "40 labels of village" in note.problem
    assert "400 independent clusters" in note.problem


@pytest.mark.parametrize("data", [villages(0), villages(1, labels=2)], ids=["reused", "pairs"])
def test_labels_that_are_only_reused_get_no_warning(data):
    assert not design_of("y ~ t | x", data, cluster="village", strata="wave").notes


def test_weights_have_the_size_limit_of_any_column():
    with pytest.raises(DataError, match=r"w has values of size 1.0e\+200"):
        design_of("y ~ t | x", survey().assign(w=1e200), weights="w")

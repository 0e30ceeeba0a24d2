"""A new estimand needs one file, and gets all the inference, the tables and the saving."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dmlcont
from dmlcont import stages
from dmlcont.crossfit import After, check_learner
from dmlcont.data import Roles
from dmlcont.estimands.protocol import ScoreEstimand
from dmlcont.inference.linearised import Linearised


class ResidualVariance(ScoreEstimand):
    """θ = E[Var(Y | X)], whose orthogonal score is (Y − E[Y | X])²."""

    title, method, labels = "Variance left", "DML", ("variance",)
    note = "The outcome's variance given the covariates"

    def jobs(self, run):
        return {"mean": self.regression("the outcome", self.design.outcome[:, None])}

    def linearise(self, found, population):
        value, influence = population.mean((self.design.outcome - found["mean"][:, 0]) ** 2)
        riesz = population.membership[:, None].copy()
        return Linearised(np.array([value]), influence[:, None], riesz=riesz)


def dml_variance(data, estimand=ResidualVariance, repeats=1, **roles):
    call = stages.Call("y ~ t | x", roles=Roles(**roles), repeats=repeats)
    design = call.design(data)
    return stages.results(estimand(design, check_learner(design, "linear")), call)


RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(400, 3)), columns=["y", "t", "x"])
DATA = DATA.assign(g=DATA.index // 10, half=DATA.index % 2, y=DATA.y + DATA.x)


def test_it_gets_clustered_errors():
    fit = dml_variance(DATA, cluster="g", folds=1)
    squares = (DATA.y - np.polyval(np.polyfit(DATA.x, DATA.y, 1), DATA.x)) ** 2
    row = fit.tidy().iloc[0]
    assert_allclose(
        row[["estimate", "std.error"]].astype(float),
        squares.groupby(DATA.g).mean().agg(["mean", "sem"]),
    )
    assert (row["term"], row["df"], row["reliable"]) == ("variance", pytest.approx(39), True)


def test_it_gets_repeats_groups_tables_and_files(tmp_path):
    fit = dml_variance(DATA, repeats=3, cluster="g", by="half")
    assert "Estimates average 3 random splits" in str(fit)
    assert fit.params.item() != dml_variance(DATA, cluster="g", by="half").params.item()
    assert_allclose(np.mean([each.params for each in fit.groups.values()]), fit.params)
    assert "variance" in dmlcont.compare([fit, fit.groups[1]]).as_latex()
    assert "40 clusters" in fit.describe_methods()
    assert [tick.get_text() for tick in fit.plot().get_yticklabels()][1:] == ["half=0", "half=1"]
    fit.save(tmp_path / "fit.json")
    loaded = dmlcont.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(loaded.tidy(), fit.tidy())
    assert str(loaded) == str(fit) == str(dmlcont.load(tmp_path / "fit.json"))
    assert_allclose(dmlcont.pool([fit, loaded]).bse, fit.bse)


def test_it_gets_the_warnings_about_the_data():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dml_variance(DATA.assign(y=DATA.y.mask(DATA.index < 3)))
    assert "Dropped 3 of 400 rows" in str(caught[0].message)


def test_a_job_may_wait_for_another():
    class MeanOfFitted(ResidualVariance):
        def jobs(self, run):
            def squares(found):
                return self.regression(
                    "squares", (self.design.outcome[:, None] - found["mean"]) ** 2
                )

            return {"squares": After(("mean",), squares), **super().jobs(run)}

        def linearise(self, found, population):
            value, influence = population.mean(found["squares"][:, 0])
            return Linearised(np.array([value]), influence[:, None])

    assert_allclose(
        dml_variance(DATA, MeanOfFitted, folds=1).params, dml_variance(DATA, folds=1).params
    )

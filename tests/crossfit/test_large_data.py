"""The shortcuts for large data, made to apply to small data and held to the plain results."""

import pickle

import cloudpickle
import joblib
import numpy as np
import pandas as pd
import pytest
from known_truth import GRID, curve, endogenous, normal_dose, panel, z_scores

from dmlcont import DataError, dml
from dmlcont.crossfit import columns, schedule, tasks
from dmlcont.progress import Progress

pytestmark = pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")


def with_levels(n=3000, levels=150):
    rng, data = np.random.default_rng(1), normal_dose(n)
    level = rng.integers(levels, size=n)
    effect = np.sin(level) - np.sin(level).mean()
    t = data["t"] + 0.5 * effect
    y = data["y"] - curve(data["t"]) + curve(t) + 2 * effect
    return data.assign(t=t, y=y, level=pd.Categorical(level))


def wide(n=400, p=800):
    noise = pd.DataFrame(np.random.default_rng(1).standard_normal((n, p))).add_prefix("z")
    return pd.concat([normal_dose(n), noise], axis=1)


CALLS = {
    "plain": ("y ~ t | x1 + x2", normal_dose(900), {}),
    "zeros": ("y ~ t | x1 + x2", normal_dose(900).eval("t = t * (t > 0)"), {"grid": [0, 0.5, 1]}),
    "effects": ("y ~ t | x1 + x2 | unit + year", panel(), {"cluster": "unit", "weights": "w"}),
    "groups": ("y ~ t | x1 + x2", normal_dose(900).eval("g = x2 > 0"), {"by": "g"}),
    "instruments": ("y ~ t | x1", endogenous(900), {"instruments": ["z1", "z2"]}),
}


def fitted(name, **options):
    formula, data, given = CALLS[name]
    return dml(formula, data, **{"grid": GRID, "folds": 3} | given | options)


def numbers(fit):
    """Return every kind of estimate, and their standard errors."""
    parts = [fit, fit.partial_effects(), fit.average_effect(), *fit.groups.values()]
    return np.hstack([[part.params, part.bse] for part in parts])


@pytest.fixture
def in_blocks(monkeypatch):
    monkeypatch.setattr(tasks, "BLOCK_ROWS", 120)
    monkeypatch.setattr("dmlcont.estimands.curve.windows.THREADS_FROM", 0)


@pytest.mark.parametrize(
    ("data", "learner"),
    [
        (normal_dose(600), "auto"),
        (normal_dose(600), "lasso"),
        (normal_dose(600).eval("t = t * (t > 0)"), "auto"),
        (normal_dose(600).eval("y = y > 0"), "auto"),
        (with_levels(1500), "auto"),
        pytest.param(wide(), "auto", marks=pytest.mark.slow),
    ],
    ids=["default", "lasso", "zeros", "binary", "many levels", "wide"],
)
def test_a_folds_outcomes_never_reach_its_own_predictions(monkeypatch, data, learner):
    seen = []

    def recording(jobs, found, *rest):
        tasks.run_jobs(jobs, found, *rest)
        for predicted in found.values() if jobs else ():
            seen.append(np.hstack(list(predicted.whole.values())))

    monkeypatch.setattr(schedule, "run_jobs", recording)
    folds, y = np.arange(len(data)) % 3, data["y"]
    other = ~y if y.dtype == bool else 50 * y**2 - 7
    for outcome in (y, y.where(folds > 0, other)):
        dml("y ~ t | .", data.assign(y=outcome), grid=[0, 0.5], folds=folds, learner=learner)
    before, after = seen
    np.testing.assert_array_equal(after[folds == 0], before[folds == 0])
    assert np.abs(after - before)[folds > 0].max() > 0.1


@pytest.mark.parametrize("name", CALLS)
def test_blocks_of_rows_change_nothing(request, name):
    whole = numbers(fitted(name))
    request.getfixturevalue("in_blocks")
    np.testing.assert_allclose(numbers(fitted(name)), whole, rtol=1e-6)


@pytest.mark.slow
def test_one_job_two_jobs_and_a_cluster_agree(in_blocks, client):
    def every(**options):
        return np.hstack([numbers(fitted(name, **options)) for name in CALLS])

    alone = every(n_jobs=1)
    np.testing.assert_array_equal(every(n_jobs=2), alone)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_array_equal(every(n_jobs=2), alone)


@pytest.mark.parametrize("instruments", [None, "z1"])
def test_the_models_that_travel_to_the_blocks_hold_no_rows(monkeypatch, instruments):
    sizes, predict = [], tasks._predict_block

    def measuring(shared, task):
        sizes.append(len(cloudpickle.dumps(task.model, pickle.HIGHEST_PROTOCOL)))
        return predict(shared, task)

    monkeypatch.setattr(tasks, "BLOCK_ROWS", 15_000)
    monkeypatch.setattr(tasks, "_predict_block", measuring)
    data = endogenous(60_000)
    dml("y ~ t | x1", data, grid=0, folds=2, instruments=instruments)
    assert len(sizes) >= 2 * 2 * 3  # folds, blocks and jobs
    assert max(sizes) < data["y"].nbytes / 2  # one column of the training rows


def test_packing_keeps_each_column_to_its_tolerance():
    rng, doses = np.random.default_rng(0), np.linspace(-2, 2, 80)
    level, slope = rng.standard_normal((2, 500, 1))
    values = np.c_[1e6 + level + np.sin(slope * doses), np.full(500, 3.0), 1e-9 * slope**3]
    packed = columns.Packed.of(values.copy())
    whole = columns.Columns(500)
    for rows in np.arange(500).reshape(-1, 2).T:
        whole.add(rows, columns.Packed.of(values[rows]))
    errors = np.transpose([whole[:, k] for k in range(values.shape[1])]) - values
    assert np.all(np.sqrt(np.mean(errors**2, axis=0)) <= 0.003 * values.std(axis=0) + 1e-12)
    assert len(packed.scores) < 15


@pytest.mark.parametrize("name", ["plain", "zeros", "groups"])
def test_packing_and_single_precision_move_no_estimate_by_a_hundredth_of_its_error(
    monkeypatch, in_blocks, name
):
    values, errors = numbers(fitted(name))
    monkeypatch.setattr("dmlcont.estimands.curve.nuisances.PACKED_FROM", 0)
    monkeypatch.setattr("dmlcont.estimands.population.SINGLE_FROM", 0)
    found = numbers(fitted(name))
    assert 0 < np.nanmax(np.abs(found - [values, errors]) / errors) < 0.01


def test_many_levels_are_adjusted_for():
    data = with_levels()
    assert z_scores(dml("y ~ t | .", data, grid=GRID), curve(GRID)).max() < 3
    assert z_scores(dml("y ~ t | x1 + x2", data, grid=GRID), curve(GRID)).max() > 4


@pytest.mark.slow
def test_more_covariates_than_rows():
    data = wide()
    truth = curve(GRID) + data.eval("2 * x1 + 0.5 * x2").mean()
    assert z_scores(dml("y ~ t | .", data, grid=GRID), truth).max() < 3


@pytest.mark.parametrize("name", CALLS)
def test_the_progress_bar_runs_to_the_end_of_the_fit(monkeypatch, in_blocks, name):
    reached, step = [], Progress.step

    def watching(self):
        step(self)
        reached.append(self.done)

    monkeypatch.setattr(Progress, "step", watching)
    fitted(name)
    assert reached[-1] == pytest.approx(1)
    assert 0 < np.diff(reached).min() <= np.diff(reached).max() < 0.15


def test_a_fit_past_the_limit_is_refused_before_any_learner_runs(monkeypatch):
    monkeypatch.setattr(schedule, "run_jobs", None)
    with pytest.raises(DataError, match=r"the limit is 16 GB\. Use a shorter grid"):
        dml("y ~ t | .", normal_dose(200_000), grid=np.linspace(-1, 1, 2000))

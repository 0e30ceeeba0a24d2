"""R's models as learners, on real R."""

import os
import signal

import numpy as np
import pandas as pd
import pytest
from known_truth import GRID, curve, normal_dose, z_scores
from numpy.testing import assert_allclose
from process import run
from sklearn.linear_model import LinearRegression

from dmlcont import dml
from dmlcont.learners import GRF, RLearner, Training, grf
from dmlcont.learners.bridges import messages, r_session

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore:Poor overlap")]

DATA = normal_dose(500)
PREDICT = "function(model, x) predict(model, x)"
LM = RLearner(fit="function(x, y, weights) lm(y ~ ., x, weights = weights)", predict=PREDICT)
RANGER = RLearner(
    fit="function(x, y) ranger::ranger(x = x, y = y, num.trees = 30, min.node.size = 30)",
    predict="function(model, x) predict(model, x)$predictions",
)
SMALL = {"grid": GRID, "folds": 2, "density": "location_scale"}


def test_lm_is_least_squares_whatever_the_columns_are_called():
    data = DATA.rename(columns={"x1": "âge (years)", "x2": "weights"})
    options = SMALL | {"weights": 1 + np.arange(500) % 3, "density": "multigps"}
    in_r = dml("y ~ t | .", data, learner=LM, **options)
    in_python = dml("y ~ t | .", data, learner=LinearRegression(), **options)
    assert_allclose(in_r.conf_int(), in_python.conf_int(), rtol=1e-8)


@pytest.mark.slow
def test_ranger_recovers_the_curve_with_any_n_jobs():
    one, two = (
        dml("y ~ t | .", normal_dose(1500), learner=RANGER, n_jobs=n, **SMALL) for n in (1, 2)
    )
    assert z_scores(one, curve(GRID)).max() < 3.5
    assert one.params.equals(two.params)


def test_r_is_left_as_it_was_and_says_nothing(capfd):
    noisy = "function(x, y) { cat('a'); message('b'); warning('c'); runif(1); lm(y ~ ., x) }"
    state = "c(globalenv()$.Random.seed, length(ls(globalenv(), all.names = TRUE)))"
    evaluate = r_session._rinterface().evalr
    evaluate("set.seed(5)")
    before = list(evaluate(state))
    dml("y ~ t | .", DATA, learner=RLearner(fit=noisy, predict=PREDICT), **SMALL)
    assert list(evaluate(state)) == before
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("fit", "predict", "message"),
    [
        ("function(x, y) stop('no luck')", PREDICT, "fold 1 of 2.*R stopped with: no luck"),
        ("function(x, y) lm(y ~ ., x)", "function(model, x) 1", "one number for each of the 250"),
        ("function(x, y", PREDICT, "fit must be R code whose value is a function"),
    ],
)
def test_errors_inside_r(fit, predict, message):
    with pytest.raises((RuntimeError, ValueError), match=message):
        dml("y ~ t | .", DATA, learner=RLearner(fit=fit, predict=predict), **SMALL)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_inside_r_stops_the_fit():
    fit = "function(x, y) { tools::pskill(Sys.getpid(), 2); for (i in 1:300) Sys.sleep(0.1) }"
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            dml("y ~ t | .", DATA, learner=RLearner(fit=fit, predict=PREDICT), **SMALL)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert dml("y ~ t | .", DATA, learner=LM, **SMALL).params.notna().all()


ASK_FOR_GRF = """
    import dmlcont
    try:
        dmlcont.learners.GRF().check()
    except ImportError as error:
        print(error)
"""


def test_python_processes_still_start_once_r_has():
    code = """
        import os, subprocess, sys, dmlcont
        before = os.environ.get("LD_LIBRARY_PATH")
        dmlcont.learners.RLearner(fit="function(x, y) 0", predict="function(model, x) 0").check()
        subprocess.run([sys.executable, "-c", "import ssl"], check=True)
        print(os.environ.get("LD_LIBRARY_PATH") == before)
    """
    assert run(code) == "True\n"


def test_without_r(tmp_path):
    message = run(ASK_FOR_GRF, PATH=str(tmp_path), R_HOME="")
    assert message.startswith("The grf learner needs R, which was not found")


def test_without_grf():
    # It may lie in R's own library, which no variable hides. So R is made to find no package.
    hidden = """
    import dmlcont
    dmlcont.learners.RLearner(fit="function(x, y) 0", predict="function(model, x) 0").check()
    from rpy2 import robjects
    robjects.r('assign(".lib.loc", tempdir(), envir = environment(.libPaths))')"""
    assert 'run `install.packages("grf")` in R' in run(hidden + ASK_FOR_GRF)


@pytest.mark.grf
def test_grf_has_the_same_result_on_any_number_of_threads():
    options = {"grid": GRID, "folds": 2, "learner": GRF(num_trees=40)}
    one, two = (dml("y ~ t | .", DATA, n_jobs=n, **options) for n in (1, 2))
    assert_allclose(one.params, two.params, rtol=1e-9)
    assert (dml("y ~ t | .", DATA, random_state=1, **options).params != one.params).all()


@pytest.mark.grf
def test_grf_gets_weights_clusters_and_one_forest_for_all_doses(monkeypatch):
    grown, call = [], r_session.call

    def noting(source, *arguments, **options):
        if "multi_regression_forest" in source:
            grown.append(arguments)
        return call(source, *arguments, **options)

    monkeypatch.setattr(r_session, "call", noting)
    survey = {"weights": 1 + np.arange(500) % 3, "cluster": np.arange(500) % 50}
    dml("y ~ t | .", DATA, learner=GRF(num_trees=40), density="multigps", folds=2, **survey)
    # The outcome, the density at all doses, and the two targets of the average effect.
    assert [targets.shape[1] > 1 for _, targets, _, _ in grown] == [False, True, True] * 2
    for _, _, settings, _ in grown:
        assert len(set(settings["clusters"])) == 25
        assert len(set(settings["sample.weights"])) == 3


@pytest.mark.grf
def test_grf_tunes_as_in_the_paper():
    tuned = GRF(
        num_trees=60, honesty=True, tune_parameters="all", tune_num_reps=20, tune_num_trees=10
    )
    fit = dml("y ~ t | .", normal_dose(1000), grid=GRID, learner=tuned, density="multigps", folds=2)
    assert z_scores(fit, curve(GRID)).max() < 3.5
    with pytest.raises(ValueError, match="tune_parameters must be one of"):
        GRF(tune_parameters=["depth"])


@pytest.mark.grf
@pytest.mark.parametrize("n_targets", [1, 2])
def test_grf_says_when_its_tuning_fails(n_targets):
    x, y = DATA[["t", "x1"]].to_numpy(), DATA[["y", "x2"]].to_numpy()[:, :n_targets]
    training = Training(y[:, 0], x, x, x, ("a", "b"), np.ones(500), None, False, None, 1, 0, 1)
    for forests, count in [(5, 1), (20, 0)]:  # grf needs ten to fit its model of the error
        learner = GRF(num_trees=20, tune_parameters=["min_node_size"], tune_num_reps=forests)
        with messages.collected() as notes:
            learner.fit(x, y, training)
        assert sum(note.code == "grf_untuned" for note in notes) == count


def test_an_old_grf_is_refused(monkeypatch):
    installed = grf.VERSION.replace('requireNamespace("grf", quietly = TRUE)', "TRUE")
    monkeypatch.setattr(grf, "VERSION", installed.replace('getNamespaceVersion("grf")', '"2.10.0"'))
    GRF().check()
    monkeypatch.setattr(grf, "VERSION", installed.replace('getNamespaceVersion("grf")', '"2.3.2"'))
    with pytest.raises(ImportError, match=r"needs grf 2\.4 or later, and R has 2\.3\.2"):
        GRF().check()


def test_an_r_model_without_weights_says_so():
    assert RANGER.cautions(weighted=True, clustered=False)[0].code == "weights_unused"
    assert RANGER.cautions(weighted=False, clustered=True) == []
    assert LM.cautions(weighted=True, clustered=True) == []


@pytest.mark.grf
@pytest.mark.slow
def test_grf_on_job_corps_agrees_with_the_authors(jobcorps, data_folder):
    theirs = pd.read_csv(data_folder / "jobcorps_authors_estimates.csv")
    theirs = theirs[theirs["learner"] == "grf"].set_index("d")["estimate"]
    grid = np.arange(160, 1841, 40)
    fit = dml("y ~ d | .", jobcorps, grid=grid, learner="grf")
    assert np.abs(fit.params - theirs[grid].to_numpy()).max() < 3

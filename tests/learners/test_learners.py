"""What every built-in learner and density promises."""

import numpy as np
import pandas as pd
import pytest
from known_truth import GRID, normal_dose, panel, two_doses, z_scores
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso as PublicLasso
from sklearn.linear_model import lasso_path

from dmlcont import datasets, densities, dml, learners
from dmlcont.learners.default.terms import Terms
from dmlcont.learners.lasso import LassoProblem, cross_validated_lasso

NETWORKS = [pytest.param(name, marks=pytest.mark.torch) for name in ("nn", "kernel_nn")]
NAMES = ["auto", "lasso", "series", "kernel", "forest", "boosting", *NETWORKS]
pytestmark = pytest.mark.filterwarnings("ignore:Poor overlap")


def known(t, rows):
    return 0.3


@pytest.mark.parametrize("name", NAMES)
def test_a_learner_finds_curvature(name):
    data = normal_dose(1500)
    data["y"] = data["t"] + 2 * np.abs(data["x1"]) + data["x2"] ** 2
    fit = dml("y ~ t | .", data, grid=0, learner=name, method="regression", folds=2)
    assert fit.glance()["outcome_r2"].item() > 0.85  # a linear fit has 0.27


@pytest.mark.parametrize("name", NAMES[2:])
def test_units_and_other_doses_change_nothing(name):
    data = normal_dose(400)
    base = dml("y ~ t | .", data, grid=GRID, learner=name, folds=2)
    other = data.assign(y=1e9 * (data.y - 7), t=1e-6 * data.t, x1=5 + 60 * data.x1)
    fit = dml("y ~ t | .", other, grid=1e-6 * GRID[:2], learner=name, folds=2)
    assert_allclose(fit.params / 1e9 + 7, base.params[:2], atol=1e-3 * base.bse.min())
    assert_allclose(fit.bse / 1e9, base.bse[:2], rtol=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_a_binary_outcome_gets_probabilities(name):
    data = normal_dose(500)
    data["y"] = data["t"] + 0.2 * data["x2"] > 0
    options = {"learner": name, "method": "regression", "folds": 2}
    curve = dml("y ~ t | .", data, grid=np.linspace(-1.8, 1.8, 13), **options).params
    assert 0 <= curve.min() < 0.1
    assert 0.9 < curve.max() <= 1


@pytest.mark.parametrize("name", NAMES)
def test_weights_reach_a_learner(name):
    data = normal_dose(1000)
    heavy = np.arange(1000) % 2 == 0
    data["y"] = np.where(heavy, 1, -1) * data["t"]
    options = {"grid": [-1, 1], "learner": name, "method": "regression", "folds": 2}
    fit = dml("y ~ t | .", data, weights=np.where(heavy, 19, 1), **options)
    assert_allclose(fit.params, [-0.9, 0.9], atol=0.2)


@pytest.mark.parametrize("name", NAMES[2:])
def test_a_learner_serves_joint_doses_and_a_randomised_one(name):
    grid = {"price": 2, "income": 50_000}
    fit = dml("y ~ price + income | x1", two_doses(800), grid=grid, learner=name, folds=2)
    assert z_scores(fit, 1).max() < 3.5
    sample = datasets.simulate("bounded", 400)
    data = sample.data.assign(y=3 * sample.data["t"] + sample.data["x2"])
    assert z_scores(dml("y ~ t", data, grid=0.5, learner=name, folds=2), 1.5).max() < 3.5


@pytest.mark.filterwarnings("ignore:The outcome y can be computed")
@pytest.mark.parametrize("density", ["auto", "multigps", "regps", "location_scale", "kernel"])
@pytest.mark.parametrize("name", ["auto", "series", "forest"])
def test_a_density_alone_removes_the_confounding(name, density):
    data = normal_dose(3000).assign(y=lambda d: d["x1"] + 0.1 * d["x2"])
    options = {"grid": [-0.8, 0.8], "method": "ipw", "bandwidth": 0.4, "folds": 2}
    fit = dml("y ~ t | .", data, learner=name, density=density, **options)
    assert abs(fit.params.diff().iloc[1]) < 0.32  # the truth is 0; unweighted, it is 0.64


def lasso_problem(x, y):
    terms = Terms(np.vstack([np.ones(len(y)), x.T, y]), np.ones(len(y)))
    return LassoProblem([(terms.squares, terms.gram)], 1 + x.shape[1])


def test_the_lasso_solver_agrees_with_one_that_sees_the_rows():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 30)) + rng.standard_normal((200, 1))
    y = x[:, :5] @ [1, -1, 0.5, 0.2, 0.1] + rng.standard_normal(200)
    penalties = np.array([0.5, 0.1, 0.03])
    standard = (x - x.mean(axis=0)) / x.std(axis=0)
    expected = lasso_path(standard, y - y.mean(), alphas=penalties, tol=1e-10)[1]
    assert_allclose(lasso_problem(x, y).path(0, penalties, np.zeros(31))[1:], expected, atol=0.01)


@pytest.mark.parametrize(
    ("kind", "option", "value", "bad"),
    [
        (learners.Lasso, "degree", 1, 0),
        (learners.Series, "interactions", False, "no"),
        (learners.Kernel, "max_rows", 100, 5),
        (learners.Forest, "trees", 10, 2.5),
        (learners.Forest, "linear_start", False, None),
        (learners.Boosting, "learning_rate", 0.5, 2),
        pytest.param(learners.NN, "depth", 2, 0, marks=pytest.mark.torch),
        pytest.param(learners.NN, "width", 8, -1, marks=pytest.mark.torch),
        pytest.param(learners.KernelNN, "window", 4, 0, marks=pytest.mark.torch),
    ],
)
def test_options_take_effect_and_are_checked(kind, option, value, bad):
    data = normal_dose(600)
    data["y"] += 2 * data["t"] * data["x2"]
    default, changed = (
        dml("y ~ t | .", data, grid=GRID, learner=learner, density=known, folds=2).params
        for learner in (kind(), kind(**{option: value}))
    )
    assert (default != changed).all()
    with pytest.raises(ValueError, match=option):
        kind(**{option: bad})


@pytest.mark.torch
def test_networks_check_their_device_and_leave_torch_as_it_was():
    import torch

    with pytest.raises(ValueError, match="cannot use device='abacus'"):
        dml("y ~ t | .", normal_dose(300), learner=learners.NN(device="abacus"))
    before = torch.get_rng_state().clone(), torch.get_num_threads()
    dml("y ~ t | .", normal_dose(300), grid=0, learner="nn", folds=2)
    assert torch.equal(torch.get_rng_state(), before[0])
    assert torch.get_num_threads() == before[1]


@pytest.mark.torch
def test_the_networks_gradient_is_autograds():
    import torch

    from dmlcont.learners.bridges.torch_networks import Networks, _Descent

    networks = Networks(3, [4, 5, 5, 2], "cpu", seed=0)
    rng = np.random.default_rng(0)
    networks.parameters += torch.tensor(rng.normal(0, 0.3, len(networks.parameters)))
    x, y = (torch.tensor(rng.standard_normal((3, 20, k)), dtype=torch.float32) for k in (4, 2))
    parameters, values = networks.parameters.clone().requires_grad_(), x
    for depth, (weights, biases) in enumerate(networks._layers(parameters)):
        values = (values.relu() if depth else values) @ weights + biases
    (((values - y) ** 2).sum() / 20).backward()
    descent = _Descent(networks, penalty=torch.zeros(3))
    descent.step(x, y)
    assert_allclose(10 * descent.mean, parameters.grad, atol=1e-4)


def test_a_density_may_have_a_learner_of_its_own():
    data = normal_dose(400)
    options = {"grid": 0, "method": "ipw", "folds": 2}
    own = dml("y ~ t | .", data, density=densities.MultiGPS(learner="series"), **options)
    assert own.params.equals(
        dml("y ~ t | .", data, learner="series", density="multigps", **options).params
    )
    assert own.glance()["density"].item() == "multigps (series)"


def test_the_default_learner_finds_a_corner():
    """A step in three covariates at once is no sum of products of two."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (2500, 3))
    corner = 4.0 * (x > 0).all(axis=1)
    data = pd.DataFrame(x, columns=list("abc")).assign(t=rng.random(2500), y=corner)
    fit = dml("y ~ t | .", data, grid=0.5, folds=2, density=lambda t, rows: 1.0)
    assert fit.glance()["outcome_r2"].item() > 0.9


def test_a_subclass_of_a_built_in_learner_is_the_users_own():
    seen = []

    class Own(learners.Auto):
        def fit(self, features, targets, training):
            seen.append(isinstance(features, np.ndarray) and training.covariates is features)
            return super().fit(features, targets, training)

    options = {"cluster": "unit", "grid": 0, "folds": 2, "learner": Own()}
    assert dml("y ~ t | x1 | unit", panel(40), **options).glance()["repeats"].item() == 1
    assert seen
    assert all(seen)


def test_the_lasso_on_sums_of_products_equals_scikit_learns_on_the_rows():
    """It hands the solver a dummy X, which only works as long as scikit-learn ignores it."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 1)) + rng.normal(size=(200, 30))
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y, penalties = x[:, :4].sum(axis=1) + rng.normal(size=200), np.array([1, 0.2, 0.03])
    found = lasso_problem(x, y).path(0, penalties, np.zeros(31))[1:]
    expected = [PublicLasso(penalty, tol=1e-10).fit(x, y).coef_ for penalty in penalties]
    np.testing.assert_allclose(found.T, expected, atol=0.01)


@pytest.mark.parametrize("rows", [[0, 1], [True, True, False], slice(2), np.arange(3) < 2])
def test_a_users_learner_may_index_its_training_rows_as_it_would_an_array(rows):
    column = np.array([5.0, 6.0, 7.0])
    matrix = column[:, None]
    training = learners.Training(
        column, matrix, matrix, matrix, ("x",), column, None, False, None, 1.0, 0, 1
    )
    some = training.subset(rows)
    assert some.outcome.tolist() == some.covariates[:, 0].tolist() == [5, 6]


@pytest.mark.parametrize(("n_rows", "count"), [(400, 20), (80, 120)])
def test_the_lassos_cross_validation_is_that_of_a_plain_loop(n_rows, count):
    rng = np.random.default_rng(0)
    x, labels = rng.standard_normal((n_rows, count)), np.arange(n_rows) % 4
    y = x[:, :4] @ [2, 1, 0.5, 0.3] + rng.standard_normal(n_rows)

    def predictions(rows, penalty):
        z = (x - x[rows].mean(axis=0)) / x[rows].std(axis=0)
        return PublicLasso(penalty, tol=1e-8).fit(z[rows], y[rows]).predict(z)

    def loss(penalty):
        return sum((y - predictions(labels != k, penalty)) ** 2 @ (labels == k) for k in range(4))

    top = np.abs((y - y.mean()) @ x / x.std(axis=0)).max() / n_rows
    expected = predictions(labels >= 0, min(top * 0.7 ** np.arange(13), key=loss))
    values = np.vstack([np.ones(n_rows), x.T, y])
    found = cross_validated_lasso(lambda rows: values[:, rows], 1 + count, np.ones(n_rows), labels)
    assert_allclose(found[:, 0] @ values[:-1], expected, atol=0.02)

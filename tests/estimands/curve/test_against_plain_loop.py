"""The estimates and their whole covariance, against the authors' numbers and a plain loop."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from known_truth import normal_dose, two_doses
from numpy.testing import assert_allclose
from plain import Plain
from sklearn.linear_model import LinearRegression

from dmlcont import dml
from dmlcont.densities import MultiGPS
from dmlcont.inference.sampling import Sampling

N = 400
FOLDS = np.arange(N) % 4
H, H1, STEP = 0.7, 0.5, 0.3


def test_parity_with_the_authors_code(jobcorps, data_folder):
    fit = dml(
        "y ~ d | female + age + race_black + race_hispanic + hgrd + everwkd",
        jobcorps,
        grid=range(200, 1801, 200),
        learner=LinearRegression(),
        density=MultiGPS(bandwidth=220),
        bandwidth=220,
        step=160,
        density_floor=0,
        folds=np.arange(4024) // 1006,
    )
    theirs = pd.read_csv(data_folder / "jobcorps_parity.csv").to_numpy()[:, -3:]
    ours = [
        fit.conventional.params,
        fit.conventional.bse,
        fit.partial_effects().conventional.params,
    ]
    assert_allclose(np.transpose(ours), theirs, rtol=1e-6)


@pytest.fixture(scope="module")
def data():
    """A dose with sharp ends, so that the outer windows cross them."""
    data = normal_dose(600).query("abs(t) < 1.6").head(N)
    rng = np.random.default_rng(1)
    return data.assign(w=rng.uniform(0.3, 3, N), g=np.arange(N) % 40)


def both(data, grid, *, folds=FOLDS, kernel="epanechnikov", bandwidth=H, **options):
    fit = dml(
        "y ~ t | x1 + x2",
        data,
        grid=grid,
        learner=LinearRegression(),
        density=MultiGPS(bandwidth=H1),
        bandwidth=bandwidth,
        kernel=kernel,
        step=STEP,
        folds=folds,
        small_sample=False,
        **options,
    )
    survey = {k: data[options[k]].to_numpy() for k in ("weights", "cluster") if k in options}
    y, t, x = (data[columns].to_numpy() for columns in ("y", ["t"], ["x1", "x2"]))
    return fit, Plain(y, t, x, folds, [H1], kernel, 0.1, **survey)


def assert_equal(estimates, plain, scores):
    mean, covariance = plain.estimate(scores)
    assert_allclose(estimates.params, mean, rtol=1e-7)
    assert_allclose(estimates.cov_params(), covariance, rtol=1e-6, atol=1e-12)


def slope(score, dose, step=STEP):
    return (score(dose + step / 2) - score(dose - step / 2)) / np.sum(step)


@pytest.mark.filterwarnings("ignore:Poor overlap", "ignore:Little information")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": "gaussian"},
        {"weights": "w"},
        {"cluster": "g"},
        {"weights": "w", "cluster": "g"},
        {"weights": "w", "cluster": "g", "method": "ipw"},
    ],
    ids=str,
)
@pytest.mark.parametrize("correction", ["local", "paper"])
def test_curve_slope_and_contrasts(data, options, correction):
    grid = np.array([[-1.3], [0.0], [0.4], [1.2]])
    fit, plain = both(data, grid.ravel(), correction=correction, **options)
    method = options.get("method", "dml")

    b = [H * (1.33 if "kernel" in options else 1.6)]

    def corrected(dose, guard=False):
        if correction == "paper":
            return plain.corrected_score(dose, [H], method)
        return plain.local_score(dose, b, method, guard=guard)

    def conventional(dose, guard=False):
        return plain.score(dose, [H], method=method)

    for form, score in [(lambda e: e, corrected), (lambda e: e.conventional, conventional)]:
        assert_equal(form(fit), plain, [score(t, True) for t in grid])
        assert_equal(form(fit.partial_effects()), plain, [slope(score, t) for t in grid])
        contrasts = [score(t, True) - score(grid[0], True) for t in grid[1:]]
        assert_equal(form(fit.contrast(-1.3)), plain, contrasts)


def test_regression_is_the_mean_prediction_and_has_no_standard_error(data):
    fit, plain = both(data, [0.0, 0.4], method="regression", weights="w")
    mean, _ = plain.estimate([plain.score([t], [H], method="regression") for t in (0.0, 0.4)])
    assert_allclose(fit.params, mean)
    assert fit.bse.isna().all()


def test_sensitivity_is_the_curve_at_other_bandwidths(data):
    fit, plain = both(data, [0.2])
    table = fit.bandwidth_sensitivity()
    for factor, (_, row) in zip([0.5, 0.75, 1, 1.25, 1.5], table.iterrows(), strict=True):
        mean, variance = plain.estimate([plain.local_score([0.2], [1.6 * factor * H], guard=True)])
        assert_allclose([row["estimate"], row["std.error"] ** 2], [mean[0], variance[0, 0]])


def test_repeats_average_the_scores_and_add_the_variance_between_splits(data, monkeypatch):
    labels = [FOLDS, np.arange(N) // 100]
    drawn = iter(labels)
    monkeypatch.setattr(Sampling, "draw_folds", lambda *_: next(drawn)[None])
    fit, plain = both(data, [0.0, 0.4], folds=4, repeats=2, weights="w")

    grid, curves, slopes = np.array([[0.0], [0.4]]), [], []
    score = partial(plain.local_score, b=[1.6 * H])
    for plain.folds in labels:
        curves.append([score(t, guard=True) for t in grid])
        slopes.append([slope(score, t) for t in grid])
    for found, scores in [(fit, curves), (fit.partial_effects(), slopes)]:
        mean, covariance = plain.estimate(np.mean(scores, axis=0))
        between = np.cov([plain.estimate(each)[0] for each in scores], rowvar=False)
        assert_allclose(found.params, mean, rtol=1e-7)
        assert_allclose(found.cov_params(), covariance + between / 2, rtol=1e-6)


def test_undersmoothing_is_the_papers_rule(data):
    grid = np.array([[-0.4], [0.0], [0.4]])
    fit, plain = both(data, grid.ravel(), bandwidth="undersmooth")
    h = 3 * data["t"].std() * N**-0.2
    narrow, covariance = plain.estimate([plain.score(t, [h]) for t in grid])
    wide, _ = plain.estimate([plain.score(t, [2 * h]) for t in grid])
    variance, bias = N * h * np.diag(covariance), (wide - narrow) / ((2 * h) ** 2 * 0.75)
    optimum = (variance.mean() / (4 * np.mean(bias**2) * N)) ** 0.2
    assert_allclose(fit.bandwidth["t"], 0.8 * optimum)


def test_pointwise_bandwidths_are_the_papers_within_limits(data):
    grid = np.array([[-0.4], [0.0], [0.4]])
    fit, plain = both(data, grid.ravel(), bandwidth="pointwise")
    thumb = data["t"].std() * N**-0.2
    h = 2 * thumb

    def optimum(score, order):
        narrow, covariance = plain.estimate([score(t, h) for t in grid])
        wide, _ = plain.estimate([score(t, 2 * h) for t in grid])
        variance, bias = N * h**order * np.diag(covariance), (wide - narrow) / (3 * h**2)
        return np.clip(
            (order * variance / (4 * bias**2 * N)) ** (1 / (order + 4)), thumb / 2, 3 * thumb
        )

    def level(dose, h):
        return plain.local_score(dose, [h], degree=1)

    assert_allclose(fit.bandwidth["t"], optimum(level, 1))
    expected = optimum(lambda dose, h: slope(lambda at: level(at, h), dose), 3)
    assert_allclose(fit.partial_effects().bandwidth["t"], expected)


def test_rule_of_thumb_and_default_step(data):
    fit = dml("y ~ t | x1", data, grid=0, learner=LinearRegression(), bandwidth="rule_of_thumb")
    h = data["t"].std() * N**-0.2
    given = {"bandwidth": h, "step": h * N ** (-1 / 6)}
    same = dml("y ~ t | x1", data, grid=0, learner=LinearRegression(), **given)
    assert_allclose(fit.bandwidth["t"], h)
    assert_allclose(fit.partial_effects().params, same.partial_effects().params)


def test_diagnostics(data):
    fit, plain = both(data, [0.5], weights="w")
    kernel = plain.w * plain.kernel([0.5], [H])
    weight = kernel / plain.nuisances([0.5])[1]
    centred = plain.x - np.average(plain.x, axis=0, weights=plain.w)
    standard = centred / np.sqrt(np.average(centred**2, axis=0, weights=plain.w))
    expected = {
        "n_local": np.sum(kernel > 0),
        "ess": weight.sum() ** 2 / np.sum(weight**2),
        "max_weight": weight.max() / weight.sum(),
        "imbalance": np.abs(weight @ standard).max() / weight.sum(),
    }
    assert fit.diagnostics.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    gaps = dict(zip(["x1", "x2"], weight @ standard / weight.sum(), strict=True))
    assert fit.balance.iloc[0].to_dict() == pytest.approx(gaps)
    assert list(fit.balance) == ["x1", "x2"]


@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_joint_doses_use_the_product_kernel():
    data = two_doses(N)
    names, grid = ["price", "income"], np.array([[2.0, 50_000], [2.2, 46_000]])
    h, h1, step = np.array([[0.3, 9_000], [0.2, 5_000], [0.1, 2_000]])
    by_name = [dict(zip(names, widths, strict=True)) for widths in (h, h1, step)]
    fit = dml(
        "y ~ price + income | x1",
        data,
        grid=pd.DataFrame(grid, columns=names),
        learner=LinearRegression(),
        bandwidth=by_name[0],
        density=MultiGPS(bandwidth=by_name[1]),
        step=by_name[2],
        folds=FOLDS,
    )
    y, t, x = (data[columns].to_numpy() for columns in ("y", names, ["x1"]))
    plain = Plain(y, t, x, FOLDS, h1, "epanechnikov", 0.1)

    def score(dose, guard=False):
        return plain.local_score(dose, 1.6 * h, guard=guard)

    assert_equal(fit, plain, [score(t, True) for t in grid])
    assert_equal(fit.conventional, plain, [plain.score(t, h) for t in grid])
    for name, along in zip(names, np.diag(step), strict=True):
        assert_equal(fit.partial_effects(name), plain, [slope(score, t, along) for t in grid])

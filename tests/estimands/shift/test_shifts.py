"""Shifts against a plain second implementation and known truths, and their refusals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dmlcont import DataError, DMLWarning, compare, dml_shift, load, pool

RNG = np.random.default_rng(0)
X, V, E = RNG.normal(size=(3, 800))
DATA = pd.DataFrame({"x": X, "t": 6 + X / 2 + V, "g": np.arange(800) % 2, "w": 1 + RNG.random(800)})
DATA = DATA.assign(y=DATA.t * (1 + DATA.g) + X + E / 2, firm=DATA.index // 8)
THREE = {"more": "t + 0.3", "cap": "pmin(t, 6.5)", "some": "t + 0.3 * g"}


def fit(shifts=THREE, data=DATA, formula="y ~ t | x + g", **options):
    return dml_shift(formula, data, shifts, **{"folds": 2, "repeats": 1} | options)


def test_against_dense_matrices():
    t, w, y = (DATA[name].to_numpy() for name in "twy")
    w, ordered, news = w / w.sum(), np.sort(t), [np.minimum(t, 6.5), np.maximum(t, 5)]
    rank = np.cumsum(w[t.argsort()]) - w[t.argsort()] / 2
    knots = ordered[np.searchsorted((rank - rank[0]) / np.ptp(rank), np.linspace(0, 1, 5))]

    def basis(d, kink):  # natural splines, from truncated powers
        cubes = np.maximum(d[:, None] - knots, 0) ** 3
        parts = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return np.column_stack([d**0, d, parts[:, :-1] - parts[:, -1:], np.maximum(d - kink, 0)])

    values, psi = [], []
    for d, kink in zip(news, (6.5, 5), strict=True):
        b = basis(t, kink)
        inverse, c = np.linalg.inv(b.T * w @ b), basis(d, kink) - b
        rho = inverse @ (b.T * w) @ y
        e = (y - b @ rho) / np.sqrt(1 - w * np.sum(b @ inverse * b, axis=1))
        values.append(w @ c @ rho)
        psi.append((c @ rho - values[-1] + b @ inverse @ (w @ c) * e) * w)
    found = fit(["pmin(t, 6.5)", "pmax(t, 5)"], formula="y ~ t", weights="w", learner="linear")
    assert_allclose(found.params, values, 1e-6)
    assert_allclose(found.cov_params(), np.inner(psi, psi), 1e-5)


@pytest.mark.parametrize("options", [{}, {"formula": "y ~ t | x | firm", "cluster": "firm"}])
def test_known_truths_overall_and_by_group(options):
    moves = np.array([0.3 + 0 * X, np.minimum(6.5 - DATA.t, 0), 0.3 * DATA.g])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DMLWarning)
        found = fit(by="g", **options)
    for g, group in found.groups.items():
        truth = (1 + g) * moves[:, g == DATA.g].mean(axis=1)
        assert np.all(np.abs(group.params - truth) <= 3 * group.bse)
        assert group.bse.max() < 0.08
    if not options:
        assert_allclose(found.params, np.mean(moves * (1 + DATA.g.values), axis=1), atol=0.04)


def test_a_shift_is_the_same_alone_as_a_function_and_precomputed():
    before, usual = DATA.copy(), fit()
    alone = fit(lambda d: d.pop("t") + 0.3 * d.g)
    assert_allclose([alone.params.item(), alone.bse.item()], usual.tidy().iloc[2, 1:3].tolist())
    pd.testing.assert_frame_equal(DATA, before)
    with pytest.warns(DMLWarning, match="reads new"):
        column = fit("new", DATA.assign(new=DATA.t + 0.3 * DATA.g))
    assert_allclose(column.params, alone.params, 1e-6)


def test_a_logged_dose_is_shifted_in_its_columns_units():
    found = fit("t + 0.3", DATA.assign(y=np.log(DATA.t) + X + E / 1e4), "y ~ log(t) | x")
    for each in (found, found.least_squares()):
        assert_allclose(each.params, np.log1p(0.3 / DATA.t).mean(), 1e-3)


def test_a_cap_at_a_rounded_heap_moves_nobody():
    found = fit(["pmin(t, 6.8)", "t"], DATA.assign(t=np.minimum(DATA.t, 6.8).astype("float32")))
    assert [*found.params, *found.bse] == [0] * 4
    assert "moves nobody" in str(found)


@pytest.mark.parametrize(
    ("dose", "shift"), [(DATA.t.round().clip(5, 7), "t + 1"), (DATA.t, "t + 4")]
)
def test_a_shift_that_leaves_the_data_is_shown_a_version_that_stays(dose, shift):
    with pytest.warns(DMLWarning, match="leaves the data") as caught:
        assert not fit(shift, DATA.assign(t=dose)).diagnostics.reliable.item()
    version = caught[0].message.remedy.split("'")[1]
    assert fit(version, DATA.assign(t=dose)).diagnostics.reliable.item()


@pytest.mark.parametrize(
    ("shift", "cause"),
    [
        ("t + y", "outcome"),
        (lambda d: d.t + (d.y > 9), "outcome"),
        ("t + nobody", "no column"),
        ("min(t, 6)", "pmin"),
        ("t > 6", "numbers"),
        (lambda d: d.t.mask(d.x > 0), "missing"),
        (lambda d: d.t / 0, "infinite"),
        (lambda d: d.t[:5], "800 rows"),
    ],
)
def test_bad_shifts_are_named(shift, cause):
    with pytest.raises(DataError, match=f"shift 'mine'.*{cause}"):
        fit({"mine": shift})


@pytest.mark.parametrize("dose", ["scale(t)", "I(t / w)", "t + w"])
def test_a_dose_that_cannot_be_shifted(dose):
    with pytest.raises(DataError, match="dose"):
        fit("t + 1", formula=f"y ~ {dose} | x")


def test_tables_files_and_figures(tmp_path):
    found = fit({"<b>_&": "t + 0.3", "cap": "pmin(t, 6.5)"}, by="g")
    assert_allclose(found.contrast("cap").params, found.params.iloc[0] - found.params["cap"])
    found.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert str(loaded) == str(found)
    assert_allclose(pool([found, loaded]).bse, found.bse)
    for table in (found.summary(), compare([found, found.least_squares()])):
        assert "<b>_" not in table.as_html() + table.as_latex()
    assert len(loaded.plot().get_yticklabels()) == 6


def test_a_poisson_effect_is_on_the_outcomes_own_scale():
    mean = np.exp(0.3 * DATA.t + 0.3 * X) * DATA.w
    data = DATA.assign(y=np.random.default_rng(1).poisson(mean), e=np.log(DATA.w))
    found = fit(["t + 0.3", "t"], data, family="poisson", offset="e", by="g")
    for each in (found, found.groups[1]):
        gap = each.params.iloc[0] - mean.mean() * np.expm1(0.09)
        assert abs(gap) < 3 * each.bse.iloc[0] < 0.3
        assert (each.params["t"], each.diagnostics.reliable.all()) == (0, True)
    assert "multiplies" in str(found) + found.describe_methods()


def test_the_figure_keeps_a_pile_within_its_limit_and_explains_a_bar_that_is_cut_off():
    figure = fit(["pmin(t, 6)", "pmax(t, 6)"]).plot().figure
    figure.canvas.draw()
    doses = figure.axes[1]
    capped, floored = (patch.get_data() for patch in doses.patches[1::2])
    assert capped.edges[1:][capped.values > capped.baseline].max() == pytest.approx(6)
    assert floored.edges[:-1][floored.values > floored.baseline].min() == pytest.approx(6)
    assert len(doses.texts) == 2
    for text in doses.texts:
        assert text.get_text().endswith("% of rows (bar cut off)")
        assert all(doses.bbox.containsx(x) for x in text.get_window_extent().intervalx)

"""Fixed effects against least squares on their dummies."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_design import design_of
from process import run
from sklearn.linear_model import LinearRegression

from dmlcont import DataError, dml


def jobs(n_workers=120, n_firms=30, movers=0.3, seed=0):
    """Five years of workers, of whom some move to another firm after the third."""
    rng = np.random.default_rng(seed)
    worker, year = np.divmod(np.arange(5 * n_workers), 5)
    first, second = rng.integers(n_firms, size=(2, n_workers))[:, worker]
    moved = (rng.random(n_workers) < movers)[worker] & (year > 2)
    y, t, x = rng.standard_normal((3, len(worker)))
    labels = {"worker": worker, "firm": np.where(moved, second, first), "year": 1990 + year}
    labels |= {"region": worker % 6, "trade": worker // 7 % 4}
    return pd.DataFrame({"y": y, "t": t, "x": x, "w": rng.lognormal(0, 1, len(y)), **labels})


def dummies(data, effects):
    """Write the third part of a formula out as columns."""
    blocks = []
    for effect in effects.split(" + "):
        unit, _, slopes = effect.removesuffix("]").partition("[")
        levels = pd.get_dummies(data.groupby(unit.split(":")).ngroup()).to_numpy(float)
        trends = (data[name] - data[name].mean() for name in slopes.split(", ") if name)
        blocks += [levels, *(levels * trend.to_numpy()[:, None] for trend in trends)]
    return np.hstack(blocks)


def residuals(values, columns, weights):
    root = np.sqrt(weights)[:, None]
    return values - columns @ np.linalg.lstsq(root * columns, root * values, rcond=1e-10)[0]


@pytest.mark.parametrize(
    ("effects", "data"),
    [
        ("worker", jobs()),
        ("worker + region:year", jobs()),
        ("worker + firm + year", jobs()),
        ("worker[year]", jobs()),
        ("worker[year, x] + firm[year] + year", jobs()),
        ("worker + region:trade[year]", jobs()),
        ("worker + firm", jobs(260, 230, movers=1)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_sweep_is_weighted_least_squares_on_the_dummies(effects, data):
    design = design_of(f"y ~ t | x | {effects}", data, weights="w")
    data = design.rows()
    values = np.column_stack([data["y"], 1e6 + data["x"], np.sin(data["worker"]), 0 * data["y"]])
    expected = residuals(values - values.mean(axis=0), dummies(data, effects), design.weights)
    assert_allclose(design.effects.sweep(values), expected, atol=1e-8)


def test_a_ring_of_firms_that_each_share_one_worker_with_the_next():
    """The ring leaves one direction, which alternates in sign, beside each job's own rows."""
    job = np.arange(80_000) // 2
    data = pd.DataFrame({"worker": job // 2, "firm": (job + 1) // 2 % 20_000})
    data[["y", "t"]] = np.random.default_rng(0).standard_normal((len(job), 2))
    sign, y = (-1.0) ** job, data["y"]
    expected = y - y.groupby(job).transform("mean") + sign * np.mean(sign * y)
    design = design_of("y ~ t | 1 | worker + firm", data)
    assert_allclose(design.effects.sweep(design.outcome[:, None])[:, 0], expected, atol=1e-8)


def test_effects_that_have_swept_go_to_a_worker_and_give_the_same_bits():
    design = design_of("y ~ t | x | worker + firm", jobs(600, 300))
    design.effects.sweep(design.covariates)
    copy = pickle.loads(pickle.dumps(design.effects))
    assert_array_equal(copy.sweep(design.dose), design.effects.sweep(design.dose))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_same_bits_whatever_the_threads_and_after_a_fork():
    code = """
        import hashlib, os, signal
        import numpy as np
        from dmlcont.fixed_effects.sweeping import FixedEffects
        from dmlcont.fixed_effects.terms import Levels

        rng = np.random.default_rng(0)
        codes, values = tuple(rng.integers(900, size=(2, 60_000))), rng.random((60_000, 1))
        effects = FixedEffects(tuple(map(Levels, "ab", codes)), np.ones(60_000))
        for threads in "143":  # the last is a fork of a fork, and both inherit a started pool
            os.environ["RAYON_NUM_THREADS"] = threads
            signal.alarm(30)
            print(hashlib.sha1(effects.sweep(values).tobytes("F")).hexdigest(), flush=True)
            assert os.environ["RAYON_NUM_THREADS"] == threads
            if os.fork():
                os.wait()
                break
    """
    first, *others = run(code).split()
    assert others == [first] * 2


@pytest.mark.parametrize(
    ("effects", "cluster", "nested"),
    [
        ("worker + firm", None, None),
        ("worker + firm", "worker", "worker"),
        ("worker + firm + year", "firm", "firm"),
        ("worker + region", None, None),
        ("worker + region:year + trade:year", None, None),
        ("worker + region:year + trade:year", "region", "worker + region:year"),
        ("worker[year] + year", None, None),
        ("worker[year] + year", "worker", "worker[year]"),
        ("worker[year] + firm + region:year", "worker", "worker[year]"),
        ("worker + firm[year, trade]", "worker", "worker"),
    ],
)
def test_degrees_of_freedom_are_the_rank_of_the_dummies(effects, cluster, nested):
    design = design_of(f"y ~ t | x | {effects}", jobs(movers=0.1), cluster=cluster)
    expected = np.linalg.matrix_rank(dummies(design.rows(), effects))
    if nested:
        expected -= np.linalg.matrix_rank(dummies(design.rows(), nested)) - 1
    assert design.effects.degrees_used(design.clusters) == expected


def test_many_separate_markets_each_cost_one_level_less():
    market, seller, buyer, year = np.indices((700, 2, 3, 2)).reshape(4, -1)
    data = jobs(len(year) // 5).assign(worker=2 * market + seller, firm=3 * market + buyer)
    effects = design_of("y ~ t | 1 | worker + firm + year", data.assign(year=year)).effects
    assert effects.degrees_used(()) == 700 * (2 + 3 - 1) + 1


# A trend for each unit


def trending(units, years, share=1.0):
    """The effect of t is 0.5. Each unit's own trend moves both t and y."""
    rng = np.random.default_rng(units)
    unit, year = np.divmod(np.arange(units * years), years)
    trend = rng.standard_normal(units)[unit] * year / years
    x, shock, noise = rng.standard_normal((3, len(unit)))
    t = 2 * trend + 0.3 * x + shock
    data = pd.DataFrame({"y": 0.5 * t + 4 * trend + np.sin(year) + x + noise, "t": t, "x": x})
    data = data.assign(unit=unit, year=1995 + year, state=unit // 3, w=rng.uniform(0.2, 3, len(x)))
    return data[rng.random(len(x)) < share]


PANELS = {"short": trending(90, 3), "long": trending(36, 25), "unbalanced": trending(70, 7, 0.6)}


@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")
def test_unit_trends_with_a_linear_learner_are_least_squares(panel):
    data, formula = PANELS[panel], "y ~ t | x | unit[year] + year"
    fit = dml(formula, data, learner=LinearRegression(), weights="w", cluster="unit", grid=0)
    others = np.column_stack([data["x"], dummies(data, "unit[year] + year")])
    y, t = residuals(data[["y", "t"]].to_numpy(), others, data["w"].to_numpy()).T
    assert_allclose(fit.average_effect().params, (data["w"] * t) @ y / ((data["w"] * t) @ t))
    assert fit.nobs == (data.groupby("unit")["y"].transform("size") > 2).sum()
    assert fit.glance()["fixed_effects"].item() == "unit[year], year"


def test_the_singletons_of_a_trend_are_the_rows_that_it_fits_exactly():
    data = trending(30, 3)
    data.loc[:5, "year"] = [1995, 1995, 1997, 1996, 1996, 1996]  # only the third row is fitted
    data.loc[6, "year"] = np.nan  # which leaves its unit two rows
    design = design_of("y ~ t | x | unit[year]", data)
    assert list(data.index.difference(design.rows().index)) == [2, 6, 7, 8]
    assert "Dropped 3 singletons" in str(design.notes[1])
    assert design.effects.degrees_used(()) == 2 + 2 * 27


def swept(formula, data, **roles):
    design = design_of(formula, data, absorb=True, **roles)
    return design, design.effects.sweep(np.column_stack([design.outcome, design.covariates]))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("x | unit + year + C(unit)[year]", "x | unit[year] + year"),
        (". - w - state - day | unit[year]", "x | unit[year]"),
        ("x | unit[day]", "x | unit[year]"),
        ("x | unit[year] + unit[w]", "x | unit[year, w]"),
        ("x | state^year[w]", "x | state:year[w]"),
        ("x + C(unit):year | unit + year", "x | unit[year] + year"),
        ("x + year:factor(state) | unit", "x | unit + state[year]"),
        ("x + C(unit) + C(unit):poly(year, 1)", "x | unit[year]"),
        ("x + C(unit):w | unit[year]", "x | unit[year, w]"),
    ],
)
def test_other_ways_to_write_trends(written, meant):
    data = PANELS["unbalanced"]
    data = data.assign(day=pd.Timestamp(0) + pd.to_timedelta(7 * data["year"], "D"))
    found, expected = (swept(f"y ~ t | {f}", data, cluster="state") for f in (written, meant))
    assert_allclose(found[1], expected[1], atol=1e-9)
    assert not found[0].unlearnt


def test_slopes_of_more_units_than_the_design_matrix_could_hold_are_absorbed():
    data = trending(10_500, 7)
    design, left = swept("y ~ t | C(unit):year | unit", data)
    y, year = data["y"].to_numpy().reshape(-1, 7).T, np.arange(7)
    slope, level = np.polyfit(year, y, 1)
    assert_allclose(left[:, 0], (y - level - np.outer(year, slope)).T.ravel(), atol=1e-9)
    assert design.effects.names == ("unit[year]",)


def test_slopes_without_their_levels_are_another_model_and_stay_covariates():
    design, _ = swept("y ~ t | C(unit):x | year", PANELS["short"], cluster="unit")
    assert (design.effects.names, design.unlearnt) == (("year",), ("C(unit):x",))


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ("unit[t]", "dose t is also a fixed effect"),
        ("unit[log(year)]", r"log\(year\), in the fixed effects, is not a column"),
        ("unit[yaer]", "Did you mean year"),
        ("unit[season]", "trend season holds text"),
        ("unit[far]", "far is infinite"),
        ("unit[year, w]", r"No row is left.*unit\[year, w\], or too few there for its slope"),
    ],
)
def test_bad_trends(effects, message):
    with pytest.raises(DataError, match=message):
        design_of(f"y ~ t | x | {effects}", PANELS["short"].assign(season="wet", far=np.inf))


@pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="needs Linux")
def test_the_users_within_keeps_its_threads_and_no_temporary_file_is_run():
    code = """
        import os, tempfile
        import numpy as np, within
        from dmlcont.fixed_effects.sweeping import FixedEffects
        from dmlcont.fixed_effects.terms import Levels

        os.environ["RAYON_NUM_THREADS"], tempfile.tempdir = "3", "/no/such/folder"
        codes = np.arange(20) % 4
        counts = [len(os.listdir("/proc/self/task"))]
        FixedEffects((Levels("a", codes),), np.ones(20)).sweep(np.eye(20))
        counts.append(len(os.listdir("/proc/self/task")))
        within.solve_batch([within.Effect(codes.astype(np.uint32), True)], np.eye(20))
        print(*np.diff([*counts, len(os.listdir("/proc/self/task"))]))
    """
    assert run(code).split() == ["1", "3"]

"""Fixed effects against least squares on their dummies."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_design import design_of
from process import run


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
        blocks.append(pd.get_dummies(data.groupby(effect.split(":")).ngroup()).to_numpy(float))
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
        from dmlcont.data.effects import FixedEffects

        rng = np.random.default_rng(0)
        codes, values = tuple(rng.integers(900, size=(2, 60_000))), rng.random((60_000, 1))
        effects = FixedEffects(("a", "b"), codes, np.ones(60_000))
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

"""Doses that differ only by rounding are one dose, and those that really differ stay apart."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dmlcont import dml
from dmlcont.data.rounding import without_rounding

ARMS = np.resize([0, 0.1, 0.2, 0.3, 1 / 3, 0.6], 600)
DRAWS = np.random.default_rng(0).normal(size=(2, 2000))


@pytest.mark.parametrize(
    "again",
    [
        lambda t: t.astype("float32"),
        lambda t: t * 10 * 0.1,
        lambda t: t + 0.1 + 0.2 - 0.3,
        lambda t: (t + 0.7).astype("float32") - np.float32(0.7),
    ],
)
def test_arms_from_two_files(again):
    dose = np.r_[ARMS, again(ARMS)]
    merged = without_rounding(dose)
    assert_array_equal(merged[:600], merged[600:])
    np.testing.assert_allclose(merged[:600], ARMS, rtol=1e-6)


@pytest.mark.parametrize(
    "dose",
    [
        np.repeat(2.0**24 + np.arange(5), 9),
        np.repeat(1.7e9 + np.arange(20) / 2, 9),
        np.repeat(1e6 + DRAWS[0].round(3), 2),
        np.repeat(np.r_[0, 1 / 10.0 ** np.arange(13)], 9),
        np.repeat(np.exp(6 * DRAWS[0]), 2),
        np.r_[np.linspace(0.01, 9.99, 300), [1e12] * 9],
    ],
    ids=["whole", "timestamps", "far from zero", "dilutions", "skewed", "a code"],
)
def test_different_doses_stay(dose):
    assert_array_equal(without_rounding(dose), dose)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.integers(-999, 999), min_size=3, max_size=9, unique=True), st.integers(1, 9))
def test_any_typed_arms_survive_single_precision(numbers, places):
    typed = np.repeat([float(f"{number}e-{places}") for number in numbers], 3)
    assert_array_equal(without_rounding(typed.astype("float32").astype(float)), typed)


@pytest.mark.parametrize("dose", ["t", "log(t)"])
def test_a_heap_in_single_precision_is_found_by_every_call(dose):
    t = np.where(np.arange(2000) % 5, np.linspace(0.4, 1, 2000), 0.8)
    data = pd.DataFrame({"y": (t == 0.8) + 0.1 * DRAWS[0], "t": t.astype("float32")})
    low, heap = np.log([0.6, 0.8]) if dose != "t" else (0.6, 0.8)
    fit = dml(f"y ~ {dose}", data, grid=[low, heap])
    assert fit.params.iloc[1] == pytest.approx(data.y[t == 0.8].mean())
    for typed in (heap, np.float32(heap)):
        assert fit.predict(typed).params.item() == fit.params.iloc[1]
        assert fit.contrast(typed).params.item() == pytest.approx(-1, abs=0.05)

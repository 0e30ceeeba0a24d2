"""Tests of a curve's shape: flat, straight, or parallel between groups."""

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.curve.results.view import DoseView, unsmoothed
from dmlcont.inference import Moments, combine_moments
from dmlcont.results import ShapeTest
from dmlcont.results.shape_tests import shape_test


def flat_test(curve: DoseView) -> ShapeTest:
    """Test that the estimates are all equal."""
    return _of_curve(curve, np.ones((len(curve.grid), 1)), "a flat curve")


def linear_test(curve: DoseView) -> ShapeTest:
    """Test that they lie on a straight line, or for a joint dose on a plane."""
    doses = curve.grid - curve.grid.mean(axis=0)
    terms = np.column_stack(
        [np.ones(len(doses)), doses / np.maximum(np.abs(doses).max(axis=0), 1e-300)]
    )
    return _of_curve(curve, terms, "a straight line" + " in logs" * curve.quantity.in_logs)


def _of_curve(curve: DoseView, terms: Floats, shape: str) -> ShapeTest:
    curve = unsmoothed(curve)
    # A curve that is measured from one of its doses goes through zero there.
    terms = terms - terms[curve.at_reference].sum(axis=0)
    reliable = curve.quantity.for_ratios.reliable
    return shape_test(curve.held, reliable, terms, shape, curve.info.seed)


def parallel_test(moments: Moments, reliable: Bools, seed: int, in_logs: bool = False) -> ShapeTest:
    """Test that groups' curves, laid end to end, differ by constants. `reliable` is (groups, m)."""
    n_groups, n_doses = reliable.shape
    terms = np.hstack(
        [np.repeat(np.eye(n_groups), n_doses, 0), np.tile(np.eye(n_doses), (n_groups, 1))]
    )
    # A thin group's standard errors are too small, and would reject on their own.
    used = reliable.ravel()
    if not used.any() or used.sum() <= np.linalg.matrix_rank(terms[used]):
        used = np.ones_like(used)
    kept = combine_moments(moments, np.eye(len(used))[used])
    shape = "parallel curves" + " in logs" * in_logs
    return shape_test(kept, reliable.ravel()[used], terms[used], shape, seed)

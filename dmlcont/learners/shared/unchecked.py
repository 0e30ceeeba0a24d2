"""Calling scikit-learn many times over, with arguments that are our own."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unchecked() -> Iterator[None]:
    """Skip its checks of options and data, which take longer than a small fit."""
    from sklearn import config_context

    with config_context(skip_parameter_validation=True, assume_finite=True):
        yield

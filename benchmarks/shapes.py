"""Time on data of many shapes, beside independent covariates of the same size, at one repeat."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from harness import print_row

from dmlcont import DMLWarning, dml


def independent(rng, n, p):
    return rng.standard_normal((n, p))


def by_week(rng, n, p):
    """A store-week panel, whose covariates are mostly the week's."""
    return rng.standard_normal((52, p))[np.arange(n) % 52] + 0.05 * rng.standard_normal((n, p))


def only_by_week(rng, n, p):
    return rng.standard_normal((52, p))[np.arange(n) % 52]


def correlated(rng, n, p):
    return 0.99 * rng.standard_normal((n, 1)) + 0.14 * rng.standard_normal((n, p))


def few_factors(rng, n, p):
    loadings = rng.standard_normal((3, p))
    return rng.standard_normal((n, 3)) @ loadings / 1.7 + 0.01 * rng.standard_normal((n, p))


def lagged(rng, n, p):
    return rng.standard_normal((n, 1)) + 0.1 * rng.standard_normal((n, p)).cumsum(axis=1)


def skewed(rng, n, p):
    return np.exp(1.5 * rng.standard_normal((n, p))) / 5


def sparse(rng, n, p):
    return 3.0 * (rng.random((n, p)) < 0.02)


def near_copies(rng, n, p):
    return np.tile(rng.standard_normal((n, p // 2)), 2) + 1e-4 * rng.standard_normal((n, p))


def repeated_rows(rng, n, p):
    return rng.standard_normal((40, p))[rng.integers(40, size=n)]


COVARIATES = by_week, correlated, few_factors, lagged, skewed, sparse, near_copies, repeated_rows
SAMPLING = {
    "uneven_weights": lambda rng, n: {"weights": np.exp(2 * rng.standard_normal(n))},
    "ten_clusters": lambda rng, n: {"cluster": rng.integers(10, size=n)},
    "pairs": lambda rng, n: {"cluster": np.arange(n) // 2},
}


def seconds(size, covariates, sampling=None, shocks=0, effects=False):
    """Time one fit. With `shocks`, each week moves the dose and the outcome as well."""
    rng = np.random.default_rng(0)
    x = covariates(rng, *size)
    t = 0.4 * x[:, 0] + 0.3 * np.tanh(x[:, 1]) + rng.standard_normal(len(x))
    y = np.sin(t) + x[:, 0] + np.sin(2 * x[:, 1]) + x[:, 2] * x[:, 3] + rng.standard_normal(len(x))
    of_dose, of_outcome = shocks * rng.standard_normal((2, 52))[:, np.arange(len(x)) % 52]
    t, y = t + of_dose, y + of_outcome
    data = pd.DataFrame(x).add_prefix("x").assign(y=y, t=t)
    options = sampling(rng, len(x)) if sampling else {}
    if effects:
        data["store"] = np.arange(len(x)) // 52
    start = time.process_time()
    dml("y ~ t | . | store" if effects else "y ~ t | .", data, repeats=1, progress=False, **options)
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, nargs=2, action="append", metavar=("ROWS", "COLUMNS"))
    sizes = parser.parse_args().size or [(1040, 10), (5200, 30), (31_200, 10)]
    warnings.simplefilter("ignore", DMLWarning)
    seconds((300, 4), independent)  # imports are not timed
    cases = [(size, effects) for size in sizes for effects in (False, True)]
    titles = (f"{n:,} × {p}" + ", effects" * effects for (n, p), effects in cases)
    print_row("shape", *titles, header=True)
    usual = [seconds(size, independent, effects=effects) for size, effects in cases]
    print_row("independent, in seconds", *(f"{each:.1f}" for each in usual))
    shapes = {draw.__name__: (draw, None, 0) for draw in COVARIATES}
    shapes |= {name: (independent, sampling, 0) for name, sampling in SAMPLING.items()}
    shapes |= {
        "weekly_shocks": (by_week, None, 3),
        "weekly_shocks_alone": (only_by_week, None, 3),
        "weeks_as_clusters": (by_week, lambda rng, n: {"cluster": np.arange(n) % 52}, 3),
    }
    for name, shape in shapes.items():
        times = [seconds(size, *shape, effects) for size, effects in cases]
        print_row(f"`{name}`", *(f"{ratio:.1f}" for ratio in np.divide(times, usual)))


if __name__ == "__main__":
    main()

"""Time and peak memory against rows, covariates and doses. Each case runs in a new process."""

import argparse
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from harness import print_row

from dmlcont import DMLWarning, dml

# Rows, covariates, levels of a further category, fixed effects' units, and doses.
CASES = [
    (10_000, 20, 0, 0, 20),
    (100_000, 20, 0, 0, 20),
    (1_000_000, 20, 0, 0, 20),
    (1_000_000, 20, 0, 100_000, 20),
    (10_000, 20, 0, 0, 200),
    (2_000, 200, 0, 0, 20),
    (2_000, 2_000, 0, 0, 20),
    (20_000, 20, 1_000, 0, 20),
]


def measure(learner, n_rows, n_covariates, n_levels, n_units, n_doses):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n_rows, n_covariates))
    level = rng.integers(max(n_levels, 1), size=n_rows)
    effect = 0.5 * np.sin(level)
    t = 0.4 * x[:, 0] + 0.3 * np.tanh(x[:, 1]) + 0.2 * effect + rng.standard_normal(n_rows)
    y = np.sin(t) + x[:, 0] + np.sin(2 * x[:, 1]) + x[:, 2] * x[:, 3] + effect - effect.mean()
    data = pd.DataFrame(x, copy=False).add_prefix("x")
    data = data.assign(y=y + rng.standard_normal(n_rows), t=t, level=pd.Categorical(level))
    del x
    formula, cluster = "y ~ t | .", None
    if n_units:  # the same rows, as a panel
        data["unit"], data["year"] = np.divmod(np.arange(n_rows), n_rows // n_units)
        formula, cluster = "y ~ t | . | unit + year", "unit"
    grid = np.linspace(-1.3, 1.3, n_doses)
    warnings.simplefilter("ignore", DMLWarning)
    dml("y ~ t | x0", data.head(300), learner=learner, folds=2)  # imports are not timed

    start = time.perf_counter()
    fit = dml(formula, data, grid=grid, cluster=cluster, learner=learner, progress=False)
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return seconds, peak, np.sqrt(np.mean((fit.params - np.sin(grid)) ** 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learner", default="auto")
    parser.add_argument(
        "--case", type=int, nargs=5, metavar=("ROWS", "COLUMNS", "LEVELS", "UNITS", "DOSES")
    )
    options = parser.parse_args()
    print_row(
        "rows", "covariates", "levels", "units", "doses", "seconds", "peak GB", "RMSE", header=True
    )
    for case in [options.case] if options.case else CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak, error = pool.submit(measure, options.learner, *case).result()
        sizes = (f"{size:,}" if size else "" for size in case)
        print_row(*sizes, f"{seconds:.1f}", f"{peak:.2f}", f"{error:.3f}")


if __name__ == "__main__":
    main()

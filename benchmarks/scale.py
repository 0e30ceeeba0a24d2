"""Time and peak memory against rows, covariates and doses. Each case runs in a new process.

Run it on a quiet machine. With --beside, the same cases also run on another commit of this
repository.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

# Rows, covariates, levels of a further category, fixed effects' units, and doses.
CASES = [
    (200, 5, 0, 0, 20),
    (4_000, 50, 0, 0, 20),
    (100_000, 20, 0, 0, 20),
    (1_000_000, 20, 0, 0, 20),
    (10_000, 20, 0, 0, 200),
    (2_000, 2_000, 0, 0, 20),
    (20_000, 20, 1_000, 0, 20),
]
BUDGET = 10  # seconds; a quick case runs up to five times, and its median counts


def simulate(n_rows, n_covariates, n_levels, n_units, seed=0):
    """Draw data whose curve is sin(t). With units, the same rows are a panel."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n_rows, n_covariates))
    level = rng.integers(max(n_levels, 1), size=n_rows)
    effect = 0.5 * np.sin(level)
    t = 0.4 * x[:, 0] + 0.3 * np.tanh(x[:, 1]) + 0.2 * effect + rng.standard_normal(n_rows)
    y = np.sin(t) + x[:, 0] + np.sin(2 * x[:, 1]) + x[:, 2] * x[:, 3] + effect - effect.mean()
    data = pd.DataFrame(x, copy=False)
    data.columns = [f"x{j}" for j in range(n_covariates)]
    data["y"], data["t"] = y + rng.standard_normal(n_rows), t
    if n_levels:
        data["level"] = pd.Categorical(level)
    if n_units:
        data["unit"], data["year"] = np.divmod(np.arange(n_rows), n_rows // n_units)
    return data


def clock(options):
    """Use processor time on one core, which other work on the machine disturbs less."""
    return time.process_time if options["n_jobs"] == 1 else time.perf_counter


def measure(source, options, case):
    """Return the seconds, the peak in GB and the curve's RMSE, for the package in `source`."""
    sys.path.insert(0, str(source))
    from dmlcont import DMLWarning, dml

    data, grid = simulate(*case[:4]), np.linspace(-1.3, 1.3, case[4])
    formula, cluster = ("y ~ t | . | unit + year", "unit") if case[3] else ("y ~ t | .", None)
    warnings.simplefilter("ignore", DMLWarning)
    dml("y ~ t | x0", data.head(300), folds=2, **options)  # imports are not timed

    times = []
    while len(times) < 5 and sum(times) < BUDGET:
        start = clock(options)()
        fit = dml(formula, data, grid=grid, cluster=cluster, progress=False, **options)
        times.append(clock(options)() - start)
    error = np.sqrt(np.mean((fit.params - np.sin(grid)) ** 2))
    return np.median(times), peak_memory(options), error


def measure_jobcorps(source, options):
    """Return the least seconds of nine fits of Job Corps, and the peak in GB."""
    sys.path.insert(0, str(source))
    from dmlcont import DMLWarning, datasets, dml

    warnings.simplefilter("ignore", DMLWarning)
    fit = partial(dml, "y ~ d | .", datasets.fetch_jobcorps(), progress=False, **options)
    return (
        min(timeit.repeat(fit, timer=clock(options), number=1, repeat=9)),
        peak_memory(options),
        np.nan,
    )


def measure_rollout(n_units, options):
    """Return the same for a rollout of ten periods, five cohorts and ten covariates."""
    from dmlcont import DMLWarning, dml_did

    rng = np.random.default_rng(0)
    x = rng.standard_normal((n_units, 10))
    starts = np.array([3, 4, 5, 7, 9, 0])
    start = starts[np.digitize(0.4 * x[:, 0] + rng.logistic(size=n_units), [-2, -1, -0.3, 0.3, 1])]
    dose = (start > 0) * (3 + 0.3 * x[:, 0] + 0.6 * rng.standard_normal(n_units))
    unit, period = np.divmod(np.arange(10 * n_units), 10)
    data = pd.DataFrame(x[unit], columns=[f"x{j}" for j in range(10)])
    data = data.assign(unit=unit, time=period, t=dose[unit] * (period >= start[unit]))
    trend = 0.1 * (data["x0"] + np.sin(2 * data["x1"])) * period
    data["y"] = np.sin(data["t"]) + trend + data["x2"] + rng.standard_normal(len(data))
    warnings.simplefilter("ignore", DMLWarning)
    begun = time.perf_counter()
    fit = dml_did("y ~ t | .", data, unit="unit", time="time", progress=False, **options)
    error = np.sqrt(np.mean((fit.params - np.sin(fit.grid["t"])) ** 2))
    return time.perf_counter() - begun, peak_memory(options), error


def measure_poisson(n_rows, options):
    """Return the same for counts with five covariates, and an effect for every 20 rows."""
    from dmlcont import DMLWarning, dml

    data = simulate(n_rows, 5, 0, n_rows // 20)
    data["y"] = np.random.default_rng(1).poisson(np.exp(data["y"] / 4))
    warnings.simplefilter("ignore", DMLWarning)
    start = clock(options)()
    fit = dml("y ~ t | . | unit + year", data, family="poisson", cluster="unit", **options)
    errors = fit.partial_effects(kind="eydx").params - np.cos(fit.grid["t"]) / 4
    return clock(options)() - start, peak_memory(options), np.sqrt(np.mean(errors**2))


def peak_memory(options):
    if options["n_jobs"] != 1:
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor().shutdown()  # or this process would wait for its idle workers
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_a_new_process(*arguments, function):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    from harness import print_row  # here, as it imports the package that a worker must choose

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learner", default="auto")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--beside", metavar="COMMIT")
    sizes = "ROWS", "COLUMNS", "LEVELS", "UNITS", "DOSES"
    parser.add_argument("--case", type=int, nargs=5, action="append", metavar=sizes)
    parser.add_argument("--rollout", type=int, metavar="UNITS", help="time dml_did instead")
    parser.add_argument("--poisson", type=int, metavar="ROWS", help="time a Poisson panel instead")
    parser.add_argument("--jobcorps", action="store_true", help="time Job Corps first")
    given = parser.parse_args()
    root, options = Path(__file__).parents[1], {"learner": given.learner, "n_jobs": given.jobs}

    if size := given.rollout or given.poisson:
        function = measure_rollout if given.rollout else measure_poisson
        seconds, peak, error = in_a_new_process(size, options, function=function)
        print_row("units" if given.rollout else "rows", "seconds", "peak GB", "RMSE", header=True)
        print_row(f"{size:,}", f"{seconds:.1f}", f"{peak:.2f}", f"{error:.3f}")
        return

    titles = ["rows", "covariates", "levels", "units", "doses", "seconds", "peak GB", "RMSE"]
    print_row(*titles, *([given.beside, "its GB", "ratio"] if given.beside else []), header=True)

    def cells(function, *case):
        seconds, peak, error = in_a_new_process(root, options, *case, function=function)
        ours = [f"{seconds:.2f}", f"{peak:.2f}", f"{error:.3f}"]
        if not given.beside:
            return ours
        theirs, peak, _ = in_a_new_process(earlier, options, *case, function=function)
        return [*ours, f"{theirs:.2f}", f"{peak:.2f}", f"{theirs / seconds:.2f}"]

    with tempfile.TemporaryDirectory() as other:
        if given.beside:
            files = subprocess.check_output(["git", "archive", given.beside], cwd=root)
            subprocess.run(["tar", "-x"], input=files, cwd=other, check=True)
        earlier = next(Path(other).glob("src"), Path(other))  # the first releases had that folder
        if given.jobcorps:
            print_row("Job Corps", *[""] * 4, *cells(measure_jobcorps))
        for case in given.case or CASES:
            print_row(*(f"{size:,}" if size else "" for size in case), *cells(measure, case))


if __name__ == "__main__":
    main()

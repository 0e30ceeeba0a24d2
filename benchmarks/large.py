"""Fits to Parquet files on a local Dask cluster: time, memory, and agreement with one process."""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster
from harness import print_row
from scale import simulate

from dmlcont import DMLWarning, dml

FILE_ROWS = 500_000
# Rows and workers. Six shards keep both of two workers busy to the end, where five do not.
CASES = [(5_000_000, 2), (50_000_000, 2), (6_000_000, 2), (6_000_000, 1)]
GRID = np.linspace(-1.3, 1.3, 20)


def write(folder, frames):
    for number, frame in enumerate(frames):
        frame.to_parquet(Path(folder, f"{number:04}.parquet"))


def on_cluster(folder, workers):
    """Return the fit, its seconds, and the largest peak of any worker in GB."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "4GB"}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        start = time.perf_counter()
        fit = dml("y ~ t | .", dd.read_parquet(folder), grid=GRID, progress=False)
        seconds = time.perf_counter() - start
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return fit, seconds, max(peaks.values()) * 1024 / 1e9


def timings(cases):
    print_row("rows", "workers", "seconds", "peak GB a worker", "RMSE", header=True)
    for n_rows, workers in cases:
        with tempfile.TemporaryDirectory() as folder:
            count = n_rows // FILE_ROWS
            write(folder, (simulate(FILE_ROWS, 10, 0, 0, seed) for seed in range(count)))
            fit, seconds, peak = on_cluster(folder, workers)
        error = np.sqrt(np.mean((fit.params - np.sin(GRID)) ** 2))
        print_row(f"{n_rows:,}", workers, f"{seconds:.0f}", f"{peak:.2f}", f"{error:.4f}")


def agreement(n_rows):
    """Compare with the fit in memory, on files that are sorted by the dose."""
    data = simulate(n_rows, 10, 0, 0).sort_values("t", ignore_index=True)
    with tempfile.TemporaryDirectory() as folder:
        write(folder, (data[k : k + FILE_ROWS] for k in range(0, n_rows, FILE_ROWS)))
        ours = on_cluster(folder, 2)[0]
    theirs = dml("y ~ t | .", data, grid=GRID, progress=False)
    print_row("estimates", "largest gap in standard errors", "ratio of the errors", header=True)
    for name, of in {
        "curve": lambda fit: fit,
        "slope": type(ours).partial_effects,
        "average effect": type(ours).average_effect,
    }.items():
        gaps, ratios = (
            (of(ours).params - of(theirs).params) / of(theirs).bse,
            of(ours).bse / of(theirs).bse,
        )
        print_row(name, f"{gaps.abs().max():.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=int, nargs=2, action="append", metavar=("ROWS", "WORKERS"))
    parser.add_argument("--agreement", type=int, metavar="ROWS")
    given = parser.parse_args()
    warnings.simplefilter("ignore", DMLWarning)
    if given.agreement:
        agreement(given.agreement)
    else:
        timings(given.case or CASES)


if __name__ == "__main__":
    main()

"""The time of a fit with worker and firm effects, beside one with worker and year effects.

The graphs run from well connected to a single chain. Times are the processor's, the least of three.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from harness import print_row

from dmlcont import DMLWarning, dml

YEARS, WORKERS_A_FIRM = 4, 6
GRAPHS = {
    "everyone moves, to any firm": (1.0, "any"),
    "10% move, to any firm": (0.1, "any"),
    "30% move, to the next firm": (0.3, "next"),
    "one chain, with a firm for each worker": (1.0, "chain"),
}


def simulate(n_rows, movers, where):
    """Draw jobs in which the dose's effect is 1, and the firm moves both it and the outcome."""
    rng = np.random.default_rng(0)
    worker, year = np.divmod(np.arange(n_rows), YEARS)
    n_workers = worker[-1] + 1
    first, second = rng.integers(n_workers // WORKERS_A_FIRM, size=(2, n_workers))[:, worker]
    if where == "chain":
        first = worker
    if where != "any":
        second = first + 1
    firm = np.where((rng.random(n_workers) < movers)[worker] & (year >= YEARS // 2), second, first)
    level = rng.standard_normal(n_workers)[worker] + rng.standard_normal(firm.max() + 1)[firm]
    x1, x2, shock, noise = rng.standard_normal((4, n_rows))
    t = 0.5 * level + 0.5 * x1 + shock
    columns = {"y": t + level + x1 + np.sin(x2) + noise, "t": t, "x1": x1, "x2": x2}
    return pd.DataFrame(columns | {"worker": worker, "firm": firm, "year": year})


def measure(effects, data):
    """Return the seconds, and the average effect."""
    times = []
    for _ in range(3):
        start = time.process_time()
        fit = dml(f"y ~ t | x1 + x2 | {effects}", data, cluster="worker", progress=False)
        times.append(time.process_time() - start)
    return min(times), fit.average_effect().params.iloc[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000)
    n_rows = parser.parse_args().rows
    warnings.simplefilter("ignore", DMLWarning)
    print_row("graph", "worker + firm", "worker + year", "ratio", "estimate", header=True)
    for title, graph in GRAPHS.items():
        data = simulate(n_rows, *graph)
        (firms, estimate), (years, _) = (measure(f"worker + {e}", data) for e in ("firm", "year"))
        print_row(
            title, f"{firms:.2f} s", f"{years:.2f} s", f"{firms / years:.1f}", f"{estimate:.3f}"
        )


if __name__ == "__main__":
    main()

"""Coverage of the Anderson-Rubin set and of two-stage least squares, as instruments weaken."""

from itertools import product

import numpy as np
import pandas as pd
from harness import arguments, print_row, simulate

from dmlcont import dml

CLUSTERS, SIZE = 50, 10


def weak(seed, strength, count, clustered):
    """Fit 500 rows whose first stage has the expected F `strength`, and whose effect is 1."""
    rng, n = np.random.default_rng(seed), CLUSTERS * SIZE
    cluster = np.repeat(np.arange(CLUSTERS), SIZE)
    shared = 0.4 if clustered else 0.0  # of each variable's variance
    draws = np.sqrt(1 - shared) * rng.standard_normal((count + 2, n))
    *z, hidden, noise = (
        draws + np.sqrt(shared) * rng.standard_normal((count + 2, CLUSTERS))[:, cluster]
    )
    slope = np.sqrt((strength - 1) * (1 + (SIZE - 1) * shared**2) / n)
    data = pd.DataFrame(np.transpose(z)).add_prefix("z").assign(cluster=cluster)
    data["t"] = slope * np.sum(z, axis=0) + hidden
    data["y"] = data["t"] + (0.8 * hidden + 0.6 * noise) * np.sqrt(0.5 + 0.5 * z[0] ** 2)
    options = {"instruments": list(data)[:count], "cluster": "cluster" if clustered else None}
    # The set uses only the linear first stage, so the learner needs no folds or repeats.
    fit = dml("y ~ t", data, grid=0, folds=1, bandwidth=1, learner="series", **options)
    pieces, usual = fit.anderson_rubin(), fit.least_squares().conf_int().iloc[0]
    return {
        "set": ((pieces["conf.low"] <= 1) & (pieces["conf.high"] >= 1)).any(),
        "bounded": np.isfinite(pieces).all(axis=None),
        "usual": usual[0] <= 1 <= usual[1],
        "F": fit.glance()["first_stage_f"].item(),
    }


def main():
    options = arguments(__doc__, samples=1000).parse_args()
    columns = ["mean F", "Anderson-Rubin", "share bounded", "two-stage least squares"]
    print_row("instruments", "clusters", "expected F", *columns, header=True)
    for count, clustered, strength in product((1, 10), (False, True), (1, 5, 20)):
        found = simulate(
            weak, {"strength": strength, "count": count, "clustered": clustered}, options
        )
        means = [f"{found[key].mean():.3f}" for key in ("set", "bounded", "usual")]
        print_row(
            count, CLUSTERS if clustered else "none", strength, f"{found['F'].mean():.1f}", *means
        )


if __name__ == "__main__":
    main()

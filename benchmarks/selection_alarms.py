"""How often `dml` says that the dose selects the outcomes, where only the covariates do."""

import warnings

import numpy as np
import pandas as pd
from harness import arguments, print_row, simulate

from dmlcont import dml

# What moves both the dose and being seen, the latter's intercept, the rows, and a cluster's rows.
DESIGNS = {
    "linear": (lambda x: x[:, 0], 0.5, 2000, 1),
    "bent": (lambda x: np.sin(2 * x[:, 0]) + x[:, 1] ** 2 / 2, 0, 2000, 1),
    "product_and_step": (lambda x: x[:, 0] * x[:, 1] + (x[:, 2] > 0.5), 0.3, 2000, 1),
    "few_missing": (lambda x: x[:, 0], 2.6, 1000, 1),
    "few_rows": (lambda x: x[:, 0], 0.5, 200, 1),
    "twenty_clusters": (lambda x: x[:, 0], 0.5, 1000, 50),
}


def warned(seed, design):
    rng, (common, intercept, n, size) = np.random.default_rng(seed), DESIGNS[design]
    x, cluster = rng.standard_normal((n, 4)), np.arange(n) // size
    luck, ability = (rng.standard_normal((2, n)) + rng.standard_normal((2, n))[:, cluster]) / 2**0.5
    y = np.where(intercept + 0.8 * common(x) + ability > 0, rng.standard_normal(n), np.nan)
    data = pd.DataFrame(x).add_prefix("x").assign(t=0.6 * common(x) + luck, y=y)
    # The check has a learner of its own, so the fit may be the quickest.
    options = {"learner": "linear", "method": "additive", "folds": 5, "repeats": 1, "grid": 0.5}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dml("y ~ t | .", data, cluster=cluster if size > 1 else None, **options)
    return {"warned": any(getattr(each.message, "code", "") == "selection" for each in caught)}


def main():
    options = arguments(__doc__, samples=300).parse_args()
    print_row("design", "warns", header=True)
    for design in DESIGNS:
        share = simulate(warned, {"design": design}, options)["warned"].mean()
        print_row(f"`{design}`", f"{share:.3f}")


if __name__ == "__main__":
    main()

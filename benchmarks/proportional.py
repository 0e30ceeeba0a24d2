"""Poisson curves: the average effect beside Poisson regression, and the ratios' coverage."""

import numpy as np
from designs.counts import DESIGNS, EFFECT
from harness import arguments, print_row, simulate

from dmlcont import dml

GRID, REFERENCE = np.array([-1.2, -0.6, 0, 0.6, 1.2]), 0


def one_sample(seed, design):
    sample = DESIGNS[design](seed)
    fit = dml(sample.formula, sample.data, family="poisson", grid=GRID, **sample.options)
    doses = GRID[GRID != REFERENCE]
    asked = {
        "average": (fit.average_effect(), EFFECT),
        "regression": (fit.least_squares(), EFFECT),
        "ratios": (fit.contrast(REFERENCE, ratio=True), np.exp(EFFECT * (doses - REFERENCE))),
        "slopes": (fit.partial_effects(kind="eydx"), EFFECT),
    }
    found = {"rejects": fit.glance()["additivity_p"].item() < 0.05}
    for name, (estimates, truth) in asked.items():
        low, high = estimates.conf_int().to_numpy().T
        found[f"{name} error"] = estimates.params.to_numpy() - truth
        found[f"{name} covers"] = (low <= truth) & (truth <= high)
    return found


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("--design", choices=DESIGNS, action="append")
    options = parser.parse_args()
    print_row(
        *("design", "Poisson regression: RMSE", "coverage", "average effect: RMSE", "bias / SD"),
        *("coverage", "ratios' coverage", "semi-elasticities'", "additivity rejected", "seconds"),
        header=True,
    )
    for design in options.design or DESIGNS:
        found = simulate(one_sample, {"design": design}, options)
        plain, ours = found["regression error"], found["average error"]
        ratios = found["ratios covers"].mean(axis=0)
        print_row(
            design,
            f"{np.sqrt(np.mean(plain**2)):.4f}",
            f"{found['regression covers'].mean():.2f}",
            f"{np.sqrt(np.mean(ours**2)):.4f}",
            f"{ours.mean() / ours.std():.2f}",
            f"{found['average covers'].mean():.3f}",
            f"{ratios.mean():.3f} ({ratios.min():.2f} to {ratios.max():.2f})",
            f"{found['slopes covers'].mean():.2f}",
            f"{found['rejects'].mean():.2f}",
            f"{found['seconds'].mean():.2f}",
        )


if __name__ == "__main__":
    main()

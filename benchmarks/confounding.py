"""The curve's bound on confounding, against omitted covariates whose strength is known.

A hidden U = ±1 tilts the density of a dose in [0, 1]. It also moves the outcome: by a constant
amount, or in the one way that makes the bias as large as the two shares allow.
"""

import numpy as np
from designs.sample import frame
from harness import arguments, print_row, simulate

from dmlcont import dml

GRID = np.array([0.15, 0.3, 0.7, 0.85])
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)


def tilt(x, u):
    return 0.35 * np.tanh(x) + 0.55 * u


def density(t, x, u):
    """f(t | x, u). With u = 0 it is f(t | x), and f(t) is 1."""
    return 1 + (2 * t - 1) * tilt(x, u)


def hidden_effect(t, x, u, worst):
    if worst:  # in proportion to the gap between the two representers
        return 1.5 * (1 / density(t, x, u) - 1 / density(t, x, 0))
    return 0.8 * u * (1 + np.tanh(2 * x)) + 0 * t


def strength(t, worst):
    """Return the true curve, the bias, cf_y and cf_d at one dose, by quadrature."""
    x, u, shares = NODES[:, None], np.array([-1, 1]), WEIGHTS[:, None] / WEIGHTS.sum() / 2
    long, short, effect = density(t, x, u), density(t, x, 0), hidden_effect(t, x, u, worst)
    seen = np.sum(long * effect, axis=1, keepdims=True) / (2 * short)
    explained = np.sum(shares * long * (effect - seen) ** 2)
    cf_d = 1 - np.sum(2 * shares / short) / np.sum(shares / long)
    return (
        t + np.sum(shares * effect),
        np.sum(shares * (seen - effect)),
        explained / (1 + explained),
        cf_d,
    )


def bounds(seed, worst, n):
    rng = np.random.default_rng(seed)
    x, u, level = rng.standard_normal((n, 3)), rng.choice([-1, 1], n), rng.uniform(size=n)
    a = tilt(x[:, 0], u)
    t = 2 * level / (1 - a + np.sqrt((1 - a) ** 2 + 4 * a * level))  # inverts (1 − a)t + at²
    y = t + x[:, 0] + 0.5 * x[:, 1] + hidden_effect(t, x[:, 0], u, worst) + rng.standard_normal(n)
    fit = dml("y ~ t | .", frame(y, t, x), grid=GRID, random_state=seed, n_jobs=1)
    found = {"bound": [], "inside": [], "plain": []}
    for k, dose in enumerate(GRID):
        truth, _, cf_y, cf_d = strength(dose, worst)
        row = fit.confounding_bounds(cf_y, cf_d).iloc[k]
        found["bound"].append(row["upper"] - row["estimate"])
        found["inside"].append(row["conf.low"] <= truth <= row["conf.high"])
        found["plain"].append(abs(row["estimate"] - truth) <= 1.96 * fit.bse.iloc[k])
    return found


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("--n", type=int, default=2000)
    options = parser.parse_args()
    columns = ["true bias", "mean bound", "limits hold the truth", "plain interval does"]
    print_row("omitted covariate", "dose", "`cf_y`", "`cf_d`", *columns, header=True)
    for worst in (False, True):
        found = simulate(bounds, {"worst": worst, "n": options.n}, options)
        for k, dose in enumerate(GRID):
            _, bias, *shares = strength(dose, worst)
            means = (found[key][:, k].mean() for key in ("bound", "inside", "plain"))
            name = "" if k else ("the worst possible" if worst else "ordinary")
            print_row(name, dose, *(f"{value:.3f}" for value in (*shares, abs(bias), *means)))


if __name__ == "__main__":
    main()

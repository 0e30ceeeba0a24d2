"""Groups' differences, the tests of shape, and the set of plausible best doses."""

import numpy as np
from designs.additive import COVARIATES, confounders, panel
from designs.sample import frame
from harness import arguments, print_row, simulate

from coverage import inside, with_error  # isort: skip (the file beside this one)
from dmlcont import dml

GRID = np.linspace(-1.2, 1.2, 9)
COST = 0.5
SETTINGS = ("cross-section", "clusters span the groups", "fixed effects")


def truth(t, group, bent):
    """Straight and parallel; or bent, with a steeper curve in the second group."""
    return COST * t + 0.4 * group + bent * (0.25 * group * t - 0.15 * t**2)


def draw(setting, n, rng):
    """Return the dose, the rest of the outcome, each row's group, the frame, and the call."""
    if setting == "fixed effects":
        t, rest, x, labels = panel(n, 5, rng)
        group = (rng.uniform(size=n) < 0.4)[labels["unit"]]
        return t, rest, group, frame(t, t, x, **labels), " | unit + year", {"cluster": "unit"}
    x, village = rng.standard_normal((n, 4)), rng.integers(100, size=n)
    of_dose, of_outcome = confounders(x)
    group, clustered = rng.uniform(size=n) < 0.4, setting != "cross-section"
    shocks = clustered * rng.standard_normal((2, 100))[:, village]
    t = 0.7 * of_dose + 0.2 * group + 0.3 * shocks[0] + 0.9 * rng.standard_normal(n)
    rest = of_outcome + shocks[1] + rng.standard_normal(n)
    return (
        t,
        rest,
        group,
        frame(t, t, x, village=village),
        "",
        {"cluster": "village"} if clustered else {},
    )


def questions(seed, setting, bent, n):
    t, rest, group, data, effects, options = draw(setting, n, np.random.default_rng(seed))
    data = data.assign(y=truth(t, group, bent) + rest, group=group)
    formula = f"y ~ t | {COVARIATES}{effects}"
    fit = dml(formula, data, by="group", grid=GRID, random_state=seed, n_jobs=1, **options)
    differences, gaps = fit.group_differences(), truth(GRID, 1, bent) - truth(GRID, 0, bent)
    net = truth(GRID, 0.4, bent) - COST * GRID
    plausible = fit.best_dose(cost=COST)["plausible"]
    return {
        "covered": inside(differences.conf_int(), gaps),
        "parallel": fit.test_parallel().pvalue < 0.05,
        "linear": fit.test_linear().pvalue < 0.05,
        # On the straight line every dose ties for best, which is the hardest case.
        "holds best": plausible[np.isclose(net, net.max())].mean(),
        "plausible": plausible.sum(),
    }


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("--n", type=int, default=2000)
    options = parser.parse_args()
    columns = [
        "differences cover",
        "worst dose",
        "`test_parallel` rejects",
        "`test_linear` rejects",
    ]
    print_row("setting", "curves", *columns, "best dose held", "doses plausible", header=True)
    for setting in SETTINGS:
        for bent in (False, True):
            found = simulate(questions, {"setting": setting, "bent": bent, "n": options.n}, options)
            print_row(
                "" if bent else setting,
                "bent, not parallel" if bent else "straight, parallel",
                with_error(found["covered"].mean(axis=1)),
                f"{found['covered'].mean(axis=0).min():.2f}",
                *(f"{found[key].mean():.3f}" for key in ("parallel", "linear", "holds best")),
                f"{found['plausible'].mean():.1f} of {len(GRID)}",
            )


if __name__ == "__main__":
    main()

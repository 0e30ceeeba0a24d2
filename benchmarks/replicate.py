"""The simulation of Colangelo and Lee (2023): conventional estimates at t = 0, with h = h₁.

With no --learner, it runs every published setting below.
"""

import numpy as np
from harness import arguments, print_row, simulate

from dmlcont import datasets, densities, dml

DENSITIES = {"multigps": densities.MultiGPS, "regps": densities.ReGPS}
FIELDS = ("learner", "density", "method", "n", "folds", "c")
# Bias, RMSE and coverage, of the curve and then of the slope. SDML's are from the authors'
# repository.
PUBLISHED = {
    ("lasso", "multigps", "dml", 1000, 5, 1.25): (0.016, 0.094, 0.936, 0.077, 0.434, 0.979),
    ("nn", "multigps", "dml", 1000, 5, 1.25): (-0.007, 0.109, 0.967, 0.088, 0.426, 0.993),
    ("kernel_nn", "multigps", "dml", 1000, 5, 1.25): (0.018, 0.108, 0.968, 0.206, 0.836, 0.897),
    ("lasso", "regps", "dml", 1000, 5, 1.25): (0.019, 0.091, 0.951, 0.001, 1.184, 0.976),
    ("lasso", "multigps", "sdml", 1000, 5, 1.25): (0.018, 0.092, 0.955, 0.082, 0.582, 0.921),
    ("nn", "multigps", "dml", 1000, 1, 1.25): (0.067, 0.109, 0.859, 0.114, 0.398, 0.985),
    ("lasso", "multigps", "dml", 10000, 5, 1.25): (0.008, 0.034, 0.952, 0.004, 0.254, 0.981),
}


def replicate(seed, learner, density, method, n, folds, c):
    sample = datasets.simulate("paper", n, seed)
    h = c * sample.data["t"].std() * n**-0.2
    fit = dml(
        sample.formula,
        sample.data,
        grid=0,
        learner=learner,
        density=DENSITIES[density](bandwidth=h),
        method=method,
        bandwidth=h,
        folds=folds,
        random_state=seed,
        n_jobs=1,
    )
    curve, slope = fit.conventional, fit.partial_effects().conventional
    return {
        "error": np.append(curve.params - sample.curve(0), slope.params - sample.slope(0)),
        "se": np.append(curve.bse, slope.bse),
    }


def report(setting, found):
    learner, density, method, n, folds, _ = setting
    for k, target in enumerate("βθ"):
        error = found["error"][:, k]
        covered = np.abs(error) < 1.959964 * found["se"][:, k]
        rmse, root = np.sqrt(np.mean(error**2)), np.sqrt(len(error))
        ours = [
            f"{error.mean():.3f} ({error.std() / root:.3f})",
            f"{rmse:.3f} ({np.std(error**2) / (2 * rmse * root):.3f})",
            f"{covered.mean():.3f} ({covered.std() / root:.3f})",
        ]
        theirs = PUBLISHED.get(setting, [np.nan] * 6)[3 * k : 3 * k + 3]
        label = [f"{learner}, {density}, {method}", f"{n:,}", folds] if k == 0 else [""] * 3
        print_row(
            *label, target, *ours, ", ".join(f"{x:.3f}" for x in theirs), f"{rmse / theirs[1]:.2f}"
        )


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("--learner")
    parser.add_argument("--density", choices=DENSITIES, default="multigps")
    parser.add_argument("--method", choices=["dml", "sdml"], default="dml")
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--c", type=float, default=1.25, help="h = c·σ·n^(-1/5)")
    options = parser.parse_args()
    chosen = tuple(getattr(options, field) for field in FIELDS)

    columns = ["bias", "RMSE", "coverage", "published", "RMSE ratio"]
    print_row("estimator", "n", "folds", "target", *columns, header=True)
    for setting in [chosen] if options.learner else PUBLISHED:
        report(setting, simulate(replicate, dict(zip(FIELDS, setting, strict=True)), options))


if __name__ == "__main__":
    main()

"""Error and coverage of 95% intervals, for the defaults or for any one option."""

import numpy as np
from designs import DESIGNS
from harness import arguments, print_row, simulate

from dmlcont import dml

# These designs must be visibly worse with their option left out.
WITHOUT = {"clustered": "cluster", "weighted": "weights"}


def coverage(seed, design, n, options):
    """Fit one sample. Each result has a row for the curve, then one for each slope."""
    sample = DESIGNS[design](n, seed)
    options = sample.options | options
    fit = dml(sample.formula, sample.data, grid=sample.grid, random_state=seed, n_jobs=1, **options)
    estimates = [fit, *(fit.partial_effects(treatment) for treatment in fit.grid)]
    truths = [sample.curve(fit.grid), *sample.slopes(fit.grid)]
    pairs = list(zip(estimates, truths, strict=True))
    has_errors = fit.bse.notna().any()
    return {
        "error": [found.params - truth for found, truth in pairs],
        "covered": [inside(found.conf_int(), truth) for found, truth in pairs],
        "band": [inside(found.conf_int(uniform=True), truth).all() for found, truth in pairs],
        "reliable": fit.diagnostics["reliable"],
        "rejected": has_errors and fit.test_flat().pvalue < 0.05,
    }


def inside(interval, truth):
    return (interval[0] <= truth) & (truth <= interval[1])


def rmse(errors):
    """Return the median over samples of the RMSE across doses."""
    return np.median(np.sqrt(np.nanmean(errors**2, axis=1)))


def report(label, found):
    reliable = found["reliable"]
    n_slopes = found["error"].shape[1] - 1
    targets = ["curve", *(f"slope {j + 1}" if n_slopes > 1 else "slope" for j in range(n_slopes))]
    for k, target in enumerate(targets):
        covered = found["covered"][:, k]
        of_fit = [f"{reliable.mean():.3f}", f"{found['rejected'].mean():.3f}"]
        print_row(
            "" if k else label,
            target,
            f"{rmse(found['error'][:, k]):#.3g}",
            f"{covered.mean():.3f} ({covered.mean(axis=1).std() / len(covered) ** 0.5:.3f})",
            f"{covered.mean(axis=0).min():.2f}",
            f"{found['band'][:, k].mean():.2f}",
            f"{covered[reliable].mean():.3f}",
            *(["", ""] if k else of_fit),
        )


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--n", type=int, default=2000)
    for option in ("learner", "density", "method", "bandwidth", "kernel"):
        parser.add_argument(f"--{option}", dest=f"dml_{option}", metavar="NAME")
    options = parser.parse_args()
    chosen = {k[4:]: v for k, v in vars(options).items() if k.startswith("dml_") and v}

    columns = ["RMSE", "coverage (error)", "worst dose", "band", "at reliable doses"]
    print_row("design", "target", *columns, "share reliable", "flat rejected", header=True)
    for design in options.designs:
        setting = {"design": design, "n": options.n, "options": chosen}
        report(f"`{design}`", simulate(coverage, setting, options))
        if option := WITHOUT.get(design):
            setting["options"] = chosen | {option: None}
            report(f"without `{option}`", simulate(coverage, setting, options))


if __name__ == "__main__":
    main()

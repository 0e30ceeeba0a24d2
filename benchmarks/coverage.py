"""Error and coverage of 95% intervals, for the defaults or for any one option."""

import numpy as np
from designs import DESIGNS, FAMILIES
from harness import arguments, print_row, simulate

from dmlcont import dml

# These designs must be visibly worse with their option changed.
WITHOUT = {
    "clustered": ("without `cluster`", {"cluster": None}),
    "weighted": ("without `weights`", {"weights": None}),
    "two_way": ("by firm alone", {"cluster": "firm"}),
    "instrumented": ("without `instruments`", {"instruments": None}),
}


def coverage(seed, design, n, options):
    """Fit one sample. Each result has a row for the curve, then one for each slope."""
    sample = DESIGNS[design](n, seed)
    options = sample.options | options
    fit = dml(sample.formula, sample.data, grid=sample.grid, random_state=seed, n_jobs=1, **options)
    slopes = zip(fit.grid, sample.slopes(fit.grid), strict=True)
    pairs = [(fit, sample.curve(fit.grid))]
    pairs += [(fit.partial_effects(t), truth) for t, truth in slopes if np.isfinite(truth).any()]
    average, glance = fit.average_effect(), fit.glance()
    return {
        "error": [found.params - truth for found, truth in pairs],
        "covered": [inside(found.conf_int(), truth) for found, truth in pairs],
        "band": [inside(found.conf_int(uniform=True), truth).min() for found, truth in pairs],
        "reliable": fit.diagnostics["reliable"],
        "rejected": fit.bse.notna().any() and fit.test_flat().pvalue < 0.05,
        "average error": average.params.iloc[0] - sample.average,
        "average covered": inside(average.conf_int(), sample.average).iloc[0],
        "additivity": glance["additivity_p"].item(),
        "first stage": glance["first_stage_f"].item(),
    }


def inside(interval, truth):
    """Return 1 or 0; or NaN where there is no truth, as a slope has none at a jump.

    An estimate that is missing counts as a miss.
    """
    covered = (interval[0] <= truth) & (truth <= interval[1])
    return covered.astype(float) + 0 * truth


def rmse(errors):
    """Return the median over samples of the RMSE across doses."""
    return np.median(np.sqrt(np.nanmean(errors**2, axis=1)))


def with_error(shares):
    """Write the mean of each sample's share, with its Monte Carlo error."""
    return f"{shares.mean():.3f} ({shares.std() / len(shares) ** 0.5:.3f})"


def report(label, found):
    reliable = found["reliable"]
    n_slopes = found["error"].shape[1] - 1
    targets = ["curve", *(f"slope {j + 1}" if n_slopes > 1 else "slope" for j in range(n_slopes))]
    for k, target in enumerate(targets):
        if not (known := np.isfinite(found["covered"][:, k]).any(axis=0)).any():
            continue
        covered, sound = found["covered"][:, k, known], reliable[:, known]
        print_row(
            "" if k else label,
            target,
            f"{rmse(found['error'][:, k, known]):#.3g}".rstrip("."),
            with_error(covered.mean(axis=1)),
            f"{covered.mean(axis=0).min():.2f}",
            f"{found['band'][:, k].mean():.2f}",
            f"{covered[sound].mean():.3f}" if sound.any() else "",
            *(["", ""] if k else [f"{reliable.mean():.3f}", tests(found)]),
        )
    if np.isfinite(errors := found["average error"]).all():
        error = f"{np.sqrt(np.mean(errors**2)):#.3g}"
        print_row("", "average", error, with_error(found["average covered"]), *[""] * 5)


def tests(found):
    said = [f"flat {found['rejected'].mean():.3f}"] * bool(found["rejected"].mean() < 0.995)
    if np.isfinite(found["additivity"]).any():
        said.append(f"additive {np.mean(found['additivity'] < 0.01):.3f}")
    if np.isfinite(found["first stage"]).any():
        said.append(f"F = {np.mean(found['first stage']):.0f}")
    return ", ".join(said)


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help="designs or families")
    parser.add_argument("--n", type=int, default=2000)
    parser.add_argument("--alone", action="store_true", help="skip the fits without an option")
    for option in ("learner", "density", "method", "correction", "bandwidth", "kernel"):
        parser.add_argument(f"--{option}", dest=f"dml_{option}", metavar="NAME")
    options = parser.parse_args()
    chosen = {k[4:]: v for k, v in vars(options).items() if k.startswith("dml_") and v}

    columns = ["RMSE", "coverage (error)", "worst dose", "band", "at reliable doses"]
    print_row("design", "target", *columns, "share reliable", "rejections", header=True)
    for design in (each for name in options.designs for each in FAMILIES.get(name, [name])):
        setting = {"design": design, "n": options.n, "options": chosen}
        report(f"`{design}`", simulate(coverage, setting, options))
        if design in WITHOUT and not options.alone:
            label, change = WITHOUT[design]
            report(label, simulate(coverage, setting | {"options": chosen | change}, options))


if __name__ == "__main__":
    main()

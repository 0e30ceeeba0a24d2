"""Coverage and width of 95% intervals with few independent units, beside least squares."""

import numpy as np
from coverage import inside
from designs import DESIGNS, FAMILIES
from harness import arguments, print_row, simulate

from dmlcont import dml

TARGETS = ("average", "least squares", "contrasts", "slopes")


def small(seed, design, options):
    """Fit one sample. The contrasts are against the middle of the grid."""
    sample = DESIGNS[design](None, seed)
    options = sample.options | options
    fit = dml(sample.formula, sample.data, grid=sample.grid, random_state=seed, n_jobs=1, **options)
    middle, curve = len(sample.grid) // 2, sample.curve(fit.grid)
    if np.isnan(fit.params.iloc[middle]):
        middle = int(np.flatnonzero(fit.params.notna())[0])
    each = [
        (fit.average_effect(), sample.average),
        (fit.least_squares(), sample.average),
        (fit.contrast(sample.grid[middle]), np.delete(curve - curve[middle], middle)),
        (fit.partial_effects(), sample.slopes(fit.grid)[0]),
    ]
    found = {"reliable": fit.diagnostics["reliable"].mean(), "df": each[0][0].df.iloc[0]}
    for name, (estimates, truth) in zip(TARGETS, each, strict=True):
        given, limits = estimates.bse.notna(), estimates.conf_int()
        band = inside(estimates.conf_int(uniform=True), truth)[given].min()
        covered, width = inside(limits, truth)[given].sum(), (limits[1] - limits[0]).median()
        found[name] = [covered, given.sum(), len(given), band, width]
    return found


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("designs", nargs="*", default=list(FAMILIES["few"]))
    parser.add_argument("--plain", action="store_true", help="fit with small_sample=False")
    options = parser.parse_args()
    columns = ["band of contrasts", "of slopes", "df", "share reliable", "share with an interval"]
    print_row("design", *(f"{name} (width)" for name in TARGETS), *columns, header=True)
    for design in options.designs:
        setting = {"design": design, "options": {"small_sample": not options.plain}}
        found = simulate(small, setting, options)
        parts = [found[name].T for name in TARGETS]
        print_row(
            f"`{design}`",
            *(f"{p[0].sum() / p[1].sum():.3f} ({np.nanmedian(p[4]):.2f})" for p in parts),
            *(f"{np.nanmean(p[3]):.2f}" for p in parts[2:]),
            f"{np.median(found['df']):.1f}",
            f"{found['reliable'].mean():.2f}",
            f"{parts[3][1].sum() / parts[3][2].sum():.3f}",
        )


if __name__ == "__main__":
    main()

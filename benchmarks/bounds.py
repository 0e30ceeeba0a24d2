"""Coverage and width of Lee bounds, beside the curve that drops the missing rows."""

import warnings

import numpy as np
from designs.selection import DESIGNS, GRID, draw, truth
from harness import arguments, print_row, simulate

from dmlcont import dml, dml_lee_bounds

ENDS = ["lower", "upper", "conf.low", "conf.high"]


def bounds(seed, design, n):
    data, options = draw(design, n, seed)
    options |= {"grid": GRID, "random_state": seed, "n_jobs": 1}
    fit = dml_lee_bounds("y ~ t | .", data, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plain = dml("y ~ t | .", data, **options)
    return {
        "curve": fit.tidy()[ENDS].T,
        "effects": fit.contrast().tidy()[ENDS].T,
        "reliable": fit.tidy()["reliable"],
        "not monotone": fit.glance()["monotonicity_p"].item() < 0.01,
        "plain": plain.params,
        "warned": any(getattr(each.message, "code", "") == "selection" for each in caught),
    }


def covered(found, ends):
    """Return the coverage (2, doses) of each end of the true bounds."""
    return np.mean((found[:, [2]] <= ends) & (ends <= found[:, [3]]), axis=0)


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--n", type=int, default=2000)
    options = parser.parse_args()
    coverage = ["lower end", "upper end", "worst dose", "effects' worst"]
    widths = ["true width", "estimated", "intervals'"]
    others = ["share reliable", "not monotone", "plain curve's largest bias", "it warns"]
    print_row("design", *coverage, *widths, *others, header=True)
    for design in options.designs:
        found = simulate(bounds, {"design": design, "n": options.n}, options)
        ends, curve = truth(design)[:2], truth(design)[2]
        levels = covered(found["curve"], ends)
        effects = covered(found["effects"], ends[:, 1:] - ends[::-1, :1])
        lower, upper, low, high = np.nanmean(found["curve"], axis=(0, 2))
        figures = [
            *levels.mean(axis=1),
            levels.min(),
            effects.min(),
            np.mean(ends[1] - ends[0]),
            upper - lower,
            high - low,
            found["reliable"].mean(),
            found["not monotone"].mean(),
            np.abs(found["plain"].mean(axis=0) - curve).max(),
            found["warned"].mean(),
        ]
        print_row(f"`{design}`", *(f"{figure:.3f}" for figure in figures))


if __name__ == "__main__":
    main()

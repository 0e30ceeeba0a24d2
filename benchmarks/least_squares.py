"""The defaults beside least squares, where least squares is the right model."""

import numpy as np
from designs import DESIGNS, FAMILIES
from harness import arguments, print_row, simulate

from dmlcont import dml


def beside(seed, design):
    """Fit one sample both ways."""
    sample = DESIGNS[design](None, seed)
    data, options = sample.data, sample.options
    fit = dml(sample.formula, data, grid=sample.grid, random_state=seed, n_jobs=1, **options)
    average, ends = fit.average_effect(), np.diff(sample.curve(fit.grid)[[1, -2]])[0]
    root = np.sqrt(data[options["weights"]].to_numpy() if "weights" in options else 1.0)
    terms = np.c_[data["t"], np.ones(len(data)), data.filter(regex=r"^x\d")]
    slope = np.linalg.lstsq((terms.T * root).T, data["y"] * root)[0][0]
    return {
        "ours": average.params.iloc[0] - sample.average,
        "error": average.bse.iloc[0],
        "theirs": slope - sample.average,
        "contrast": (fit.params.iloc[-2] - fit.params.iloc[1]) / ends - 1,
        "repeats": fit.glance()["repeats"].item(),
    }


def main():
    parser = arguments(__doc__, samples=200)
    parser.add_argument("designs", nargs="*", default=list(FAMILIES["linear"]))
    options = parser.parse_args()
    columns = ["RMSE", "of least squares", "ratio", "bias in standard errors"]
    print_row("design", *columns, "curve's bias", "repeats", "seconds", header=True)
    for design in options.designs:
        found = simulate(beside, {"design": design}, options)
        ours, theirs = (np.sqrt(np.mean(found[key] ** 2)) for key in ("ours", "theirs"))
        # Least squares is unbiased here, so its error is noise that the mean can do without.
        bias = np.mean(found["ours"] - found["theirs"]) / found["error"].mean()
        contrast = found["contrast"][np.isfinite(found["contrast"])]
        print_row(
            f"`{design}`",
            *(f"{each:#.3g}" for each in (ours, theirs)),
            f"{ours / theirs:.2f}",
            f"{bias:.2f}",
            f"{contrast.mean() / contrast.std():.2f}",
            f"{found['repeats'].mean():.0f}",
            f"{found['seconds'].mean():.1f}",
        )


if __name__ == "__main__":
    main()

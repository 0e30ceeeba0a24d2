"""The error and the coverage of dml_shift, beside least squares; or with --rows, its time."""

import time

import numpy as np
from designs.policies import DESIGNS, SHIFTS, draw
from harness import arguments, print_row, simulate
from scale import simulate as large

from dmlcont import dml, dml_shift


def shifts(seed, design, n):
    data, options, _ = draw(design, n, seed)
    fit = dml_shift("y ~ t | .", data, SHIFTS, repeats=1, **options)
    names = ["estimate", "conf.low", "conf.high", "reliable"]
    return dict(fit.tidy()[names].items()) | {"linear": fit.least_squares().params}


def timing(n_rows):
    data, start = large(n_rows, 20, 0, 0), time.process_time()
    dml_shift("y ~ t | .", data, ["t + 0.5", "pmin(t, 1)", "t + 0.5 * (x2 > 0)"], progress=False)
    middle = time.process_time()
    dml("y ~ t | .", data, progress=False)
    print(f"three shifts {middle - start:.1f} s; the curve {time.process_time() - middle:.1f} s")


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--rows", type=int)
    options = parser.parse_args()
    if options.rows:
        return timing(options.rows)
    heads = "truth", "bias", "RMSE", "RMSE of least squares", "coverage", "reliable"
    print_row("design", "shift", *heads, header=True)
    for design in DESIGNS:
        truth = draw(design, 10**6, 10**6)[2]
        found = simulate(shifts, {"design": design, "n": options.n}, options)
        errors = (np.sqrt(np.mean((found[k] - truth) ** 2, 0)) for k in ("estimate", "linear"))
        covered = (found["conf.low"] <= truth) & (truth <= found["conf.high"])
        bias = found["estimate"].mean(0) - truth
        columns = truth, bias, *errors, covered.mean(0), found["reliable"].mean(0)
        for name, *row in zip(SHIFTS, *columns, strict=True):
            print_row(f"`{design}`", name, *(f"{value:.3f}" for value in row))


if __name__ == "__main__":
    main()

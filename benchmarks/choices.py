"""Error, coverage and time of each learner, density, method and bandwidth rule, untuned."""

import numpy as np
from harness import arguments, print_row, simulate

from coverage import coverage, rmse  # isort: skip (the file beside this one)

CHOICES = {
    "learner": [
        "auto",
        "lasso",
        "series",
        "kernel",
        "forest",
        "boosting",
        "nn",
        "kernel_nn",
        "grf",
    ],
    "density": ["multigps", "regps", "location_scale", "kernel"],
    "method": ["sdml", "regression", "ipw"],
    "bandwidth": ["pointwise", "undersmooth", "rule_of_thumb"],
    "kernel": ["gaussian"],
}


def main():
    every = [f"{option}={name}" for option, names in CHOICES.items() for name in names]
    parser = arguments(__doc__, samples=100)
    parser.add_argument("choices", nargs="*", default=every, help="such as learner=forest")
    parser.add_argument("--design", default="survey")
    parser.add_argument("--n", type=int, default=2000)
    options = parser.parse_args()

    columns = ["curve RMSE", "coverage", "slope RMSE", "coverage", "seconds", "samples"]
    print_row("option", *columns, header=True)
    for choice in options.choices:
        option, name = choice.split("=")
        setting = {"design": options.design, "n": options.n, "options": {option: name}}
        found = simulate(coverage, setting, options)
        cells = []
        for k in (0, 1):
            covered = "none" if name == "regression" else f"{found['covered'][:, k].mean():.2f}"
            cells += [f"{rmse(found['error'][:, k]):#.3g}", covered]
        seconds = f"{np.median(found['seconds']):.1f}"
        print_row(f'`{option}="{name}"`', *cells, seconds, options.samples)


if __name__ == "__main__":
    main()

"""The smoothed curve beside the default, and beside a spline from R's mgcv if rpy2 is installed."""

from importlib.util import find_spec

import numpy as np
import pandas as pd
from coverage import inside, rmse
from designs import DESIGNS, FAMILIES
from harness import arguments, print_row, simulate

from dmlcont import dml

GAM = """function(y, t, x, w, grid) {
  x <- matrix(x, length(y))
  fit <- mgcv::gam(y ~ s(t) + x, weights = w, method = "REML")
  means <- matrix(apply(x, 2, weighted.mean, w), length(grid), ncol(x), byrow = TRUE)
  at <- function(doses) predict(fit, list(t = doses, x = means), type = "lpmatrix")
  step <- 1e-4 * sd(t)
  terms <- rbind(at(grid), (at(grid + step) - at(grid - step)) / (2 * step))
  c(terms %*% coef(fit), sqrt(rowSums(terms %*% vcov(fit) * terms)))
}"""


def gam(*arrays):
    from rpy2 import robjects

    return np.array(robjects.r(GAM)(*map(robjects.FloatVector, arrays)))


def spline(sample, grid):
    """Return mgcv's curve and slope with their limits, from a spline and linear covariates."""
    if find_spec("rpy2") is None:
        return np.full((3, 2, len(grid)), np.nan)
    data, roles = sample.data, [sample.options.get(role) for role in ("weights", "cluster")]
    others = data.drop(columns=["y", "t", *filter(None, roles)])
    x = pd.get_dummies(others, drop_first=True).to_numpy(float).ravel(order="F")
    weights = data[roles[0]] / data[roles[0]].mean() if roles[0] else np.ones(len(data))
    values, errors = gam(data["y"], data["t"], x, weights, grid).reshape(2, 2, -1)
    return values, values - 1.96 * errors, values + 1.96 * errors


def smoothing(seed, design, n):
    """Fit one sample. Each result has a row for the curve and one for the slope."""
    sample = DESIGNS[design](n, seed)
    fit = dml(sample.formula, sample.data, grid=sample.grid, random_state=seed, **sample.options)
    truth = np.array([sample.curve(fit.grid), sample.slopes(fit.grid)[0]])
    each = {"mgcv": spline(sample, fit.grid.iloc[:, 0])}
    for name, result in (("default", fit), ("smoothed", fit.smoothed())):
        tables = result.tidy(), result.partial_effects().tidy()
        each[name] = [
            np.array([t[c] for t in tables]) for c in ("estimate", "conf.low", "conf.high")
        ]
    return {
        name: [values - truth, inside(limits, truth)] for name, (values, *limits) in each.items()
    }


def main():
    parser = arguments(__doc__, samples=100)
    smooth = [name for name in FAMILIES["smooth"] if name != "joint"]
    parser.add_argument("designs", nargs="*", default=[*FAMILIES["people"], *smooth])
    parser.add_argument("--n", type=int, default=2000)
    options = parser.parse_args()
    ratios = ["default's RMSE", "smoothed / default", "mgcv / default"]
    covers = ["default covers", "smoothed covers", "worst dose", "mgcv covers"]
    print_row("design", "target", *ratios, *covers, header=True)
    for design in options.designs:
        found = simulate(smoothing, {"design": design, "n": options.n}, options)
        for k, target in enumerate(("curve", "slope")):
            errors, covered = (
                {name: found[name][:, part, k] for name in ("default", "smoothed", "mgcv")}
                for part in (0, 1)
            )
            usual = rmse(errors["default"])
            print_row(
                f"`{design}`" if k == 0 else "",
                target,
                f"{usual:.3g}",
                *(f"{rmse(errors[name]) / usual:.2f}" for name in ("smoothed", "mgcv")),
                *(f"{np.nanmean(covered[name]):.3f}" for name in ("default", "smoothed")),
                f"{np.nanmin(covered['smoothed'].mean(axis=0)):.2f}",
                f"{np.nanmean(covered['mgcv']):.3f}",
            )


if __name__ == "__main__":
    main()

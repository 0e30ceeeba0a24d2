"""Error and coverage of difference in differences, beside diff-diff where that is installed."""

import warnings
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
from coverage import inside, rmse
from designs.rollouts import DESIGNS, GRID, effect, growth, slope, truths
from harness import arguments, print_row, simulate

from dmlcont import dml_did

TARGETS = ("curve", "slope", "event study", "of the slope", "of one dose")
DRIFT = 0.04  # a period, for each unit of the dose
ONE_DOSE = 4  # its row of the grid
BESIDE_PEER = ("counties", "states", "unbalanced", "all_treated")
QUICK = {"method": "additive", "repeats": 1}  # the test of the controls' dose uses no curve


def fit_to(data, seed, **options):
    layout = {"unit": "unit", "time": "time", "grid": GRID}
    return dml_did("y ~ dose | x1 + x2 + x3", data, **layout, random_state=seed, **options)


def names_match_dose(fit):
    return "match_dose=True" in str(fit)


def rollout(seed, design):
    """Fit one sample, whose trends are parallel given the covariates."""
    made = DESIGNS[design]
    data, (mean_growth, levels, slopes) = made.draw(seed), truths(made)
    fit = fit_to(data, seed, **made.options)
    first = 0 if made.has_controls else effect(GRID[0])
    curve, events = mean_growth * (effect(GRID) - first), fit.event_study().grid["event"]
    each = [
        (fit, curve),
        (fit.partial_effects(), mean_growth * slope(GRID)),
        (fit.event_study(), events.map(levels if made.has_controls else slopes).to_numpy(float)),
        (fit.event_study(slope=True), events.map(slopes).to_numpy(float)),
        (fit.event_study(GRID[ONE_DOSE]), growth(events) * (effect(GRID[ONE_DOSE]) - first)),
    ]
    found = {"rejected": fit.test_pretrends().pvalue < 0.05, "error": fit.params - curve}
    for name, (estimates, truth) in zip(TARGETS, each, strict=True):
        given = estimates.bse > 0
        band = inside(estimates.conf_int(uniform=True), truth)[given].min()
        found[name] = [inside(estimates.conf_int(), truth)[given].sum(), given.sum(), band]
    return found | {
        "peer": peer(data, curve, design in BESIDE_PEER),
        "warned": names_match_dose(fit),
    }


def drifting(seed, design):
    """Fit one sample whose trends are not parallel."""
    fit = fit_to(DESIGNS[design].draw(seed, DRIFT), seed, **DESIGNS[design].options)
    return {"rejected": fit.test_pretrends().pvalue < 0.05}


def unmatched(seed, design, shock):
    """Fit exposed controls without `match_dose`."""
    data = replace(DESIGNS[design], shock=shock).draw(seed)
    return {"warned": names_match_dose(fit_to(data, seed, start="start", **QUICK))}


def peer(data, curve, applies):
    """Return diff-diff's errors at each dose and whether it covers, or NaN if it has no answer."""
    if not applies or find_spec("diff_diff") is None:
        return np.full((2, len(GRID)), np.nan)
    from diff_diff import ContinuousDiD

    model = ContinuousDiD(dvals=GRID, control_group="not_yet_treated", base_period="universal")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            columns = "y", "unit", "time", "start", "dose"
            found = model.fit(data, *columns, covariates=["x1", "x2", "x3"]).dose_response_att
    except ValueError:
        return np.full((2, len(GRID)), np.nan)
    return found.effects - curve, inside((found.conf_int_lower, found.conf_int_upper), curve)


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    options = parser.parse_args()
    tests = ["pre-trends: size", "power", "names match_dose"]
    errors = ["curve's RMSE", "diff-diff's RMSE", "its coverage"]
    print_row("design", *(f"{name} (band)" for name in TARGETS), *tests, *errors, header=True)
    samples = options.samples
    for design in options.designs:
        options.samples = samples
        found = simulate(rollout, {"design": design}, options)
        options.samples = samples // 5  # power needs less precision
        power = simulate(drifting, {"design": design}, options)["rejected"].mean()
        parts, theirs = [found[name].T for name in TARGETS], found["peer"]
        theirs = theirs[~np.isnan(theirs[:, 0]).all(axis=1)]
        print_row(
            f"`{design}`",
            *(f"{p[0].sum() / p[1].sum():.3f} ({np.nanmean(p[2]):.2f})" for p in parts),
            f"{found['rejected'].mean():.3f}",
            f"{power:.2f}",
            f"{found['warned'].mean():.3f}",
            f"{rmse(found['error']):.3f}",
            f"{rmse(theirs[:, 0]):.3f}" if len(theirs) else "refused" * (design in BESIDE_PEER),
            f"{theirs[:, 1].mean():.3f}" if len(theirs) else "",
        )
    if "exposed" in options.designs:
        for shock, count in ((0.0, samples), (DESIGNS["exposed"].shock, samples // 5)):
            options.samples = count
            found = simulate(unmatched, {"design": "exposed", "shock": shock}, options)
            print(
                f"A shock of {shock}: {found['warned'].mean():.3f} of plain calls name match_dose"
            )


if __name__ == "__main__":
    main()

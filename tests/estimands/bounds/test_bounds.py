"""Lee bounds, beside a plain second implementation and known truths."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import same_color
from numpy.testing import assert_allclose
from scipy.optimize import brentq, linprog
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression

from dmlcont import DataError, DMLWarning, compare, dml, dml_lee_bounds, dml_shift, load, pool

ENDS = ["lower", "upper", "conf.low", "conf.high"]
GRID = [-0.6, 0, 0.6]


def experiment(n=900, seed=0, shares=(0.5, 0.8, 0.65)):
    rng = np.random.default_rng(seed)
    arm, ability = rng.integers(3, size=n), rng.normal(size=n)
    y = arm + ability + rng.normal(size=n)
    works = ability > norm.isf(shares)[arm]
    return pd.DataFrame({"t": arm, "y": np.where(works, y, np.nan), "w": rng.uniform(1, 4, n)})


def workers(n=1000, seed=0, slope=0.6):
    """Given x, half of the outcome's noise is the ability that decides who works."""
    rng = np.random.default_rng(seed)
    x, ability, a, b = rng.normal(size=(4, n))
    t = 0.4 * x + a
    works = 0.3 + slope * t + 0.5 * x + ability > 0
    y = t + x + 0.7 * ability + 0.7 * b
    return pd.DataFrame({"y": np.where(works, y, np.nan), "t": t, "x": x})


def bounds_of(data, formula="y ~ t | x", **options):
    return dml_lee_bounds(formula, data, **{"grid": GRID, "folds": 2, "repeats": 1} | options)


def codes_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = call()
    return found, {each.message.code: each.message for each in caught}


def trimmed_means(y, weights, kept):
    """The least and the greatest mean of a share of the rows, as a linear programme."""
    limits = [(0, w) for w in weights / weights.sum()]
    solved = (linprog(s * y, A_eq=[np.ones(len(y))], b_eq=[kept], bounds=limits) for s in (1, -1))
    return [each.x @ y / kept for each in solved]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("shape", [lambda y: y, np.round, lambda y: y.gt(1).where(y.notna())])
def test_an_experiment_gives_lees_trimmed_means(shape, weights):
    data = experiment()
    data = data.assign(y=shape(data.y).astype(float), w=data.w if weights else 1.0)
    fit = dml_lee_bounds("y ~ t", data, weights=weights)
    arms = [rows for _, rows in data.groupby("t")]
    shares = np.array([np.average(rows.y.notna(), weights=rows.w) for rows in arms])
    each = zip((rows.dropna() for rows in arms), shares.min() / shares, strict=True)
    expected = np.array([trimmed_means(r.y.to_numpy(), r.w.to_numpy(), kept) for r, kept in each])
    table, effects = fit.tidy(), fit.contrast(1).tidy()
    assert_allclose(table[ENDS[:2]], expected, atol=1e-8)
    assert_allclose(table.trimmed, 1 - shares.min() / shares, atol=1e-12)
    assert_allclose(fit.selection.params, shares)
    assert_allclose(effects[ENDS[:2]], expected[[0, 2]] - expected[1, ::-1], atol=1e-8)


def test_two_arms_are_bounded_as_they_are_among_three():
    data = experiment()
    two, three = (
        dml_lee_bounds("y ~ t", data[data.t < 2]),
        dml_lee_bounds("y ~ t", data, grid=[0, 1]),
    )
    assert_allclose(two.contrast().tidy()[ENDS], three.contrast().tidy()[ENDS], rtol=1e-4)
    assert bounds_of(data[data.t < 2], "y ~ t | w", grid=None).tidy().reliable.all()


def test_an_experiments_limits_are_those_of_lees_variance_and_of_imbens_and_manski():
    data = experiment(30_000)
    table = dml_lee_bounds("y ~ t", data).tidy(0.1)
    (s0, n0), (s1, n1) = ((data.y[data.t == k].notna().mean(), sum(data.t == k)) for k in (0, 1))
    y, kept = np.sort(data.y[data.t == 1].dropna()), s0 / s1
    count, errors = round(kept * len(y)), []
    for part, cutoff in ((y[:count], y[count]), (y[-count:], y[-count])):
        gap = (part.mean() - cutoff) ** 2
        of_shares = (1 - s0) / (n0 * s0) + (1 - s1) / (n1 * s1)
        errors.append(np.sqrt((part.var() + gap * (1 - kept)) / count + gap * of_shares))
    width = (table.upper[1] - table.lower[1]) / max(errors)
    critical = brentq(lambda c: norm.cdf(c + width) - norm.cdf(-c) - 0.9, 1, 2)
    margins = np.array([table.lower - table["conf.low"], table["conf.high"] - table.upper])
    assert_allclose(margins[:, 1], critical * np.array(errors), rtol=0.03)
    # Where the bounds meet, the interval is the usual one for a mean.
    assert_allclose(margins[:, 0], norm.isf(0.05) * data.y[data.t == 0].sem(), rtol=0.01)


def test_the_bounds_are_the_true_ones_where_the_plain_curve_is_biased():
    rng = np.random.default_rng(1)
    x, ability, b = rng.normal(size=(3, 400_000))
    seen = [0.3 + 0.6 * t + 0.5 * x + ability > 0 for t in GRID]
    outcomes = [
        np.sort((t + x + 0.7 * ability + 0.7 * b)[s]) for t, s in zip(GRID, seen, strict=True)
    ]
    count = seen[0].sum()
    truth = [[y[:count].mean(), y[-count:].mean()] for y in outcomes]
    table = bounds_of(workers(20_000)).tidy()
    assert_allclose(table[ENDS[:2]], truth, atol=0.1)
    assert table.reliable.all()


def test_units_and_sign_carry_over():
    data = workers()
    usual = bounds_of(data).tidy()
    other = bounds_of(data.assign(y=5 - 1e6 * data.y)).tidy()
    assert_allclose((5 - other[["upper", "lower", "conf.high", "conf.low"]]) / 1e6, usual[ENDS])
    assert (np.diff(usual[["conf.low", "lower", "upper", "conf.high"]]) >= 0).all()


def test_every_way_to_say_who_is_selected_agrees():
    data = workers()
    usual = bounds_of(data, "y ~ t | .").tidy()
    paid = data.assign(works=data.y.notna(), pay=np.exp(data.y).fillna(0)).drop(columns="y")
    named = bounds_of(paid, "log(pay) ~ t | .", selected="works", missing="raise")
    by_row = bounds_of(data.fillna(-99), selected=data.y.notna().to_numpy(dtype=int))
    assert_allclose(named.tidy()[ENDS], usual[ENDS])
    assert_allclose(by_row.tidy()[ENDS], usual[ENDS])
    labelled = bounds_of(data, selected=data.y.notna().astype(int).astype("category"))
    assert_allclose(labelled.tidy()[ENDS], usual[ENDS])


def test_a_heap_a_binary_outcome_and_a_classifier():
    data = workers(1500)
    data = data.assign(t=data.t.clip(lower=-0.6), y=data.y.gt(0.5).astype(float) + 0 * data.y)
    fit = bounds_of(data, learner=LogisticRegression())
    table = fit.tidy()
    assert fit.diagnostics.n_local.iloc[0] == sum(data.t == -0.6)
    assert table[ENDS].stack().between(0, 1).all()
    assert table.lower[0] == table.upper[0]


@pytest.mark.parametrize("learner", ["auto", "linear"])
def test_selection_that_moves_both_ways_is_flagged_and_groups_mend_it(learner):
    rng = np.random.default_rng(0)
    t, (g, y) = rng.integers(3, size=4000), rng.normal(size=(2, 4000))
    seen = rng.random(4000) < 0.6 + np.where(g > 0, 0.2, -0.15) * (t - 1)
    data = pd.DataFrame({"y": np.where(seen, y, np.nan), "t": t, "g": g > 0})
    fit, told = codes_of(lambda: bounds_of(data, "y ~ t", grid=None, by="g", learner=learner))
    assert told.keys() == {"not_monotone"}
    assert "fit.groups" in told["not_monotone"].remedy
    assert not fit.tidy().reliable.any()
    for level, group in fit.groups.items():
        alone = dml_lee_bounds("y ~ t", data[data.g == level]).tidy()
        assert group.tidy().reliable.all()
        assert_allclose(group.tidy()[ENDS], alone[ENDS], atol=0.03)
    assert {"All", "g=True", "g=False"} <= {*fit.plot().get_legend_handles_labels()[1]}


@pytest.mark.parametrize(
    ("shares", "code"), [((0, 0.8, 0.6), "nobody_selected"), ((0.02, 0.8, 0.6), "few_selected")]
)
def test_a_dose_at_which_hardly_anyone_is_seen_leaves_no_reliable_bound(shares, code):
    fit, told = codes_of(lambda: dml_lee_bounds("y ~ t", experiment(600, shares=shares)))
    assert "t=0" in str(told[code])
    assert not fit.tidy().reliable.any()
    assert "Lee bounds" in str(fit) + str(fit.contrast())


def test_a_result_is_saved_drawn_and_not_pooled(tmp_path):
    fit = bounds_of(workers().rename(columns={"y": "<b>&_"}), "`<b>&_` ~ t | x")
    fit.save(tmp_path / "fit.json")
    for other in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(other.contrast().tidy(0.2), fit.contrast().tidy(0.2))
        assert (str(other), str(other.selection)) == (str(fit), str(fit.selection))
    assert "<b>&" not in fit.summary().as_html()
    assert "Imbens, G. W." in fit.describe_methods()
    above, below = fit.plot().figure.axes
    assert_allclose([line.get_ydata() for line in above.lines], fit.tidy()[ENDS[:2]].T)
    assert below.get_ylabel() == "Share seen"
    for refusing in (pool, compare):
        with pytest.raises(ValueError, match="cannot take the bounds"):
            refusing([fit, fit])
    with pytest.raises(ValueError, match="grid"):
        fit.contrast(0.1)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ t | x", {"selected": "two"}, "must be 0 or 1.*two holds 2"),
        ("y ~ t | x", {"selected": "text"}, "must be 0 or 1.*the text 'yes'"),
        ("y ~ t | x", {"selected": "most"}, "y is missing in .* rows where most is 1"),
        ("x ~ t", {}, "Everyone is selected"),
        ("y ~ t | hours", {}, "Everyone is selected.*another column is missing"),
        ("y ~ t | x", {"selected": "none"}, "Nobody is selected"),
        ("y ~ t | x | text", {}, "cannot take fixed effects"),
        ("y ~ t", {"instruments": "x"}, "cannot take instruments"),
        ("y ~ t + x", {}, "no joint dose"),
        ("y ~ t | x", {"grid": np.linspace(-1, 1, 101)}, "limit for bounds is 100"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    data = workers(300)
    seen = data.y.notna()
    data = data.assign(two=1 + seen, text=np.where(seen, "yes", "no"), most=data.index > 3, none=0)
    with pytest.raises(DataError, match=message):
        bounds_of(data.assign(hours=data.y**2), formula, **options)


def test_dropping_outcomes_that_the_dose_selects_names_a_call_that_works():
    data = workers().assign(w=lambda rows: 1 + rows.index % 2)
    options = {"grid": GRID, "weights": "w", "folds": 2, "repeats": 1}
    told = codes_of(lambda: dml("y ~ t | x", data, method="additive", **options))[1]["selection"]
    suggested = eval(told.remedy.partition("call ")[2].rstrip("."))
    assert_allclose(suggested.tidy()[ENDS], bounds_of(data, weights="w").tidy()[ENDS])
    assert "selection" in codes_of(lambda: dml_shift("y ~ t | x", data, "t + 0.1", folds=2))[1]
    data["firm"] = data.index // 10
    panel = codes_of(lambda: dml("y ~ t | x | firm", data, cluster="firm", **options))[1]
    assert "without fixed effects" in panel["selection"].remedy


def test_a_bend_in_a_covariate_does_not_pass_for_selection_by_the_dose():
    rng = np.random.default_rng(0)
    x, a, y, u = rng.normal(size=(4, 2000))
    data = pd.DataFrame({"x": x, "t": x**2 / 2 + a, "y": np.where(x**2 + u > 0.5, y, np.nan)})
    assert (
        dml("seen ~ t | x", data.assign(seen=data.y.notna()), grid=0)
        .least_squares()
        .tvalues.iloc[0]
        > 5
    )
    with pytest.warns(DMLWarning) as caught:
        dml("y ~ t | x", data, grid=1, folds=2)
    assert [each.message.code for each in caught] == ["missing_values"]


@pytest.mark.parametrize("seed", range(4))
def test_on_a_steep_curve_the_limits_lie_outside_the_bounds_and_cover(seed):
    rng = np.random.default_rng(seed)
    (t, u), noise = rng.random((2, 1500)), 0.2 * rng.normal(size=1500)
    data = pd.DataFrame({"t": t, "y": np.where(u < 0.4 + 0.5 * t, 10 * t + noise, np.nan)})
    least = bounds_of(data, "y ~ t", grid=[0.15, 0.8], learner="linear").tidy().iloc[0]
    assert least["conf.low"] < 1.5 < least["conf.high"]
    # No interval for that mean can be narrower than if the slope were known.
    margin = 1.96 * 0.2 / np.sqrt(data.y[t < 0.5].count())
    assert min(least.lower - least["conf.low"], least["conf.high"] - least.upper) > margin


def test_a_least_share_from_a_few_selected_rows_leaves_no_reliable_bound():
    data = experiment(3000, shares=(0.1, 0.8, 0.6))
    data = data[(data.t > 0) | (data.index < 150)]
    fit, told = codes_of(lambda: dml_lee_bounds("y ~ t", data))
    assert data.y[data.t == 0].count() < 10 < fit.diagnostics.ess_kept.iloc[1:].min()
    assert not fit.tidy().reliable.any()
    assert "grid=[1" in told["least_selection_unreliable"].remedy
    assert dml_lee_bounds("y ~ t", data, grid=[1, 2]).tidy().reliable.all()


def test_one_missing_outcome_does_not_refute_monotonicity():
    rng = np.random.default_rng(0)
    x, t, y = rng.normal(size=1200), rng.choice(3, 1200), rng.normal(size=1200)
    data = pd.DataFrame({"t": t, "x": x, "y": np.r_[np.nan, y[1:]]})
    fit, told = codes_of(lambda: dml_lee_bounds("y ~ t | x", data, learner="linear", repeats=1))
    assert "not_monotone" not in told
    assert fit.glance().monotonicity_p.isna().all()
    assert fit.tidy().reliable.all()


def test_the_summary_says_when_monotonicity_is_not_tested():
    fit = bounds_of(workers(), learner="linear")
    assert fit.glance().monotonicity_p.isna().all()
    assert "Monotonicity is not tested" in str(fit.summary())


def test_a_covariate_that_is_known_mostly_for_the_selected_warns():
    data = experiment()
    lucky = data.index % 10 == 0
    of_workers = data.assign(w=data.w.where(data.y.notna() | lucky))
    told = codes_of(lambda: dml_lee_bounds("y ~ t | w", of_workers, learner="linear"))[1]
    assert "only 0% are selected" in str(told["unselected_dropped"])
    outsiders = pd.DataFrame({"w": np.ones(500)})  # with neither a dose nor an outcome
    at_random = pd.concat([data.assign(w=data.w.mask(lucky)), outsiders], ignore_index=True)
    told = codes_of(lambda: dml_lee_bounds("y ~ t | w", at_random, learner="linear"))[1]
    assert told.keys() == {"missing_values"}


def test_every_dose_at_which_nobody_is_seen_is_named():
    told = codes_of(lambda: dml_lee_bounds("y ~ t", experiment(shares=(0, 0, 0.6))))[1]
    assert "at t=0, 1, so" in str(told["nobody_selected"])
    data = experiment().assign(g=lambda rows: rows.w > 3)
    data["y"] = data.y.mask(data.g)
    told = codes_of(lambda: dml_lee_bounds("y ~ t", data, by="g", learner="linear"))[1]
    assert told["nobody_selected"].remedy == "Leave that group out."


def test_the_warning_claims_no_more_than_its_test_shows():
    data = workers().assign(other=np.random.default_rng(1).normal(size=1000))
    grid = {"t": [0], "other": [0]}
    told = codes_of(lambda: dml("y ~ t + other", data, grid=grid, learner="linear", repeats=1))[1]
    assert "depends on t or other (p" in str(told["selection"])


def test_one_dose_has_no_others_to_speak_of():
    text = " ".join(str(dml_lee_bounds("y ~ t", experiment(), grid=1).summary()).split())
    assert "nothing is trimmed" in text
    assert "other doses" not in text


def test_a_dose_whose_few_rows_are_all_seen_may_still_be_the_least():
    data = experiment(shares=(0.5, 0.8, 0.9))
    data = pd.concat([data[data.t == 0].dropna().head(3), data[data.t > 0]])
    fit, told = codes_of(lambda: dml_lee_bounds("y ~ t", data))
    assert not fit.tidy().reliable.any()
    assert "may be at t=0" in str(told["least_selection_unreliable"])
    assert "grid=[1.0, 2.0]" in told["least_selection_unreliable"].remedy
    # Eight of eight is evidence enough against a share of a quarter.
    data = experiment(shares=(0.5, 0.25, 0.9))
    data = pd.concat([data[data.t == 0].dropna().head(8), data[data.t > 0]])
    fit = codes_of(lambda: dml_lee_bounds("y ~ t", data))[0]
    assert fit.tidy().reliable.tolist() == [False, True, True]


def test_a_dose_in_one_cluster_may_be_the_least():
    data = experiment().assign(village=lambda rows: (1 + rows.index % 40) * (rows.t != 1))
    fit, told = codes_of(lambda: dml_lee_bounds("y ~ t", data, cluster="village"))
    assert not fit.tidy().reliable.any()
    assert "may be at t=1" in str(told["least_selection_unreliable"])


def test_no_remedy_leaves_a_grid_of_one_dose():
    data = experiment().query("t < 2")
    data = pd.concat(
        [data.query("t == 0").head(5).assign(y=[1, 2, 3, *[np.nan] * 2]), data[data.t > 0]]
    )
    told = codes_of(lambda: dml_lee_bounds("y ~ t", data))[1]
    assert "needs more data" in told["least_selection_unreliable"].remedy


def test_slight_attrition_casts_doubt_on_the_share_and_not_on_the_bounds():
    data = experiment(shares=(0.98, 0.99, 0.995))
    fit, told = codes_of(lambda: dml_lee_bounds("y ~ t", data))
    assert fit.tidy().reliable.all()
    assert "The intervals of the share selected may" in str(told["rare_events"])


def test_equal_shares_and_equal_outcomes_are_worded_as_such():
    t, y = np.arange(300) % 2, np.random.default_rng(0).normal(size=300)
    data = pd.DataFrame({"t": t, "y": np.where(np.arange(300) < 180, t * y, np.nan)})
    fit, told = codes_of(lambda: dml_lee_bounds("y ~ t", data))
    assert "seen for 60.0% of rows at each dose" in str(fit.summary())
    assert "one value in all of the selected rows near t=0" in str(told["rare_events"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"learner": LogisticRegression()}, "location-scale estimate, fitted by forward selection"),
        ({"density": lambda t, data: norm.pdf(t, 0.4 * data["x"])}, "dose is taken as known,"),
    ],
)
def test_the_methods_spell_out_the_density(options, words):
    assert words in bounds_of(workers(), **options).describe_methods()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_dask_frame_is_refused_with_the_call_that_collects_it():
    import dask.dataframe

    with pytest.raises(DataError, match=r"a Dask frame.*data\.compute\(\)"):
        bounds_of(dask.dataframe.from_pandas(workers(), npartitions=2))


def test_weights_for_the_respondents_alone_are_named():
    data = experiment().assign(w=lambda rows: rows.w * rows.y.notna())
    with pytest.raises(DataError, match="need a positive weight"):
        dml_lee_bounds("y ~ t", data, weights="w")


def test_a_covariate_that_says_who_is_seen_does_not_hide_the_selection():
    def told_of(data, formula):
        return codes_of(lambda: dml(formula, data, grid=0, learner="linear", repeats=1))[1]

    data = workers().assign(works=lambda rows: rows.y.notna())
    told, plain = (told_of(data, formula)["selection"] for formula in ("y ~ t | .", "y ~ t | x"))
    assert told.numbers == pytest.approx(plain.numbers)
    assert "given the covariates other than works" in str(told)
    data = workers(slope=0).assign(works=lambda rows: rows.y.notna())
    assert "selection" not in told_of(data, "y ~ t | .")


def events_in_two_arms(events):
    """Of 500 rows in each arm, 250 and 400 are seen, so 150 of the second's are cut off."""
    place, t = np.arange(1000) // 2, np.arange(1000) % 2
    y = np.where(place < np.where(t, 400, 250), place < np.where(t, events, 100), np.nan)
    return pd.DataFrame({"t": t, "y": y})


@pytest.mark.parametrize("events", [155, 180, 220])
def test_a_trimmed_risk_is_as_uncertain_near_zero_as_any_outcome(events):
    data = events_in_two_arms(events)
    risk, shifted = (dml_lee_bounds("y ~ t", data.assign(y=data.y + k)).tidy() for k in (0, 1))
    assert risk.lower[1] == pytest.approx((events - 150) / 250)
    assert risk["conf.low"][1] == pytest.approx(max(shifted["conf.low"][1] - 1, 0))


def test_a_bound_at_the_least_outcome_is_exactly_that():
    tables = (dml_lee_bounds("y ~ t", events_in_two_arms(k)).tidy() for k in range(20, 26))
    assert {(table.lower[1], table["conf.low"][1]) for table in tables} == {(0, 0)}


MARKERS = {
    "hours": lambda seen, noise: np.where(seen, 40 + noise, 0),
    "filled log": lambda seen, noise: np.where(seen, noise, 0),
    "industry": lambda seen, noise: np.where(seen, np.where(noise > 0, "farm", "shop"), "none"),
    "status": lambda seen, noise: np.char.add(seen.astype(str), (noise > 0).astype(str)),
}


@pytest.mark.parametrize("kind", MARKERS)
def test_a_covariate_that_gives_away_who_is_seen_hides_nothing(kind):
    data = workers(400)
    data["h"] = MARKERS[kind](data.y.notna().to_numpy(), np.sin(1 + np.arange(400)))
    with pytest.raises(DataError, match="covariate h gives away who is selected"):
        bounds_of(data, "y ~ t | .")
    told = codes_of(lambda: dml("y ~ t | .", data, grid=0, learner="linear", repeats=1))[1]
    assert "given the covariates other than h" in str(told["selection"])


def test_a_test_of_selection_that_cannot_run_says_why():
    def told_of(data):
        return codes_of(lambda: dml("y ~ t | log(h)", data, grid=0, learner="linear", repeats=1))[1]

    data = workers(400).assign(h=lambda rows: np.exp(rows.x))
    seen = data.y.notna()
    zeros = data.assign(h=data.h.mask(data.index.isin(data.index[~seen][:2]), 0))
    assert "log(h) is infinite or undefined in 2 rows" in str(told_of(zeros)["selection_untested"])
    blank = data.assign(h=data.h.where(seen))
    assert f"{sum(~seen)} lack another value" in str(told_of(blank)["selection_untested"])
    # A few rows could not be tested anyway, and those without a dose are outside the study.
    few = zeros[seen | ((~seen).cumsum() < 10)]
    for other in (few, blank.assign(t=data.t.where(seen))):
        assert told_of(other).keys() == {"missing_values"}


def test_the_suggested_grid_has_a_reliable_least_share():
    rng = np.random.default_rng(0)
    t = np.repeat(np.arange(4), [50, 50, 600, 600])
    seen = np.arange(1300) % 50 < np.array([5, 7, 25, 40])[t]
    data = pd.DataFrame({"t": t, "y": np.where(seen, rng.normal(size=1300), np.nan)})
    told = codes_of(lambda: dml_lee_bounds("y ~ t", data))[1]
    assert "grid=[2.0, 3.0]" in told["least_selection_unreliable"].remedy


def test_a_group_has_one_colour_in_both_panels():
    data = workers(400).assign(g=np.arange(400) % 2)
    panels = bounds_of(data, by="g", learner="linear").plot().figure.axes[:2]
    above, below = ({h.get_label(): h for h in ax.get_legend_handles_labels()[0]} for ax in panels)
    for name in ("g=0", "g=1"):
        assert same_color(above[name].get_color()[0], below[name].get_color())

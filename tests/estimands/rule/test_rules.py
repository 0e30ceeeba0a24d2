"""Rules, against plain searches, known truths and invariances."""

import pickle
from dataclasses import replace
from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dmlcont import DataError, DMLWarning, compare, dml_rule, dml_shift, load, pool
from dmlcont.estimands.rule.budget import allocate
from dmlcont.estimands.rule.columns import Binned
from dmlcont.estimands.rule.learning import Chooser
from dmlcont.estimands.rule.nodes import Condition, Node
from dmlcont.estimands.rule.plot import plot_tree
from dmlcont.estimands.rule.tree import Grower

GRID = [0.5, 1, 1.5, 2, 2.5, 3, 3.5]


def sample(mean, n=1500, dose=None, noise=0.5):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n), "g": rng.choice(["a", "b", "$c$"], n)})
    data["t"] = rng.uniform(0, 4, n)
    if dose:
        data["t"] = dose(data)
    return data.assign(y=mean(data) + data.x + noise * rng.normal(size=n))


def opposite(d):
    return np.where(d.g == "b", -1, 1) * (d.t - 2)


def fit(data, formula="y ~ t | x + g", **options):
    return dml_rule(formula, data, **{"grid": GRID, "folds": 2, "repeats": 1} | options)


def said(rule):
    return " ".join(str(rule.summary()).split())


def assert_near(rule, truth):
    assert np.all(np.abs(rule.params - truth) < 3 * rule.bse), (rule.params, truth)
    assert rule.bse.max() < 0.15


@pytest.fixture(scope="module")
def data():
    return sample(opposite)


@pytest.fixture(scope="module")
def rule(data):
    return fit(data)


def plain_tree(worth, w, lacking, columns, rows, depth):
    """Each row's dose, by trying every question."""

    def best(rows):
        sums = np.where(lacking[rows].any(axis=0), -np.inf, w[rows] @ worth[rows])
        return sums.max(), sums.argmax()

    questions = [columns[0].codes <= cut for cut in range(5)]
    questions += [np.array(side)[columns[1].codes] for side in product([False, True], repeat=4)]
    top, chosen = best(rows)[0] + 0.005 * w[rows].sum(), None
    for asked in questions if depth else []:
        sides = rows & asked, rows & ~asked
        if min(w[side].sum() for side in sides) >= 0.05 * w.sum():
            total = sum(best(side)[0] for side in sides)
            top, chosen = (total, sides) if total > top else (top, chosen)
    if chosen is None:
        return rows * best(rows)[1]
    return sum(plain_tree(worth, w, lacking, columns, side, depth - 1) for side in chosen)


@pytest.mark.parametrize("seed", range(8))
def test_the_tree_is_that_of_a_plain_search(seed):
    rng, n = np.random.default_rng(seed), 300
    codes, w = rng.integers([6, 4], size=(n, 2)), rng.uniform(0.2, 3, n)
    columns = [
        Binned("x", codes[:, 0], np.arange(5.0)),
        Binned("g", codes[:, 1], np.empty(0), tuple("abcd")),
    ]
    worth = rng.normal(size=(6, 4, 5))[codes[:, 0], codes[:, 1]] * 0.5 ** (seed % 4 + 1)
    lacking = (codes[:, :1] == 2) & (np.arange(5) < 2)
    tree = Grower(worth, w, np.ones((n, 10), bool), lacking, codes, columns).grow(3)
    assert_array_equal(tree.assign(codes), plain_tree(worth, w, lacking, columns, w > 0, 3))


@pytest.mark.parametrize("seed", range(8))
def test_the_budget_is_spent_as_a_full_search_would(seed):
    rng = np.random.default_rng(seed)
    worth, shares = rng.normal(size=(4, 5)), rng.dirichlet(np.ones(4))
    grid = np.sort(rng.normal(size=5))
    budget = rng.uniform(grid[0], grid[2])
    allowed = (c for c in product(range(5), repeat=4) if shares @ grid[[*c]] <= budget)
    best = max(allowed, key=lambda choice: worth[range(4), choice].sum())
    assert_array_equal(allocate(worth, shares, grid, budget), best)


def test_opposite_effects_are_found_and_valued(data, rule):
    assert_array_equal(rule.assign(data), np.where(data.g == "b", 0.5, 3.5))
    assert {*rule.leaves.condition} == {"g is b", "g is $c$ or a"}
    assert_near(rule, [1.5, 1.0])
    text = " ".join(str(rule.summary()).split())
    assert "The rule is worth having" in text
    assert "2 folds' own rules, 2 also ask first about g" in text
    assert "over today" in compare([rule, rule]).as_text()


def test_one_dose_is_valued_as_its_shift_less_its_cost():
    data = sample(lambda d: d.t, dose=lambda d: d.t // 1 + 0.5)
    data = data.assign(w=1 + data.x.abs(), c=data.index // 10)
    options = {"weights": "w", "cluster": "c", "folds": 2, "repeats": 1}
    rule = fit(data, grid=None, cost=0.25, **options)
    net = data.assign(y=data.y - 0.25 * data.t)
    shift = dml_shift("y ~ t | x + g", net, "0 * t + 3.5", **options)
    assert_allclose(rule.params, [shift.params.iloc[0], 0], atol=0.1 * rule.bse.iloc[0])
    assert_allclose(rule.bse, [shift.bse.iloc[0], 0], rtol=0.02)
    assert "No rule was found" in str(rule.summary())


def test_a_folds_rule_never_sees_its_own_outcomes(data, monkeypatch):
    given, choose, folds = [], Chooser.choose, data.index % 2

    def spy(self, grower):
        rule, single = choose(self, grower)
        given.append(rule.assign(self.codes))
        return rule, single

    monkeypatch.setattr(Chooser, "choose", spy)
    honest = fit(data.assign(y=data.y.where(folds == 0, -data.y)), folds=folds)
    assert_array_equal(given[0] + given[1], len(GRID) - 1)  # each learnt the other's opposite
    assert honest.params["over today"] < 0


def test_a_budget_goes_to_those_who_gain_most():
    data = sample(lambda d: d.t * np.where(d.g == "b", 3, 1))
    rule = fit(data, budget=1.6)
    given = rule.assign(data)
    assert_array_equal(given, np.where(data.g == "b", 3.5, 0.5))
    assert rule.glance().single_dose[0] == 1.5
    assert_near(rule, [3.5 + 1 / 3 - 2 * 5 / 3, 3.5 + 1 / 3 - 1.5 * 5 / 3])
    assert fit(sample(lambda d: d.t), grid=None, budget=1.234).leaves.dose.tolist() == [1.234]


def test_a_budget_at_the_only_dose_is_met(data):
    assert fit(data, grid=[2], budget=2).leaves.dose.tolist() == [2]


def test_units_signs_and_labels_change_nothing(data):
    usual = fit(data, cost=0.2, budget=2.2)
    other = data.assign(y=7 - 3 * data.y, t=10 * data.t, x=100 * data.x, g=data.g.str.upper())
    grid = [10 * dose for dose in reversed(GRID)]
    changed = fit(other, grid=grid, cost=-0.06, budget=22, minimize=True)
    assert_allclose(changed.params, 3 * usual.params, rtol=1e-6)
    assert_allclose(changed.cov_params(), 9 * usual.cov_params(), rtol=1e-5)
    assert_allclose(changed.assign(other), 10 * usual.assign(data))


@pytest.mark.parametrize(
    ("own", "allowed"),
    [
        (lambda t: t / 2, [0.5, 1, 1.5]),
        (lambda t: np.where(t < 2, 0.4 * t, 3.2 + 0.4 * (t - 2)), [0.5, 3.5]),
    ],
    ids=["a shorter range", "a gap"],
)
@pytest.mark.parametrize("on", ["g", "x"])
def test_nobody_gets_a_dose_that_their_like_never_had(own, allowed, on):
    data = sample(lambda d: -((d.t - 2.6) ** 2), dose=lambda d: d.t.mask(d.g == "b", own(d.t)))
    assert {*fit(data, on=on).assign(data)[data.g == "b"]} <= {*allowed}


def test_a_kind_of_row_that_only_three_columns_pick_out_is_kept_within_its_doses():
    def is_capped(d):
        return (d.g != "b") & (d.index % 4 == 3)

    # Their mean dose is the others', so that no predicted dose gives them away.
    data = sample(lambda d: d.t, n=2400, dose=lambda d: d.t.mask(is_capped(d), 1.2 + 0.4 * d.t))
    data = data.assign(new=data.index % 2, rural=data.index // 2 % 2)
    assert fit(data, "y ~ t | x + g + new + rural").assign(data)[is_capped(data)].max() < 2.8


def test_a_group_whose_dose_never_varies_keeps_it():
    data = sample(lambda d: d.t, dose=lambda d: d.t.mask(d.g == "b", 2))
    with pytest.warns(DMLWarning, match="over the best single dose is an extrapolation"):
        assert_array_equal(fit(data).assign(data), np.where(data.g == "b", 2, 3.5))
    with pytest.raises(DataError, match=r"no rule of depth 2.*going by g"):
        fit(data, on="x")


def test_groups_that_share_no_dose():
    data = sample(lambda d: d.t, dose=lambda d: d.t * 0.6 + 1.6 * (d.x > 0))
    with pytest.raises(DataError, match=r"no rule of depth 2.*going by x"):
        fit(data, on="g", grid=[1, 3])
    with pytest.warns(DMLWarning, match="over the best single dose is an extrapolation"):
        rule = fit(data, grid=[1, 3])
    assert not rule.diagnostics.reliable.iloc[1]
    assert "cannot say" in str(rule.summary())


def test_a_jump_is_flagged_at_the_rules_dose_and_allowed_for_beside_it():
    data = sample(lambda d: 2 * (d.t >= 2) - 0.8 * d.t)
    with pytest.warns(DMLWarning, match=r"jumps where t is between 1\.9.* and 2\.0"):
        assert not fit(data, grid=[1, 2, 3.5]).diagnostics.reliable.iloc[0]
    rule = fit(data, grid=[1, 2.05, 3.5])
    assert rule.diagnostics.reliable.all()
    assert abs(rule.params.iloc[0] - 0.96) < 3 * rule.bse.iloc[0]


def test_opposite_jumps_in_two_leaves_do_not_cancel():
    def mean(d):
        return np.sign(d.x) * 2 * (d.t >= 2) - 0.4 * d.t

    data = sample(mean, noise=0.2)
    rule = fit(data, grid=[1.6, 2.4], on="x")
    assert rule.diagnostics.reliable.all()
    best = mean(data.assign(t=np.where(data.x > 0, 2.4, 1.6)))
    assert_near(rule, [np.mean(best - mean(data)), np.mean(best - mean(data.assign(t=1.6)))])


def test_a_narrow_peak_is_not_flattened():
    def mean(d):
        return 2 * np.exp(-(((d.t - np.where(d.g == "b", 1, 3)) / 0.3) ** 2))

    data = sample(mean)
    rule = fit(data, grid=[1, 3], on="g")
    assert_near(rule, [2 - mean(data).mean(), 2 - mean(data.assign(t=3)).mean()])


def test_a_round_dose_that_stands_out_is_valued_from_its_own_rows():
    data = sample(lambda d: d.t - (d.t == 3), dose=lambda d: d.t.mask(d.index % 40 == 0, 3))
    rule, truth = fit(data, grid=[1, 3]), 2 - np.mean(data.t - (data.t == 3))
    assert abs(rule.params.iloc[0] - truth) < 3 * rule.bse.iloc[0]


def test_arms_and_heaps():
    arms = sample(lambda d: 1.0 * (d.t == 1), dose=lambda d: d.t // 1)
    rule = fit(arms, grid=None, learner="linear")
    assert rule.leaves.dose.tolist() == [1]
    assert abs(rule.params.iloc[0] - 0.75) < 3 * rule.bse.iloc[0]
    heap = sample(lambda d: 0.2 * d.t + 2 * (d.t == 0), dose=lambda d: d.t * (d.index % 4 > 0))
    rule = fit(heap, grid=None)
    assert {*rule.leaves.dose} == {0}
    assert abs(rule.params.iloc[0] - 1.2) < 3 * rule.bse.iloc[0]


def test_assign_reads_any_frame_and_leaves_gaps(rule):
    new = pd.DataFrame({"g": ["b", None, "new", " a"]}, index=list("pqrs"))
    for frame in (new, new.astype("category")):
        expected = pd.Series([0.5, np.nan, np.nan, 3.5], new.index, name="t")
        pd.testing.assert_series_equal(rule.assign(frame), expected)
    with pytest.raises(DataError, match="no column g"):
        rule.assign({"x": [1]})
    by_number = fit(sample(lambda d: np.sign(d.x) * d.t), depth=1)
    assert_array_equal(by_number.assign({"x": [-1, None, 1]}), [0.5, np.nan, 3.5])
    with pytest.raises(DataError, match="must hold numbers"):
        by_number.assign({"x": ["low"]})


def test_numbers_that_are_labels_stay_labels(data):
    coded = data.assign(g=data.g.map({"a": 1, "b": 2, "$c$": 3}))
    rule = fit(coded, "y ~ t | x + C(g)")
    assert {*rule.leaves.condition} == {"g is 2", "g is 1 or 3"}
    for g in ([2.0, 3.0, 4.0], pd.Categorical([2, 3, 4])):
        assert_array_equal(rule.assign({"g": g}), [0.5, 3.5, np.nan])


def test_mean_doses_keep_the_digits_that_tell_doses_apart(data):
    moved = data.assign(t=data.t + 2010)
    rule = fit(moved, grid=np.add(GRID, 2010))
    assert f"is {rule.assign(moved).mean():.2f}, and today's is {moved.t.mean():.2f}." in said(rule)


def test_a_rule_that_loses_to_today_says_so():
    rule = fit(sample(lambda d: np.where(d.g == "b", 0.5, 2) * d.t), budget=1.2)
    assert "but do worse than today's doses, which are over the budget." in said(rule)


def test_one_dose_that_loses_to_today_says_so():
    text = said(fit(sample(lambda d: d.t), budget=1, learner="linear"))
    assert "for everyone. Doses chosen in this way do worse than today's doses" in text


def test_a_gain_is_not_put_down_to_a_single_dose_that_some_fold_did_not_choose(rule):
    assert "beat t = 3.5 for everyone by" in said(rule)
    data = sample(lambda d: (np.where(d.g == "b", -2, 1) + np.where(d.index % 2, 0.3, -0.3)) * d.t)
    text = said(fit(data, folds=data.index % 2))
    assert "beat the best single dose by" in text
    assert "the folds chose doses from 0.5 to 3.5." in text


def test_a_rule_that_asks_nothing_does_not_deny_the_folds_gain(rule):
    leaf = Node(None, 1.0, 3.5, ())
    view = replace(rule._view, findings=replace(rule._view.findings, rule=leaf))
    assert "asks nothing, although the folds' rules beat t = 3.5" in view.verdict(0.05)


def test_a_cost_that_rewards_the_dose_is_pointed_out(data):
    assert "counts in favour of more t" in said(fit(data, cost=0.2, minimize=True))
    assert "counts in favour" not in said(fit(data, cost=-0.2, minimize=True))


def test_the_summary_says_what_a_rule_could_not_have_found(data):
    dated = data.assign(day=pd.Timestamp("2020") + pd.to_timedelta(data.index % 50, "D"))
    text = said(fit(dated, "y ~ t | x + g + day", learner="linear"))
    assert "could ask about x, g. " in text
    assert "a linear learner fits none" in text


def test_a_gain_from_only_spending_more_of_the_budget_is_pointed_out():
    data = sample(lambda d: np.where(d.g == "b", 2.4, 2) * d.t)
    assert "a lottery" in said(fit(data, grid=[1, 3], budget=1.8))
    assert "a lottery" not in said(fit(data, grid=[1, 1.8, 3], budget=1.8))


def test_a_gain_from_only_mixing_doses_on_a_convex_curve_is_pointed_out():
    data = sample(lambda d: d.t**2 + 0.5 * d.t * (d.g == "b"))
    assert "a lottery" in said(fit(data, budget=1.5))


def test_a_label_reads_as_one_label(data):
    named = data.assign(g=data.g.map({"a": "sick or old", "b": "young", "$c$": "Ely, NV"}))
    assert {*fit(named).leaves.condition} == {"g is young", 'g is "Ely, NV" or "sick or old"'}


def test_truth_values_keep_their_names_and_match_however_they_are_written(data):
    rule = fit(data.assign(g=data.g == "b"))
    assert rule.leaves.condition.tolist() == ["g is False", "g is True"]
    for g in ([True, False, None], [1, 0, 2], ["TRUE", "false", "no"]):
        assert_array_equal(rule.assign({"g": g}), [0.5, 3.5, np.nan])


def test_numbers_in_labels_are_listed_in_order():
    assert str(Condition("k", ("-1", "-2", "10", "2"))) == "k is -2, -1, 2 or 10"
    assert str(Condition("k", ("10-14", "5-9"))) == "k is 5-9 or 10-14"


def test_the_drawing_keeps_a_cut_and_counts_the_labels_that_it_leaves_out():
    def drawn(condition):
        ax = plot_tree(Node(condition, 1.0, 2.0, ()).layout("t"), "", None, {})
        plt.close(ax.figure)
        return " ".join(ax.texts[0].get_text().split())

    assert "<= 12.5" in drawn(Condition("how many hours a week " * 4, up_to=12.5))
    states = tuple(f"state {k}" for k in range(20))
    assert "state 3, state 4 or 15 more" in drawn(Condition("g", states))


def test_the_boxes_of_a_deep_tree_do_not_meet_on_small_axes():
    def grown(depth, condition=None):
        sides = Condition("household income", up_to=12.5), Condition("household income", above=12.5)
        return Node(condition, 0.5, 2.0, tuple(grown(depth - 1, s) for s in sides if depth))

    ax = plot_tree(grown(3).layout("t"), "", plt.subplots(figsize=(5, 4))[1], {})
    boxes = [text.get_window_extent() for text in ax.texts]
    plt.close(ax.figure)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_number_is_the_label_that_r_makes_of_it(data):
    rule = fit(data.assign(g=data.g.map({"a": 1, "b": 100000, "$c$": 3})), "y ~ t | x + C(g)")
    assert rule.assign({"g": pd.Categorical(["1e+05", "3"])}).tolist() == [0.5, 3.5]


def test_a_term_in_on_is_not_sent_back_to_the_formula(data):
    with pytest.raises(DataError, match=r"A rule asks about the plain columns"):
        fit(data, "y ~ t | exp(x) + g", on="exp(x)")


def test_no_warning_advises_the_fixed_effects_that_a_rule_refuses(data):
    with pytest.warns(DMLWarning, match="not adjusted for.*Merge its levels") as caught:
        fit(data.assign(c=data.index % 20), "y ~ t | x + C(c)", cluster="c")
    assert not any("fixed effect" in str(each.message) for each in caught)


def test_a_saved_rule_assigns_and_draws_as_before(data, rule, tmp_path):
    rule.save(path := tmp_path / "rule.json")
    for other in (load(path), pickle.loads(pickle.dumps(rule))):
        assert_array_equal(other.assign(data), rule.assign(data))
        assert (str(other), other.describe_methods()) == (str(rule), rule.describe_methods())
    ax = load(path).plot()
    assert sum("t = " in text.get_text() for text in ax.texts) == 2
    plt.close(ax.figure)
    with pytest.raises(ValueError, match="lacks a branch"):
        Node(None, 1.0, np.nan, ()).check()
    with pytest.raises(ValueError, match="Rules cannot be pooled"):
        pool([rule, rule])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"on": "u"}, "u, which is not among the covariates"),
        ({"on": 3}, "on must be"),
        ({"on": []}, "no column to ask about"),
        ({"budget": 0.1}, "under the least dose"),
        ({"budget": "all"}, "budget must be"),
        ({"depth": 5}, "depth must be at most 4"),
        ({"cost": np.nan}, "cost must be"),
        ({"folds": 1}, "rows that did not choose it"),
        ({"folds": np.full(1500, 7)}, "rows that did not choose it"),
        ({"instruments": "u"}, "instruments.*everyone alike"),
        ({"formula": "y ~ t | x | g"}, "fixed effects.*everyone alike"),
        ({"formula": "y ~ t + u | x"}, "one dose"),
        ({"formula": "y ~ t | x + high"}, "high is a function of t"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data.assign(u=np.sin(data.index), high=data.t > 2), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Dropped")
def test_no_client_gets_a_rate_that_their_class_was_never_offered(data_folder):
    loans = pd.read_csv(data_folder / "loan_offers.csv")
    for on in (None, ["age", "female"]):
        rule = dml_rule("interest ~ rate | . - took_up - loan", loans, on=on, cluster="branch")
        assert not (rule.assign(loans) > loans.groupby("risk").rate.transform("max")).any()

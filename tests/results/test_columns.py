"""The columns of every frame that we return. Programs rely on them, so they may only be added."""

import numpy as np
import pandas as pd
import pytest

import dmlcont

BROOM = "estimate std.error statistic p.value conf.low conf.high reliable"
GLANCE = """formula outcome nobs n_dropped n_clusters weighted n_covariates n_doses n_unreliable
    method learner density density_floor kernel bandwidth_rule dose_scale folds repeats random_state
    outcome_r2 split_spread correction n_second_clusters fixed_effects additivity_p instruments
    first_stage_f by imputations n_strata small_sample smoothed"""
T_TEST = ["coef", "std err", "z", "P>|z|", "t", "P>|t|", "Conf. Int. Low", "Conf. Int. Upp."]
COLUMNS = {
    "fit.tidy()": f"term t {BROOM} df",
    "fit.conventional.tidy()": f"term t {BROOM} df",
    "fit.partial_effects().tidy()": f"term t {BROOM} df",
    "fit.contrast().tidy()": f"term t {BROOM} df",
    "fit.predict(0).tidy()": f"term t {BROOM} df",
    "fit.smoothed().tidy()": f"term t {BROOM} df",
    "fit.average_effect().tidy()": f"term {BROOM} df",
    "fit.least_squares().tidy()": f"term {BROOM} df",
    "fit.groups[0].tidy()": f"term g t {BROOM} df",
    "fit.groups[0].average_effect().tidy()": f"term g {BROOM} df",
    "fit.group_differences().tidy()": f"term g t {BROOM} df",
    "fit.group_differences(of='average').tidy()": f"term g {BROOM} df",
    "fit.best_dose()": f"term t {BROOM} best plausible df",
    "fit.bandwidth_sensitivity()": f"term t factor {BROOM} df",
    "fit.confounding_bounds()": "term estimate lower upper conf.low conf.high robustness",
    "fit.conf_int()": [0, 1],
    "fit.cov_params()": "t=0 t=0.5",
    "fit.grid": "t",
    "fit.bandwidth": "t",
    "fit.average_effect().grid": "t",
    "fit.average_effect().bandwidth": "t",
    "fit.diagnostics": "n_local ess floored max_weight imbalance reliable",
    "fit.balance": ["x", "g[T.1]"],
    "fit.glance()": GLANCE,
    "fit.t_test([[-1, 1]]).summary_frame()": T_TEST,
    "plain.t_test([[-1, 1]]).summary_frame()": T_TEST,
    "plain.anderson_rubin()": "conf.low conf.high",
    "dmlcont.compare([fit, plain]).tidy()": f"model term t {BROOM} df",
    "shift.tidy()": f"term {BROOM} df",
    "shift.contrast().tidy()": f"term {BROOM} df",
    "shift.least_squares().tidy()": f"term {BROOM} df",
    "shift.diagnostics": "moved mean_move outside ess reliable",
    "shift.glance()": """formula outcome nobs n_dropped n_clusters weighted n_covariates
        n_unreliable learner folds repeats random_state outcome_r2 n_second_clusters fixed_effects
        by imputations n_strata small_sample n_shifts method dose_scale additivity_p""",
    "rule.tidy()": f"term {BROOM} df",
    "rule.leaves": "condition share dose",
    "rule.diagnostics": "moved outside ess reliable",
    "rule.glance()": """formula outcome nobs n_dropped n_clusters weighted n_covariates
        n_unreliable learner folds repeats random_state outcome_r2 n_second_clusters fixed_effects
        by imputations n_strata small_sample depth n_leaves cost minimize budget mean_dose
        single_dose agreement dose_scale""",
    "counts.glance()": f"{GLANCE} family offset n_separated",
    "counts.contrast(ratio=True).tidy()": f"term t {BROOM} df",
    "did.tidy()": f"term dose {BROOM} df",
    "did.overall().tidy()": f"term {BROOM} df",
    "did.event_study().tidy()": f"term event {BROOM} df",
    "did.glance()": f"{GLANCE} n_units n_treated n_periods n_cohorts controls pretrends_p",
}


@pytest.fixture(scope="module")
def fits():
    x, z, a, b = np.random.default_rng(0).normal(size=(4, 900))
    data = pd.DataFrame(
        {"y": x + a + b, "t": x / 3 + z + a, "x": x, "z": z, "g": np.arange(900) % 2}
    )
    data["unit"], data["year"] = divmod(data.index, 3)
    data["dose"] = (data.unit % 2) * (data.year == 2) * (2 + np.sin(data.unit))
    quick = {"folds": 2, "repeats": 1, "grid": [0, 0.5]}
    return {
        "dmlcont": dmlcont,
        "fit": dmlcont.dml("y ~ t | x", data, by="g", **quick),
        "plain": dmlcont.dml("y ~ t | x", data, instruments="z", small_sample=False, **quick),
        "shift": dmlcont.dml_shift("y ~ t | x", data, ["t + 0.1", "pmin(t, 1)"], folds=2),
        "rule": dmlcont.dml_rule("y ~ t | x", data, folds=2),
        "counts": dmlcont.dml("abs(y) ~ t", data, family="poisson", **quick),
        "did": dmlcont.dml_did("y ~ dose", data, unit="unit", time="year", grid=2),
    }


def test_no_column_goes(fits):
    found = {call: set(eval(call, fits).columns) for call in COLUMNS}
    listed = {
        call: names.split() if isinstance(names, str) else names for call, names in COLUMNS.items()
    }
    assert found == {call: set(names) for call, names in listed.items()}


def test_z_and_t_name_the_same_statistic(fits):
    frame = fits["fit"].t_test([[-1, 1]]).summary_frame().iloc[0]
    expected = fits["fit"].contrast()
    assert frame[["z", "t"]].tolist() == pytest.approx([expected.tvalues.item()] * 2)
    assert frame[["P>|z|", "P>|t|"]].tolist() == pytest.approx([expected.pvalues.item()] * 2)

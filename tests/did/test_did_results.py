"""The results of a difference in differences work as any others do."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rollouts import fit, rollout

from dmlcont import DiDResults, compare, load, pool


@pytest.fixture(scope="module")
def found():
    data = rollout().rename(columns={"year": "<b>year_%"})
    options = {"weights": "w", "cluster": "state", "strata": data["state"] % 3, "repeats": 2}
    return fit(data, "y ~ dose | x", time="<b>year_%", **options)


def everything(result):
    studies = [result.event_study(), result.event_study(slope=True), result.event_study("dose=2")]
    return [result, result.overall(), result.average_effect(), result.partial_effects(), *studies]


def test_it_is_saved_pickled_and_pooled_whole(found, tmp_path):
    found.save(tmp_path / "fit.json")
    for copy in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(found))):
        assert type(copy) is DiDResults
        assert [*map(str, everything(copy))] == [*map(str, everything(found))]
    pooled = pool([found, found])
    for ours, theirs in zip(everything(pooled), everything(found), strict=True):
        assert_allclose(ours.bse, theirs.bse)


def test_the_summary_leads_with_the_answers_and_names_the_assumptions(found):
    text = " ".join(str(found).split())
    for words in (
        "Overall effect: being treated changes y",
        "Test of no pre-trends",
        "240 (160 treated)",
        "not yet treated",
        "alike under any one dose",
        "would have changed as the controls did",
    ):
        assert words in text
    assert "<b>" not in found.event_study().summary().as_html()
    assert r"year\_\%" in found.event_study().summary().as_latex()
    assert "160 are treated in 2 cohorts" in found.describe_methods()
    row = found.glance().iloc[0]
    assert (row["nobs"], row["n_units"], row["n_clusters"], row["n_covariates"]) == (
        1440,
        240,
        30,
        1,
    )
    assert row["pretrends_p"] == found.test_pretrends().pvalue


def test_an_event_study_is_labelled_by_event_time(found):
    study = found.event_study()
    assert list(study.params.index) == [f"event={e}" for e in (-4, -3, -2, 0, 1, 2, 3)]
    assert list(study.tidy())[:3] == ["term", "event", "estimate"]
    assert (study.conf_int(uniform=True)[0] < study.conf_int()[0]).all()
    test = study.t_test("event=1 - event=0 = 0")
    assert test.effect.item() == pytest.approx(study.params["event=1"] - study.params["event=0"])


def test_its_plot_marks_the_start_and_the_base_period(found):
    ax = found.event_study().plot()
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["Base period"].get_xydata().tolist() == [[-1, 0]]
    assert list(lines["Start"].get_xdata()) == [-0.5, -0.5]
    together = compare({"Low": found.event_study(1.5), "High": found.event_study(2.5)})
    assert {"Low", "High"} <= {line.get_label() for line in together.plot().lines}
    for each in everything(found):
        each.plot()
    found.plot_diagnostics()
    plt.close("all")


def test_a_comparison_gives_the_overall_effect_and_the_event_times(found):
    table = compare({"Doses": found, "Events": found.event_study()}).as_text()
    for words in ("Average effect of treatment", "dose=2.5", "event=-4", "Treated units"):
        assert words in table
    assert isinstance(compare([found, found.event_study()]).tidy(), pd.DataFrame)


@pytest.mark.parametrize(
    ("question", "words"),
    [
        (lambda fit: fit.event_study(1.7), "must be a dose of the grid"),
        (lambda fit: fit.event_study(2, slope=True), "takes none"),
        (lambda fit: fit.event_study().predict(1), "An event study has no doses"),
        (lambda fit: fit.confounding_bounds(), r"only fit.average_effect\(\) has a bound"),
        (lambda fit: compare([fit, fit.event_study()]).plot(), "along the same dose or time"),
    ],
)
def test_questions_without_an_answer_say_why(found, question, words):
    with pytest.raises(ValueError, match=words):
        question(found)


def test_least_squares_says_wherever_it_stands_that_it_is_not_fixed_effects(found):
    for shown in (found, found.least_squares(), compare([found.least_squares()])):
        assert "units' changes" in " ".join(str(shown).split())
    assert "not two-way fixed effects" in " ".join(str(found.least_squares()).split())


def test_an_interval_that_is_not_reliable_does_not_set_the_scale():
    data = rollout(90, starts=(2004, 2004, 0))
    early = data["unit"].isin(data.query("start > 0")["unit"].unique()[:2])
    data["y"] += (
        3 * (early & (data["year"] > 2004)) * np.sign(data["dose"] - data["dose"][early].mean())
    )
    study = fit(data.assign(start=data["start"].mask(early, 2002))).event_study()
    band, reliable = study.conf_int(uniform=True), study.tidy()["reliable"].to_numpy()
    ax = study.plot()
    low, high = ax.get_ylim()
    assert band[0].min() < low < band[0][reliable].min()
    assert band[1].max() > high > max(band[1][reliable].max(), study.params.max())
    assert ax.get_xlabel() == "Years since the start"
    plt.close("all")


@pytest.mark.parametrize("size", [(6.4, 4.8), (4, 3.2)])
def test_an_event_studys_legend_and_labels_stay_on_the_page(size):
    data = rollout(90).rename(columns={"y": "log_of_private_employment", "dose": "share_exposed"})
    study = fit(data, "log_of_private_employment ~ share_exposed").event_study(slope=True)
    figure, ax = plt.subplots(figsize=size, layout="constrained")
    study.plot(ax=ax)
    figure.canvas.draw()
    for part in (ax.get_legend(), ax.xaxis.label, ax.yaxis.label):
        assert all(figure.bbox.contains(*corner) for corner in part.get_window_extent().corners())
    plt.close(figure)

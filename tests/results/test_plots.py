"""What the figures show."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from made_up import AWKWARD, DOSES, made_up_fit
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose

from dmlcont.estimands.curve.plots.estimates import _log_axis

FIT = made_up_fit()
CROSSED = [(price, income) for price in (1, 2, 3) for income in (30, 40, 50)]


@pytest.fixture(autouse=True)
def settings_are_left_alone():
    plt.close(plt.figure())  # the first figure chooses a backend
    before = dict(plt.rcParams)
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")
    assert dict(plt.rcParams) == before


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def test_a_curve_has_its_interval_band_and_histogram():
    ax = FIT.plot(label="ours", alpha=0.1)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("hours", "employed")
    assert_allclose(line(ax, "ours").get_xydata().T, [DOSES, FIT.params])
    assert_allclose(line(ax, "90% uniform band").get_ydata(), FIT.conf_int(0.1, uniform=True)[0])
    shaded = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert_allclose(shaded, np.unique(FIT.conf_int(0.1)))
    assert [strip.get_label() for strip in ax.child_axes] == ["Distribution of the dose"]


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_the_strip_and_the_legend_lie_under_the_estimates_and_inside_the_figure(layout):
    figure, ax = plt.subplots(layout=layout)
    assert FIT.plot(ax, label="a") is ax
    FIT.conventional.plot(ax, label="b").set_xlabel("Hours")
    figure.canvas.draw()
    parts = ax, ax.child_axes[0], ax.get_xticklabels()[1], ax.xaxis.label, ax.get_legend()
    boxes = [part.get_window_extent() for part in parts]
    assert all(upper.y0 >= lower.y1 - 1e-6 for upper, lower in pairwise(boxes))
    assert boxes[-1].y0 >= 0
    assert ax.child_axes[0].get_xlim() == ax.get_xlim()


def test_only_slopes_and_contrasts_have_a_zero_line():
    def has_zero_line(estimates):
        return any(list(line.get_ydata()) == [0, 0] for line in estimates.plot().lines)

    assert has_zero_line(FIT.partial_effects())
    assert has_zero_line(FIT.contrast(800))
    assert not has_zero_line(FIT)


def test_overlaid_curves_differ_in_more_than_colour():
    ax = FIT.conventional.plot(FIT.plot(label="a"), label="b")
    assert line(ax, "a").get_linestyle() != line(ax, "b").get_linestyle()
    assert len(ax.child_axes) == 1


def test_doses_that_need_care_are_marked():
    ax = made_up_fit(DOSES[::-1], unreliable=[0], missing=[2]).plot(label="curve")
    assert list(line(ax, "curve").get_xdata()) == list(DOSES)
    assert list(line(ax, "Not reliable").get_xdata()) == [1600]
    assert list(line(ax, "No estimate").get_xdata()) == [800]


def test_names_are_not_read_as_maths():
    fit = made_up_fit(outcome=AWKWARD, treatments=(r"$\nonsense$",))
    assert fit.plot().get_xlabel() == r"\$\nonsense\$"
    fit.plot_diagnostics()


@pytest.mark.parametrize("grid", [CROSSED, [(1, 30), (2, 47), (3, 35), (2.5, 41), (1.2, 52)]])
def test_two_doses_get_contours(grid):
    ax = made_up_fit(grid).partial_effects("income").plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("price", "income")
    assert any(isinstance(child, ContourSet) for child in ax.get_children())


def test_a_joint_dose_with_one_held_is_a_curve_and_three_are_refused():
    assert made_up_fit(CROSSED[:3]).plot().get_xlabel() == "income (at price=1)"
    with pytest.raises(ValueError, match="3 vary"):
        made_up_fit([(1, 2, 3), (4, 5, 6)]).plot()


@pytest.mark.parametrize(
    "fit", [FIT, made_up_fit(CROSSED), made_up_fit([5.0], method="regression")]
)
def test_diagnostics_show_balance_before_and_after(fit):
    fit.plot()
    balance = fit.plot_diagnostics().axes[-1]
    assert_allclose(line(balance, "After weighting").get_ydata(), fit.diagnostics["imbalance"])
    assert line(balance, "Before weighting").get_ydata()[0] == 0.3


@pytest.mark.parametrize("before", [True, False])
def test_a_legend_stays_on_the_page_under_tight_layout(before):
    figure, axes = plt.subplots(1, 2, figsize=(9, 4))
    if before:
        figure.tight_layout()
    for ax in axes:
        FIT.plot(ax=ax)
    if not before:
        figure.tight_layout()
    figure.canvas.draw()
    assert all(ax.get_legend().get_window_extent().y0 >= 0 for ax in axes)


@pytest.mark.parametrize("span", [1.2, 5, 6.5, 15, 25, 500])
def test_a_log_axis_has_enough_ticks_to_read(span):
    ax = plt.subplots()[1]
    ax.set_ylim(0.68, 0.68 * span)
    _log_axis(ax)
    assert 4 <= sum(0.68 <= tick <= 0.68 * span for tick in ax.get_yticks()) <= 9

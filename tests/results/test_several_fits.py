"""Comparing fits, and pooling them."""

import csv
import io
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pytest
from known_truth import GRID, QUICK, normal_dose
from made_up import AWKWARD, made_up_fit
from numpy.testing import assert_allclose

from dmlcont import DMLResults, compare, dml, load, pool

FIT = made_up_fit(unreliable=[4])
OTHER = made_up_fit([100, 400, 900], [1, 2, 3], learner="lasso", n_clusters=40, nobs=99)


def test_a_table_has_estimates_over_errors_for_every_dose_of_any_fit():
    rows = list(csv.reader(io.StringIO(compare({"Default": FIT, "Lasso": OTHER}).as_csv())))
    assert rows[0] == ["", "Default", "Lasso"]
    assert [row[0] for row in rows[1:15:2]] == [
        f"hours={d}" for d in (100, 200, 400, 800, 900, 1000, 1600)
    ]
    assert rows[5:7] == [["hours=400", "53.00", "2.00"], ["", "(1.20)", "(1.33)"]]
    assert rows[13] == ["hours=1600", "56.00†", ""]
    for row in (
        ["Observations", "4024", "99"],
        ["Clusters", "", "40"],
        ["Learner", "auto", "lasso"],
    ):
        assert row in rows


def test_tidy_and_plot():
    table = compare([FIT, OTHER])
    tidy = table.tidy()
    assert tidy["model"].tolist() == ["(1)"] * 5 + ["(2)"] * 3
    assert_allclose(tidy["conf.low"][5:], OTHER.conf_int()[0])
    assert {"(1)", "(2)"} < set(table.plot().get_legend_handles_labels()[1])
    with pytest.raises(ValueError, match="along the same dose"):
        compare([FIT, made_up_fit(treatments=("price",))]).plot()
    plt.close("all")


@pytest.mark.parametrize("given", [[], FIT, [FIT, 3], {"a": None}])
def test_what_cannot_be_compared(given):
    with pytest.raises(ValueError, match="a dict or a list of results"):
        compare(given)


def test_names_stay_text():
    table = compare(
        {AWKWARD: made_up_fit(treatments=("=1+1",)), "_b": made_up_fit(treatments=("=1+1",))}
    )
    assert "<b>" not in table.as_html()
    assert "'=1+1=200" in table.as_csv()
    assert " _b" in table.plot().get_legend_handles_labels()[1]
    plt.gcf().canvas.draw()
    plt.close("all")
    with pytest.raises(ValueError, match="label must be"):
        table.as_latex(label="a}b")


@pytest.mark.skipif(
    not shutil.which("pdftotext") or not shutil.which("pdflatex"), reason="needs LaTeX"
)
def test_the_latex_compiles_and_long_cells_wrap_to_the_page(tmp_path):
    table = compare({AWKWARD: FIT, "b": made_up_fit(outcome=AWKWARD)})
    wordy = compare(
        {
            f"With the controls of table {k}": made_up_fit(outcome=f"log of {k}").contrast()
            for k in "ABCD"
        }
    )
    body = table.as_latex("5% of a&b", "tab:a_b") + table.as_latex() + wordy.as_latex()
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    log = subprocess.check_output(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, text=True)
    assert "Overfull \\hbox" not in log
    text = subprocess.check_output(["pdftotext", "a.pdf", "-"], cwd=tmp_path, text=True)
    assert "Table 1: 5% of a&b" in text
    assert "5%</b>" in text


def test_a_foreign_result_is_named_and_clusters_are_mentioned():
    with pytest.raises(ValueError, match=r"TWFE is a dict.*fit.least_squares\(\)"):
        compare({"Ours": FIT, "TWFE": {}})
    assert "They are clustered." in compare([OTHER]).as_csv()
    assert "They are clustered." not in compare([FIT, OTHER]).as_csv()


@pytest.fixture(scope="module")
def imputed():
    data, fits = normal_dose(800).assign(g=np.arange(800) % 2), []
    for seed in range(4):
        filled = data["x1"].where(data.index % 5 > 0, np.random.default_rng(seed).normal(size=800))
        fits.append(dml("y ~ t | .", data.assign(x1=filled), grid=GRID, by="g", **QUICK))
    return fits


VIEWS = [
    lambda fit: fit,
    lambda fit: fit.conventional,
    lambda fit: fit.contrast(),
    lambda fit: fit.partial_effects(),
    lambda fit: fit.average_effect(),
    lambda fit: fit.groups[1].average_effect(),
    lambda fit: fit.group_differences(),
]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R with mice")
def test_pooling_agrees_with_mice(imputed):
    if subprocess.run(["Rscript", "-e", "library(mice)"], capture_output=True).returncode:
        pytest.skip("needs R with mice")
    numbers = [
        np.vstack(
            [np.r_[view(fit).params] for fit in imputed] + [view(fit).bse ** 2 for fit in imputed]
        )
        for view in VIEWS
    ]
    script = """
        x <- as.matrix(read.table(file("stdin")))
        for (j in seq_len(ncol(x))) {
          pooled <- mice::pool.scalar(x[1:4, j], x[5:8, j])
          cat(format(c(pooled$qbar, sqrt(pooled$t)), digits = 15), "\\n")
        }
    """
    lines = "\n".join(" ".join(map(repr, row)) for row in np.hstack(numbers).tolist())
    theirs = subprocess.check_output(["Rscript", "-e", script], input=lines + "\n", text=True)
    ours = np.vstack([view(pool(imputed)).tidy()[["estimate", "std.error"]] for view in VIEWS])
    assert_allclose(ours, np.loadtxt(io.StringIO(theirs)), rtol=1e-10)


def test_a_pooled_fit_is_a_whole_result(imputed, tmp_path):
    pool(iter(imputed)).save(tmp_path / "pooled.json")
    pooled = load(tmp_path / "pooled.json")
    assert isinstance(pooled, DMLResults)
    assert "pooled over 4 imputed data sets" in " ".join(str(pooled).split())
    assert_allclose(pooled.bandwidth_sensitivity().query("factor == 1")["std.error"], pooled.bse)
    assert pooled.balance.shape == (3, 3)
    for view in VIEWS:
        assert_allclose(pool(map(view, imputed)).cov_params(), view(pooled).cov_params())
    assert str(compare([pooled.average_effect(), pooled])).count("Average effect of t") == 1


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (made_up_fit([200, 400]), "different grids"),
        (made_up_fit(outcome="wage"), "different outcomes"),
        (made_up_fit(treatments=("days",)), "different doses"),
        (made_up_fit(method="ipw"), "different methods"),
        (FIT.partial_effects(), "different kinds"),
        (None, "two or more results"),
    ],
)
def test_what_cannot_be_pooled(other, message):
    with pytest.raises(ValueError, match=message):
        pool([FIT, other])

"""Summaries in each format, and the table packages."""

import csv
import html
import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from known_truth import QUICK, two_doses
from made_up import AWKWARD, DOSES, made_up_fit
from maketables import ETable
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col

from dmlcont import dml

FIT = made_up_fit()
NAMED = made_up_fit(outcome=AWKWARD, treatments=("=1+1",), notes=(AWKWARD,), unreliable=[1])
LONG = made_up_fit(
    [(2e-7, 3e9), (3e-7, 4e9)],
    values=[1234.5, -1234.5],
    treatments=("a_very_long_name_" * 3, "another_long_name_" * 3),
    outcome="outcome_" * 12,
    notes=("word " * 60,),
)


@pytest.mark.parametrize("fit", [FIT, NAMED, LONG], ids=["plain", "awkward", "long"])
def test_text_fits_80_columns(fit):
    for estimates in (fit, fit.partial_effects(), fit.contrast().conventional):
        assert isinstance(estimates.summary(), Summary)
        assert max(map(len, estimates.summary().as_text().splitlines())) <= 80


@pytest.mark.parametrize("scale", [1e-12, 4e-5, 1, 1e6, 1e13])
def test_printed_numbers_are_precise_at_any_scale(scale):
    fit = made_up_fit(values=scale * FIT.params / 7, covariance=scale**2 * FIT.cov_params())
    rows = [line.split() for line in str(fit).splitlines() if line.startswith("hours=")]
    printed = np.array([row[1:] for row in rows], dtype=float)
    exact = fit.tidy()[["estimate", "std.error", "conf.low", "conf.high"]]
    assert np.abs(printed - exact).max(axis=None) < 0.05 * scale


def test_the_summary_says_how_the_fit_was_made_and_marks_doses():
    text = str(made_up_fit(unreliable=[4], missing=[2], n_clusters=40, method="ipw"))
    assert [line.split()[0] for line in text.splitlines() if line.endswith("†")] == ["hours=1600"]
    words = " ".join(text.split())
    for phrase in ("Clusters: 40", "Observations: 4024", "density as known", "blank row"):
        assert phrase in words
    assert "no standard errors" in " ".join(str(made_up_fit(method="regression")).split())
    assert "Conventional" in str(FIT.conventional)


def test_names_stay_text_in_html_and_csv():
    assert "<b>" not in NAMED._repr_html_()
    assert AWKWARD in html.unescape(NAMED._repr_html_())
    cells = [cell for row in csv.reader(io.StringIO(NAMED.summary().as_csv())) for cell in row]
    assert AWKWARD in cells
    assert "'=1+1=200" in cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs LaTeX"
)
def test_latex_compiles_and_names_stay_text(tmp_path):
    tables = [fit.summary().as_latex() for fit in (NAMED, NAMED.contrast(), FIT.partial_effects())]
    tables.append(Stargazer([NAMED, FIT]).render_latex())
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text("\n\n".join([start, *tables, r"\end{document}"]), "utf-8")
    for command in (["pdflatex", "-interaction=nonstopmode", "t.tex"], ["pdftotext", "t.pdf"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert re.search(r"<b>a&b.1, 5%</b> \$x.{1,2}\{2\}\$", (tmp_path / "t.txt").read_text("utf-8"))


@pytest.mark.parametrize(
    "render",
    [
        lambda fits: summary_col(fits, float_format="%.3f").as_text(),
        lambda fits: ETable(fits).make(type="tex"),
        lambda fits: Stargazer(fits).render_html(),
        lambda fits: Stargazer(fits).render_latex(),
    ],
    ids=["summary_col", "maketables", "stargazer html", "stargazer latex"],
)
def test_fits_stand_side_by_side_with_the_doses_in_order(render):
    fits = [FIT, FIT.conventional, FIT.partial_effects(), FIT.contrast()]
    table = render(fits)
    doses = [int(dose) for dose in re.findall(r"hours=(\d+)\b(?!\))", table)]
    assert tuple(doses) == DOSES
    for fit in fits:
        assert f"{fit.params.iloc[-1]:.3f}" in table
        assert f"({fit.bse.iloc[-1]:.3f})" in table


def test_names_stay_text_in_stargazer():
    assert "<b>" not in Stargazer([NAMED]).render_html()


def test_names_stay_text_in_maketables_and_summary_col():
    fits = [fit := made_up_fit(outcome=AWKWARD, treatments=("pay_%[1]<5",)), fit.contrast()]
    labels = {name: text for each in fits for name, text in each.model.latex_labels.items()}
    latex = ETable(fits, labels=labels, cat_template="").make(type="tex")
    assert r"pay\_\%{[}1{]}\textless{}5=400 &" in latex
    assert not re.search(r"(?<!\\)[_%#]|<[b5]", latex)
    page = summary_col(fits).tables[0].to_html()
    assert "<b>" not in page
    assert "pay_%[1]<5=400" in html.unescape(page)


def test_a_joint_dose_with_huge_estimates_and_small_errors_fits_80_columns():
    fit = made_up_fit([(2, 30), (2, 40), (3, 30)], values=1e12 + np.arange(3), unreliable=[1])
    assert max(map(len, str(fit).splitlines())) <= 80


def test_every_table_package_takes_an_average_effect():
    fit = dml("y ~ price + income | x1", two_doses(400), grid={"price": 2, "income": 5e4}, **QUICK)
    average = fit.average_effect()
    tables = [
        summary_col([average, fit], float_format="%.3f").as_text(),
        Stargazer([average, fit]).render_html(),
        ETable([average, fit]).make(type="tex"),
    ]
    for table in tables:
        assert f"{average.params['price']:.3f}" in table
        assert "income" in table


def test_the_answer_comes_first_and_only_changes_are_tested_against_zero():
    summary = FIT.summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        places = [
            text.index(words) for words in ("flat curve", "std err", "Observations", "Formula")
        ]
        assert places == sorted(places)
    assert "Observations:" in str(summary.tables[0])
    assert "P>|" not in str(FIT)
    assert "P>|" in str(FIT.contrast())
    assert FIT.tidy()["p.value"].notna().all()


@pytest.mark.parametrize(("r2", "explained"), [(-0.8, True), (-0.01, False), (0.3, False)])
def test_a_clearly_negative_r2_is_explained(r2, explained):
    assert ("costs precision" in " ".join(str(made_up_fit(outcome_r2=r2)).split())) == explained

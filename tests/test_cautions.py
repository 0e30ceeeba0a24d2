"""Warnings are records, which are told apart by their codes."""

import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from known_truth import normal_dose

import dmlcont
from dmlcont import DMLWarning, dml, load, pool
from dmlcont.errors import not_yet_given
from dmlcont.learners.bridges.messages import collected, pass_on

TESTS = Path(__file__).parent
# This only says which rows a fit used, and its text asks for nothing.
WITHOUT_REMEDY = {"singletons"}


def arguments_in_the_source():
    for path in Path(dmlcont.__file__).parent.rglob("*.py"):
        if "Caution.of" in (source := path.read_text("utf-8")):
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.Call) and ast.unparse(node.func) == "Caution.of":
                    yield [ast.unparse(each).strip("'") for each in node.args]


def test_every_code_is_in_the_docs_and_has_a_remedy():
    found = [*arguments_in_the_source()]
    pages = (TESTS.parent / "docs" / name for name in ("data.md", "diagnostics.md"))
    warnings = (re.search(r"## Warnings.*?\n## ", p.read_text("utf-8"), re.S)[0] for p in pages)
    cells = re.findall(r"^\| (.*?) \|", "".join(warnings), re.M)
    assert {*re.findall(r"`(\w+)`", " ".join(cells))} == {"saved", *(code for code, *_ in found)}
    assert {code for code, _, *remedy in found if not any(remedy)} == WITHOUT_REMEDY


def fit_with(**columns):
    data = normal_dose(300).assign(**columns)
    with pytest.warns(DMLWarning) as caught:
        fit = dml("y ~ t | .", data, grid=0, learner="linear", repeats=1)
    return fit, [each.message for each in caught]


def coded(count):
    return np.where(np.arange(300) < count, -99, np.arange(300) % 7)


def test_a_warning_carries_its_record_and_pickles():
    _, (given,) = fit_with(a=np.where(np.arange(300) < 4, np.nan, np.arange(300) % 7))
    warning = pickle.loads(pickle.dumps(given))
    assert (warning.code, warning.numbers) == ("missing_values", {"n_dropped": 4, "n_rows": 300})
    assert warning.remedy.startswith("Impute")
    assert str(warning).endswith(f"the rest. {warning.remedy}")
    plain = pickle.loads(pickle.dumps(DMLWarning("text")))
    assert (str(plain), plain.code, plain.numbers, plain.remedy) == ("text", "", {}, "")


def test_pooling_saved_fits_gives_a_code_once_for_each_column(tmp_path):
    fits = []
    for a, b in [(5, 0), (6, 0), (0, 7), (8, 9)]:
        fit_with(a=coded(a), b=coded(b)[::-1])[0].save(tmp_path / "fit.json")
        fits.append(load(tmp_path / "fit.json"))
    text = " ".join(str(pool(fits)).split())
    assert re.findall(r"Extreme values in (\w):.*? in (\d) rows", text) == [("a", "5"), ("b", "7")]


def test_a_learners_warnings_go_by_category_and_then_by_words():
    texts = ["Stopped after 10 steps", "Stopped after 200 steps", "A column is constant"]
    with collected() as notes:
        pass_on("Mine", [*map(UserWarning, texts), RuntimeWarning(texts[0])])
    new = not_yet_given(notes, notes[:1])
    assert new == notes[2:]
    assert [note.code for note in new] == ["learner_user_warning", "learner_runtime_warning"]


def test_an_old_files_warning_is_pooled_once():
    fits = [load(TESTS / "fixtures" / "format_3.json") for _ in range(2)]
    assert str(pool(fits)).count("Warning: Dropped 1 of 1000") == 1

"""Remedies are code in the caller's language."""

import ast
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from known_truth import normal_dose

import dmlcont
from dmlcont import DataError, dml, language
from dmlcont.errors import import_extra


def test_the_same_fault_in_each_language():
    data = normal_dose(100).assign(t=lambda d: d["t"].astype(str))
    with language.speaking_r(), pytest.raises(DataError, match=r"with as\.numeric.*dec or na"):
        dml("y ~ t", data)
    with pytest.raises(DataError, match=r"with pandas\.to_numeric.*decimal="):
        dml("y ~ t", data)


def test_no_message_that_r_can_meet_has_python_of_its_own():
    root = Path(dmlcont.__file__).parent
    # R parses its own formulas, builds the frame, and draws its own plots.
    python_only = re.compile(r"language|formula/|data/table|plots/|storage/")
    python = re.compile(r"pandas\.|\bfit\.[a-z]|\bpd\.|to NaN|\bC\(|\bTrue\b|\bNone,")
    for path in root.rglob("*.py"):
        if not python_only.search(path.relative_to(root).as_posix()):
            nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            calls = (node for node in nodes if isinstance(node, ast.Call))
            docstrings |= {c.args[0] for c in calls if getattr(c.func, "id", "") == "either"}
            for node in {node for node in nodes if isinstance(node, ast.Constant)} - docstrings:
                assert not (" " in str(node.value) and python.search(str(node.value))), (
                    path,
                    node.value,
                )


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_names_stay_text_in_r_code():
    name = 'a`b"\\ ); stop(1) #'
    with language.speaking_r():
        code = f"""
            one <- list({language.column_argument("cluster", name)})
            two <- {language.literal({name: [name, "x"]})}
            writeLines(c(all.vars(one$cluster), names(two), two[[1]][1]))
        """
    printed = subprocess.check_output(["Rscript", "-"], input=code, text=True)
    assert printed.splitlines() == [name] * 3


def test_a_missing_extra_is_installed_in_rs_own_way():
    with (
        language.speaking_r(),
        pytest.raises(ImportError, match=r'install_dmlcont\(.*extras = "r"\)'),
    ):
        import_extra("rpy2_is_absent.situation", needed_by="The grf learner", extra="r")

"""Every example in the README, the docs, the docstrings and the notebooks runs."""

import doctest
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster
from process import run

import dmlcont

ROOT = Path(__file__).parents[1]
NUMBER = r"\d+\.\d+"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path, data_folder):
    strict = "import warnings, dmlcont; warnings.simplefilter('error', dmlcont.DMLWarning)"
    code = [strict, *blocks(page, "python"), "print('reached the end')"]
    printed = run("\n".join(code), cwd=tmp_path)
    assert "reached the end" in printed
    for shown in blocks(page, "text"):
        # A last digit may depend on the processor and the libraries' versions.
        found = re.search(f"({NUMBER})".join(map(re.escape, re.split(NUMBER, shown))), printed)
        expected = [float(number) for number in re.findall(NUMBER, shown)]
        assert [float(number) for number in found.groups()] == pytest.approx(expected, rel=0.02)


@pytest.fixture(scope="module")
def r_library(tmp_path_factory):
    library = tmp_path_factory.mktemp("library")
    subprocess.run(["R", "CMD", "INSTALL", "-l", library, ROOT / "r-package"], check=True)
    return library


@pytest.mark.slow
@pytest.mark.r
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "r")], ids=lambda p: p.name)
def test_r_examples(page, tmp_path, r_library):
    strict = "globalCallingHandlers(dmlcont_warning = function(w) stop(conditionMessage(w)))"
    code = [strict, *blocks(page, "r"), "cat('reached the end')"]
    (tmp_path / "examples.R").write_text("\n".join(code), "utf-8")
    variables = os.environ | {"R_LIBS": str(r_library), "RETICULATE_PYTHON": sys.executable}
    printed = subprocess.check_output(["Rscript", "examples.R"], cwd=tmp_path, env=variables)
    assert printed.endswith(b"reached the end")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_block_escapes_these_tests(page):
    """An indented block, or one in another language, would never be run."""
    opening = re.findall(r"^ *(?:```|~~~).*", page.read_text("utf-8"), re.M)[::2]
    formulas = {"```"} if page.name == "methods.md" else set()
    assert set(opening) <= {"```python", "```r", "```sh", "```text", *formulas}
    assert blocks(page, "python") or not blocks(page, "text")


@pytest.mark.slow
def test_the_benchmarks_accept_the_commands_in_the_docs():
    """They take too long to run, so each stops once it has parsed its arguments."""
    text = "\n".join(page.read_text("utf-8") for page in PAGES)
    found = re.findall(r"python (benchmarks/[^`#&|\n]+)", text)
    commands = [shlex.split(each) for each in sorted(set(found))]
    assert commands
    code = f"""
        import argparse, pathlib, runpy, sys

        class Parsed(Exception):
            pass

        def parse_and_stop(parser, parse=argparse.ArgumentParser.parse_args):
            parse(parser)
            raise Parsed

        argparse.ArgumentParser.parse_args = parse_and_stop
        sys.path.insert(0, "benchmarks")
        for script, *arguments in {commands!r}:
            if "parse_args()" not in pathlib.Path(script).read_text("utf-8"):
                assert not arguments, script
                continue
            sys.argv = [script, *arguments]
            try:
                runpy.run_path(script, run_name="__main__")
            except Parsed:
                pass
    """
    run(code, cwd=ROOT)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("vignettes/*.ipynb")), ids=lambda p: p.name)
def test_notebooks(path, tmp_path, data_folder):
    nbformat, nbclient = map(pytest.importorskip, ("nbformat", "nbclient"))
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("path", sorted(ROOT.glob("vignettes/*.ipynb")), ids=lambda p: p.name)
def test_a_notebooks_prose_quotes_no_estimate(path):
    """Sentences with estimates are written by code, so that they cannot go stale."""
    stated = {"0.01", "0.2", "0.3", "0.4", "4.8", "0.0054"}  # the designs' truths, and a level
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "markdown":
            assert set(re.findall(r"\d+\.\d+", "".join(cell["source"]))) <= stated
        # A warning would show a path on the machine that ran the notebook.
        assert all(output.get("name") != "stderr" for output in cell.get("outputs", []))


def test_the_docstrings_example():
    (example,) = doctest.DocTestFinder().find(dmlcont.dml)
    assert doctest.DocTestRunner().run(example)[:2] == (0, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_links_every_page_and_notebook():
    readme = (ROOT / "README.md").read_text("utf-8")
    for path in [*PAGES[1:], *ROOT.glob("vignettes/*.ipynb")]:
        assert f"]({path.relative_to(ROOT).as_posix()})" in readme


@pytest.mark.slow
def test_a_simulation_resumes_where_it_stopped(tmp_path):
    def replicate(samples):
        options = f"--learner lasso --n 200 --folds 2 --jobs 1 --samples {samples}".split()
        script = [sys.executable, ROOT / "benchmarks" / "replicate.py", "--results", tmp_path]
        subprocess.run([*script, *options], check=True, capture_output=True)
        (store,) = tmp_path.iterdir()
        return store

    store = replicate(3)
    first, second, third = store.read_text().split("\n")[1:]
    store.write_text("\n".join([first, second, third[:20]]))  # as if killed while writing
    lines = replicate(4).read_text().split("\n")
    assert lines[:2] == [first, second]
    assert [json.loads(line)["seed"] for line in lines[3:]] == [2, 3]
    assert json.loads(lines[3])["error"] == json.loads(third)["error"]


@pytest.mark.slow
def test_a_simulation_gives_the_same_table_on_a_cluster(tmp_path):
    def table(name, *options):
        script = [sys.executable, ROOT / "benchmarks" / "coverage.py", "bounded", "--n", "300"]
        return subprocess.check_output(
            [*script, "--samples", "4", "--results", tmp_path / name, *options]
        )

    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster:
        assert table("dask", "--dask", cluster.scheduler_address) == table("here", "--jobs", "1")
        assert cluster.scheduler.n_tasks > 0

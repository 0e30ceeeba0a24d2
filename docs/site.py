"""Hooks for MkDocs, which add the pages that live outside docs/, and the generated reference."""

import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
LINKED = ["CITATION.cff", "r-package/vignettes/from-r.Rmd"]
API = """# Every function and class

This page is generated from the docstrings.

::: dmlcont
    options:
      members: [dml, dml_did, dml_shift, dml_rule, dml_lee_bounds,
        Estimates, DMLResults, DiDResults, ShiftResults, RuleResults, Bounds, BoundsResults]
::: dmlcont.compare
::: dmlcont.Comparison
::: dmlcont.pool
::: dmlcont.load
::: dmlcont.DataError
::: dmlcont.DMLWarning
::: dmlcont.learners
::: dmlcont.densities
::: dmlcont.datasets
"""


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")}
    pages |= {"api.md": API, **{name: (ROOT / name).read_bytes() for name in LINKED}}
    for path in sorted(ROOT.glob("vignettes/*.ipynb")):
        text, found = MarkdownExporter().from_filename(path, {"unique_key": path.stem})
        pages[f"vignettes/{path.stem}.md"] = text.replace("](../docs/", "](../")
        pages |= {f"vignettes/{name}": image for name, image in found["outputs"].items()}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, page, **_):
    """Point links at the site's copies, and write a table's bars as GitHub reads them."""
    if not page.file.src_uri.startswith("vignettes/"):
        markdown = markdown.replace("](../", "](").replace(".ipynb)", ".md)")
    return re.sub(r"^\|.*", _without_escapes_in_code, markdown, flags=re.MULTILINE)


def _without_escapes_in_code(row):
    return re.sub(r"`[^`]*`", lambda code: code[0].replace("\\|", "|"), row[0])

"""A statsmodels summary that fits 80 columns and escapes its text in every format.

statsmodels' own renderers escape neither HTML nor CSV, and only part of LaTeX.
"""

import csv
import html
import io
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from dmlcont.results.tables import escape

WIDTH = 78

RULE = "1px solid currentColor"
_TABLE_STYLE = "border-collapse:collapse;width:100%;table-layout:auto;margin:0"


class _Table(SimpleTable):
    """Cells of text. Subclasses lay them out; statsmodels' format options do not apply."""

    @property
    def cells(self) -> list[list[str]]:
        return [[str(cell) for cell in row] for row in self.data]

    def as_csv(self, **options: Any) -> str:
        return csv_text(self.cells)


class SettingsTable(_Table):
    """Two columns of settings: each row is a name, a value, a name and a value."""

    lead: Sequence[str] = ()  # sentences that the report puts under this table's title

    def as_text(self, **options: Any) -> str:
        half, lines = (WIDTH - 4) // 2, []
        for row in self.cells:
            sides = [_setting_lines(name, value, half) for name, value in (row[:2], row[2:])]
            for left, right in zip_longest(*sides, fillvalue=""):
                lines.append(f"{left:{half}}    {right}".rstrip())
        return "\n".join([*lines, "=" * WIDTH])

    def as_html(self, **options: Any) -> str:
        return "\n".join(
            [
                f'<table class="simpletable" style="{_TABLE_STYLE};border-bottom:{RULE}">',
                *(html_row(row, ("th", "td", "th", "td"), "llll") for row in self.cells),
                "</table>",
            ]
        )

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        # Paragraph columns, so that a long name wraps; together they are one line wide.
        columns = "".join(
            rf"p{{\dimexpr{share}\linewidth-1.5\tabcolsep}}" for share in (0.22, 0.26, 0.19, 0.33)
        )
        rows = [
            " & ".join(rf"\raggedright {escape.breakable_latex(cell)}" for cell in row)
            + r" \tabularnewline"
            for row in self.cells
        ]
        begin = r"\begin{tabular}{@{}" + columns + "@{}}"
        return _latex_block([begin, *rows, r"\bottomrule", r"\end{tabular}"], center)


class EstimatesTable(_Table):
    """A row of headings, then a row for each dose: `n_stubs` cells that name it, and numbers."""

    def __init__(self, columns: Sequence[Sequence[str]], n_stubs: int) -> None:
        headings, *rows = zip(*columns, strict=True)
        super().__init__(rows, headings)
        self.n_stubs = n_stubs
        self.aligns = "l" * n_stubs + "r" * (len(columns) - n_stubs)

    def as_text(self, **options: Any) -> str:
        headings, *rows = self.cells
        widths = self._text_widths()
        # A long heading wraps upwards, so that the numbers keep their digits.
        stacks = [wrap(text, width)[::-1] for text, width in zip(headings, widths, strict=True)]
        head = list(zip_longest(*stacks, fillvalue=""))[::-1]
        gap = min(max((WIDTH - sum(widths)) // (len(widths) - 1), 1), 8)

        def line(row: Sequence[str]) -> str:
            cells, n = list(zip(row, widths, strict=True)), self.n_stubs
            stubs = (" " * gap).join(text.ljust(width) for text, width in cells[:n])
            figures = "".join(text.rjust(width + gap) for text, width in cells[n:])
            return (stubs.ljust(WIDTH - len(figures)) + figures).rstrip()

        return "\n".join(
            ["=" * WIDTH, *map(line, head), "-" * WIDTH, *map(line, rows), "=" * WIDTH]
        )

    @property
    def fits(self) -> bool:
        """Whether the text form can keep to the line's width."""
        widths = self._text_widths()
        return sum(widths) + len(widths) - 1 <= WIDTH

    def _text_widths(self) -> list[int]:
        """Give each column the width of its cells, and the stubs' headings what room is left."""
        columns, n = list(zip(*self.cells, strict=True)), self.n_stubs
        widths = [max(map(len, column)) for column in columns]
        room = (WIDTH - sum(widths[n:]) - 2 * (len(columns) - 1)) // n
        for j in range(n):
            widths[j] = min(widths[j], max(room, 6, *map(len, columns[j][1:])))
        return widths

    def as_html(self, **options: Any) -> str:
        headings, *rows = self.cells
        tags = ["th" if align == "l" else "td" for align in self.aligns]
        style = f"{_TABLE_STYLE};border-top:{RULE};border-bottom:{RULE}"
        return "\n".join(
            [
                f'<table class="simpletable" style="{style};font-variant-numeric:tabular-nums">',
                f'<thead style="border-bottom:{RULE}">',
                html_row(headings, ["th"] * len(headings), self.aligns),
                "</thead>\n<tbody>",
                *(html_row(row, tags, self.aligns) for row in rows),
                "</tbody>\n</table>",
            ]
        )

    def as_latex_tabular(self, center: bool = True, **options: Any) -> str:
        headings, *rows = (" & ".join(map(escape.latex, row)) + r" \\" for row in self.cells)
        columns = r"@{\extracolsep{\fill}}" + self.aligns + "@{}"
        # The least gap between columns; they spread out to fill the line.
        begin = r"{\setlength{\tabcolsep}{2pt}\begin{tabular*}{\linewidth}{" + columns + "}"
        end = r"\end{tabular*}}"
        return _latex_block(
            [begin, r"\toprule", headings, r"\midrule", *rows, r"\bottomrule", end], center
        )


class Report(Summary):
    """The answer, the estimates, the settings, and notes, one to a line of `extra_txt`.

    Programs find the settings first in `tables`, as in statsmodels, though they are shown last.
    """

    def __init__(self, tables: Sequence[SimpleTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self._title, self._lead = tables[0].title, tables[0].lead
        self.add_extra_txt([" ".join(note.split()) for note in notes])

    def __repr__(self) -> str:
        return self.as_text()

    @property
    def _notes(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    @property
    def _shown(self) -> list[SimpleTable]:
        return sorted(self.tables, key=lambda table: isinstance(table, SettingsTable))

    def as_text(self) -> str:
        lines = [line.center(WIDTH).rstrip() for line in wrap(self._title, WIDTH)]
        lead, notes = (
            [line for text in texts for line in wrap(text, WIDTH, indent="  ")]
            for texts in (self._lead, self._notes)
        )
        if lead:
            lines += ["=" * WIDTH, *lead]
        tables = [table.as_text() for table in self._shown]
        return escape.printable("\n".join([*lines, *tables, *notes]))

    def as_html(self) -> str:
        def paragraphs(texts: Sequence[str], style: str) -> list[str]:
            return [f'<p style="{style};margin:.4em">{html.escape(text)}</p>' for text in texts]

        return "\n".join(
            [
                # The classes keep a notebook from reading the text between two $ as maths.
                '<div class="tex2jax_ignore mathjax_ignore" style="max-width:48em">',
                *paragraphs([self._title], "font-weight:bold"),
                *paragraphs(self._lead, "font-weight:normal"),
                *(table.as_html() for table in self._shown),
                *paragraphs(self._notes, "font-size:90%"),
                "</div>",
            ]
        )

    def as_latex(self) -> str:
        top = [rf"{{\bfseries {escape.latex(self._title)}}}", *map(escape.latex, self._lead)]
        tables = [table.as_latex_tabular(center=False) for table in self._shown]
        lead, notes = ("\\par\n".join(texts) for texts in (top, map(escape.latex, self._notes)))
        body = "\\par\\nointerlineskip\n".join(tables)
        return (
            f"\\begin{{flushleft}}\\small\n{lead}\\par\\smallskip\n{body}\\par\\smallskip\n"
            f"\\footnotesize\n{notes}\\par\n\\end{{flushleft}}"
        )

    def as_csv(self) -> str:
        top = [self._title, *self._lead]
        title, notes = (csv_text([text] for text in texts) for texts in (top, self._notes))
        return "\n".join([title, *(table.as_csv() for table in self._shown), notes]) + "\n"


def wrap(text: str, width: int, indent: str = "") -> list[str]:
    """Break text into one line or more."""
    return textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False) or [""]


def _setting_lines(name: str, value: str, width: int) -> list[str]:
    first, *rest = wrap(value, width - len(name) - 1)
    return [name + first.rjust(width - len(name)), *(line.rjust(width) for line in rest)]


def html_row(cells: Sequence[str], tags: Sequence[str], aligns: str) -> str:
    """Write a row of escaped cells."""
    sides = {"l": "left", "c": "center", "r": "right"}
    parts = [
        f'<{tag} style="text-align:{sides[align]};padding:.2em .4em">{html.escape(cell)}</{tag}>'
        for cell, tag, align in zip(cells, tags, aligns, strict=True)
    ]
    return f"<tr>{''.join(parts)}</tr>"


def _latex_block(lines: list[str], center: bool) -> str:
    return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """Write rows of cells that a spreadsheet will not run."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [escape.spreadsheet(" ".join(cell.splitlines())) for cell in row] for row in rows
    )
    return buffer.getvalue().removesuffix("\n")

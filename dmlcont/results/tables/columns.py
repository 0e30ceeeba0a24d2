"""A table of text in blocks of rows, which escapes its text in every format."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from dmlcont.results.tables import escape
from dmlcont.results.tables.render import RULE, WIDTH, csv_text, html_row, wrap

WIDEST = 24  # a longer heading or setting wraps
LONGEST_STUB = 30  # in LaTeX, a longer name of a row wraps too
LATEX_WIDTH, LATEX_GAP = 78, 3  # in small letters: an article's line, and the gap between columns


@dataclass(frozen=True)
class ColumnsTable:
    """Headings, blocks with a rule between them, and notes. The first column names the rows."""

    headings: Sequence[str]
    blocks: Sequence[Sequence[Sequence[str]]]
    notes: Sequence[str]

    @property
    def _rows(self) -> list[Sequence[str]]:
        return [self.headings, *(row for block in self.blocks for row in block)]

    def as_text(self) -> str:
        rows = self._rows
        widths = [min(max(map(len, column)), WIDEST) or 1 for column in zip(*rows, strict=True)]
        widths[0] = max(len(row[0]) for row in rows)

        def lines(row: Sequence[str]) -> list[str]:
            stacks = zip_longest(*map(wrap, row, widths), fillvalue="")
            return [
                "   ".join([stub.ljust(widths[0]), *map(str.center, cells, widths[1:])]).rstrip()
                for stub, *cells in stacks
            ]

        width = sum(widths) + 3 * (len(widths) - 1)
        text = ["=" * width, *lines(self.headings)]
        for block in self.blocks:
            text += ["-" * width, *(line for row in block for line in lines(row))]
        notes = (line for note in self.notes for line in wrap(note, max(width, WIDTH), "  "))
        return escape.printable("\n".join([*text, "=" * width, *notes]))

    def as_html(self) -> str:
        aligns, n_results = "l" + "c" * (len(self.headings) - 1), len(self.headings) - 1
        style = f"border-collapse:collapse;border-top:{RULE};font-variant-numeric:tabular-nums"
        parts = [
            '<div class="tex2jax_ignore mathjax_ignore">',
            f'<table class="simpletable" style="{style}">',
            f'<thead style="border-bottom:{RULE}">',
            html_row(self.headings, ["th"] * len(aligns), aligns),
            "</thead>",
        ]
        for block in self.blocks:
            rows = (html_row(row, ["th", *["td"] * n_results], aligns) for row in block)
            parts += [f'<tbody style="border-bottom:{RULE}">', *rows, "</tbody>"]
        notes = (f'<p style="font-size:90%">{html.escape(note)}</p>' for note in self.notes)
        return "\n".join([*parts, "</table>", *notes, "</div>"])

    def as_latex(self, caption: str | None, label: str | None) -> str:
        if label is not None and not re.fullmatch(r"[\w:.+/ -]+", str(label)):
            raise ValueError(
                f"label must be letters, digits and :.-_ only, as in 'tab:main'; got {label!r}."
            )

        rows = self._rows
        count, stub = len(self.headings) - 1, min(max(len(row[0]) for row in rows), LONGEST_STUB)
        width = min(max((LATEX_WIDTH - stub) // count - LATEX_GAP, 1), WIDEST)

        def line(row: Sequence[str]) -> str:
            cells = (_latex_cell(cell, width, "c") for cell in row[1:])
            return " & ".join([_latex_cell(row[0], stub, "l"), *cells]) + r" \\"

        parts = [r"\begin{tabular}{l" + "c" * (len(self.headings) - 1) + "}", r"\toprule"]
        parts.append(line(self.headings))
        for block in self.blocks:
            parts += [r"\midrule", *map(line, block)]
        notes = escape.latex(" ".join(self.notes))
        parts += [r"\bottomrule", r"\end{tabular}\par\smallskip", rf"{{\footnotesize {notes}\par}}"]
        if caption is None and label is None:
            return "\n".join([r"\begin{center}\small", *parts, r"\end{center}"])
        top = [
            r"\begin{table}[htbp]\centering\small",
            rf"\caption{{{escape.latex(str(caption or ''))}}}",
        ]
        top += [rf"\label{{{label}}}"] * (label is not None)
        return "\n".join([*top, r"\smallskip", *parts, r"\end{table}"])

    def as_csv(self) -> str:
        rows = self._rows
        padding = [""] * (len(self.headings) - 1)
        return csv_text([*rows, *([note, *padding] for note in self.notes)]) + "\n"


def _latex_cell(text: str, width: int, align: str) -> str:
    """Escape a cell, and stack its words in several lines if it is wider than `width`."""
    lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
    if len(lines) > 1:
        stack = r"\\".join(map(escape.latex, lines))
        return rf"\begin{{tabular}}[t]{{@{{}}{align}@{{}}}}{stack}\end{{tabular}}"
    # The dagger hangs outside its cell, so that the digits stay in line.
    return re.sub(r"(?<=\d)\$\\dagger\$$", r"\\rlap{$^\\dagger$}", escape.latex(text))

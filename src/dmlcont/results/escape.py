"""Keep users' names as plain text in LaTeX and in spreadsheets."""

import re

_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "#$%&_{}"},
        # After the `\\` that ends a row, these would be read as its options.
        **{character: "{" + character + "}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "†": r"\dag{}",
        "−": "$-$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "\n": " ",
        "\r": " ",
    }
)


def latex(text: str) -> str:
    """Escape text for LaTeX, and give negative numbers a minus sign in place of a hyphen."""
    escaped = text.translate(_LATEX).replace(r" \textasciitilde{} ", r" $\sim$ ")
    return re.sub(r"(?:^|(?<=[= (]))-(?=\d)", "$-$", escaped).replace("--", "-{}-")


def spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text

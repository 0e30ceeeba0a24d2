"""Keep users' names as plain text in LaTeX and in spreadsheets."""

import locale
import re
import sys

# pdflatex has no Greek in text.
_GREEK = (
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ρrho σsigma τtau υupsilon φphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΞXi ΠPi ΣSigma "
    "ΦPhi ΨPsi ΩOmega"
)
_PLAIN = {"†": "!", "²": "2", "×": "x", "–": "-"}  # each as wide, so that columns stay in line
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "#$%&_{}"},
        # After the `\\` that ends a row, these would be read as its options.
        **{character: "{" + character + "}" for character in "[]*"},
        **{word[0]: f"$\\{word[1:]}$" for word in _GREEK.split()},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "†": r"$\dagger$",
        "²": "$^2$",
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


def breakable_latex(text: str) -> str:
    """Escape text, and let a line end inside a long `snake_case` or `CamelCase` name."""
    return r"\allowbreak{}".join(map(latex, re.split(r"(?<=_)|(?<=[a-z])(?=[A-Z])", text)))


def spreadsheet(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + text if risky else text


def printable(text: str) -> str:
    """Respell our own signs where the terminal or the system's code page lacks them."""
    for encoding in (getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(False)):
        for sign, plain in _PLAIN.items():
            try:
                sign.encode(encoding or "utf-8")
            except (UnicodeEncodeError, LookupError):
                text = text.replace(sign, plain)
    return text

"""Generated formulas give the columns of R's model.matrix(), or a refusal that names the cause."""

import random
import re

import numpy as np
import pandas as pd
import pytest
from plain_design import design_of

from dmlcont import DataError
from dmlcont.learners.bridges import r_session

pytestmark = pytest.mark.r

N = 200
rng = np.random.default_rng(0)
NUMBERS = {
    **{name: rng.standard_normal(N) for name in ("y", "t", "x", "z")},
    "pay": np.exp(rng.standard_normal(N)).round(2) + 0.05,
    "k": rng.integers(1, 9, N),
    "age": rng.integers(18, 70, N),
    **{name: rng.integers(2, size=N) for name in ("flag", "poor")},
    **{name: rng.integers(3, size=N) for name in ("area", "job", "code", "rank")},
}
DATA = pd.DataFrame(NUMBERS).assign(
    flag=lambda d: d["flag"] == 1,
    poor=lambda d: d["poor"] == 1,
    area=lambda d: np.array(["west", "north", "south"])[d["area"]],
    job=lambda d: pd.Categorical.from_codes(d["job"], ["clerk", "farmer", "nurse"]),
    code=lambda d: pd.Categorical.from_codes(d["code"], ["1", "2", "5"]),
    rank=lambda d: pd.Categorical.from_codes(d["rank"], ["low", "mid", "high"], ordered=True),
)
MODEL_MATRIX = """
function(text, columns) {
  data <- within(as.data.frame(columns), {
    flag <- flag == 1
    poor <- poor == 1
    area <- c("west", "north", "south")[area + 1]
    job <- factor(job, 0:2, c("clerk", "farmer", "nurse"))
    code <- factor(code, 0:2, c("1", "2", "5"))
    rank <- factor(rank, 0:2, c("low", "mid", "high"), ordered = TRUE)
  })
  place <- list2env(list(ns = splines::ns, bs = splines::bs), parent = asNamespace("stats"))
  formula <- stats::as.formula(paste("~", text), env = place)
  as.double(stats::model.matrix(formula, stats::model.frame(formula, data, na.action = NULL)))
}
"""

# What applied users write. Capitals are filled in at random.
APPLIED = """
    X; X; X; G; G; G; L; L; log(P); log(P + 1); log(P, 2); log(P, base = 10); log1p(P); sqrt(P)
    I(X^2); I(X^3); I(X * X); I(X / 10); I(X^2 / 100); I(-X^2); I(X - mean(X)); abs(X); exp(x)
    I((X - mean(X, na.rm = TRUE)) / sd(X)); I(X > median(X)); I(X / max(X)); I(X - min(X))
    I(P > quantile(P, 0.75)); I(age >= 30 & age < 50); I(L & X > 1); I(!L); I(L | L); (age > 40)
    I(k %in% c(1, 2)); I(k %in% 2:5); I(!k %in% c(3, 4)); I(area %in% c("north", 'west'))
    I(area == "south"); I(job != "nurse"); I(code == 1); I(code %in% c(1, 5)); I(code == "2")
    I(rank >= "mid"); I(k == "3"); I(L == TRUE); I(age %% 10); I(age %/% 10); I(2 * k %% 3)
    factor(k); as.factor(k); factor(age %/% 20); factor(G); factor(L); as.character(k); C(job)
    relevel(factor(k), ref = "3"); relevel(job, "nurse"); relevel(code, 2); droplevels(job)
    factor(area, levels = c("west", "south", "north")); interaction(G, L); paste(area, k > 4)
    factor(k > 4, labels = c("few", "many")); cut(age, 3); cut(age, c(0, 30, 50, Inf))
    cut(age, breaks = seq(10, 70, by = 20), right = FALSE); cut(x, 4, labels = FALSE)
    cut(pay, quantile(pay, 0:4 / 4), include.lowest = TRUE); substr(age, 1, 1)
    as.numeric(G2); as.numeric(factor(k^2)); as.numeric(as.character(code)); as.integer(L)
    as.integer(X); as.numeric(rank); as.numeric(X > 1); as.logical(k - 1)
    poly(X, 2); poly(X, degree = 3); poly(X, 2, raw = TRUE); poly(X, 3, raw = T)
    poly(x, age, degree = 2); ns(X, 3); ns(X, df = 4); splines::ns(X, df = 2); bs(X, df = 5)
    ns(age, knots = c(50, 30)); bs(age, knots = c(50, 30, 40)); bs(X, degree = 2); bs(X)
    ns(age, knots = 40, Boundary.knots = c(25, 60)); bs(age, df = 4, Boundary.knots = c(10, 80))
    ns(x, 3, intercept = TRUE); bs(age, knots = c(45, 30), degree = 1); ns(age, 1)
    scale(X); scale(X, scale = FALSE); scale(X, center = 1, scale = 2); scale(X, FALSE)
    scale(X, center = min(X), scale = FALSE); round(X); round(pay, 1); round(X, digits = 1)
    round(age, -1); floor(X / 2); ceiling(X); trunc(X); sign(x); pmin(X, 2); pmax(X - 1, 0)
    ifelse(L, X, 0); ifelse(age > 40, "old", "young"); ifelse(X > 1, 1, 0); ifelse(L, L, FALSE)
    asinh(X); plogis(x); rank(X); ave(X, G); I(X - ave(X, G, FUN = median)); cbind(x, age)
    sin(2 * pi * k / 12); xor(flag, poor); I(1e-3 * X); I(X * 2L); I(.5 * X); I(1 / P)
    ifelse(is.na(X), 0, X); offset(X); ordered(k)
"""
ATOMS = [atom.strip() for atom in re.split(r"[;\n]", APPLIED) if atom.strip()]
FILLS = {
    "X": ["x", "z", "pay", "k", "age"],
    "P": ["pay", "age"],
    "L": ["flag", "poor"],
    "G": ["area", "job", "code"],
    "G2": ["job", "code", "factor(area)", "factor(rank)"],
}
SHAPES = [
    *("A", "A + A", "A + A + A", "A * B", "A:B", "B + A:B", "B:B", "B * B * B", "B:B:B + B"),
    *("(B + B + A)^2", "(A + B):B", "(B + B) * B", "B / A", "B / (B + B)", "(B + B) / B"),
    *("A %in% B", "B + B %in% B", "(B + B) %in% (B + B)", "B * B - B", "B:B + B:B", "1 + A"),
]
SIGNS = "+ - * / ^ %% %/% == != < >= & | + - *".split()  # noqa: SIM905
TERM_SIGNS = ["+", "+", "-", "*", ":", "/", "%in%"]
BARE = ["x", "z", "k", "flag", "poor", "area", "job"]


def fill(atom, draw):
    return re.sub(r"\b(G2|[XPLG])\b", lambda match: draw.choice(FILLS[match[0]]), atom)


def applied(draw):
    def variable(match):
        return fill(draw.choice(ATOMS), draw) if match[0] == "A" else draw.choice(BARE)

    return re.sub("[AB]", variable, draw.choice(SHAPES))


def arithmetic(draw, depth=2):
    """Operators in a row, mostly without parentheses, so that precedence decides."""

    def operand():
        if depth and draw.random() < 0.15:
            return f"({arithmetic(draw, depth - 1)})"
        sign = draw.choice(["", "", "", "", "", "-", "!"])
        return sign + draw.choice(["k", "k", "age", "z", "flag", "poor", "2", "3", "TRUE"])

    text = operand()
    for _ in range(draw.randint(1, 3)):
        sign = draw.choice([*SIGNS, "%in%"])
        right = {"%in%": draw.choice(["c(1, 2)", "-1:3", "2:4"]), "^": draw.choice(["2", "-1^2"])}
        # Never by zero, where R's result depends on whether it stores the number as an integer.
        right |= dict.fromkeys(("/", "%%", "%/%"), draw.choice(["k", "age", "-k", "3", "-2"]))
        text += f" {sign} {right.get(sign) or operand()}"
    return text


def algebra(draw, depth=2):
    def operand():
        if depth and draw.random() < 0.25:
            return f"({algebra(draw, depth - 1)})" + draw.choice(["", "", "^2"])
        return draw.choice(BARE)

    return operand() + "".join(
        f" {draw.choice(TERM_SIGNS)} {operand()}" for _ in range(draw.randint(1, 3 if depth else 1))
    )


def in_r(terms):
    """Return R's columns, or None if R refuses, or gives anything but finite numbers."""
    try:
        columns = r_session.numbers(MODEL_MATRIX, terms, NUMBERS)
    except RuntimeError:
        return None
    return columns.reshape(-1, N) if np.isfinite(columns).all() and columns.size % N == 0 else None


def check(terms, expected):
    """Hold each column to one of R's; only constants and copies, in any units, may be left out."""
    found = design_of(f"y ~ t | {terms}", DATA).covariates.T
    for column in found:
        error = np.abs(expected - column).max(axis=1)
        assert error.min() <= 1e-8 * np.abs(column).max(), f"{terms} has a column that R lacks"
    for column in expected:
        if np.ptp(column) > 1e-10 * np.abs(column).max():
            likeness = np.abs(np.corrcoef(column, found)[0, 1:]) if len(found) else [0]
            assert max(likeness) > 1 - 1e-9, f"{terms} lacks a column of R's"


def refusals(formulas):
    """Check the formulas that R takes; return their number, and our messages for those refused."""
    taken = {terms: columns for terms in formulas if (columns := in_r(terms)) is not None}
    refused = {}
    for terms, expected in taken.items():
        try:
            check(terms, expected)
        except DataError as error:
            refused[terms] = str(error)
    return len(taken), refused


def test_what_applied_users_write():
    draw = random.Random(0)
    formulas = [fill(atom, draw) for atom in ATOMS] + [applied(draw) for _ in range(250)]
    count, refused = refusals(formulas)
    assert count > 300
    assert len(refused) < 0.05 * count, refused
    for terms, message in refused.items():
        named = re.search(r"calls (is\.na|offset|ordered)\(\)", message)
        assert named, (terms, message)
        assert named[1] in terms


def test_operators_inside_a_term():
    draw = random.Random(0)
    count, refused = refusals(f"I({arithmetic(draw)})" for _ in range(300))
    assert count > 150
    assert len(refused) < 0.1 * count, refused
    for terms, message in refused.items():
        assert re.search(r"term I\(|infinite or undefined", message), (terms, message)


def test_operators_between_terms():
    draw = random.Random(0)
    count, refused = refusals(algebra(draw) for _ in range(150))
    assert count > 130
    assert len(refused) < 0.05 * count
    assert all("no term is left before" in message for message in refused.values()), refused

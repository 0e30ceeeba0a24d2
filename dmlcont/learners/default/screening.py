"""Finding the few covariates that matter most."""

from typing import NamedTuple

import numpy as np

from dmlcont.arrays import Bools, Floats, Singles
from dmlcont.learners.default.stepwise import Selection
from dmlcont.learners.default.terms import Terms

MAX_STRONG = 12  # each gets splines and products, whose number grows with the square
FEW = 5  # so few covariates are all kept
MAX_PAIR_SEARCH = 300  # covariates, since the search's time grows with their square
BLOCK_COLUMNS = 100
LINES = 40  # the most that are fitted first
BENDS = 4  # tried in each covariate


class Screen(NamedTuple):
    """Each covariate's evidence of an effect, as a squared t beyond chance, and their order."""

    evidence: Floats
    ranked: list[int]

    @property
    def strong(self) -> list[int]:
        return [j for j in self.ranked[:MAX_STRONG] if self.evidence[j] or len(self.ranked) <= FEW]


def screen(
    dose: Floats, covariates: Floats, targets: Floats, weights: Floats, spreads: bool = False
) -> Screen:
    """Look for lines, curves and products; with `spreads`, in the targets' spreads too."""
    n_rows, n_covariates = covariates.shape
    if n_covariates == 0:
        return Screen(np.empty(0), [])
    # Lines first, so that a covariate is not credited with its neighbours' effects.
    values = np.vstack([np.ones(n_rows), covariates.T, dose.T, dose.T**2])
    terms = Terms(values, weights)
    linear, left = _lines(terms, targets if spreads else targets[:, :3])
    if spreads:
        more = _lines(terms, np.abs(left / terms.root).T)
        linear, left = np.vstack([linear, more[0]]), np.vstack([left, more[1]])
    linear, left = linear[:, 1 : 1 + n_covariates], left * terms.root
    evidence = np.zeros(n_covariates)
    # Scores need few digits, and single precision halves their cost.
    inside, residuals = covariates.astype(np.float32), left.astype(np.float32)
    np.clip(inside, -3, 3, out=inside)
    # A dummy has no bends. The rest go a few at a time, to stay in the processor's cache.
    bent = ((inside > inside.min(axis=0)) & (inside < inside.max(axis=0))).any(axis=0)
    scores = np.empty((len(residuals), n_covariates))
    for block in np.array_split(np.arange(n_covariates), -(-n_covariates // BLOCK_COLUMNS)):
        scores[:, block] = _curved_scores(dose, inside.take(block, axis=1), bent[block], residuals)
    curved = _excess(scores, n_covariates * BENDS)
    for residual, of_line, of_curve in zip(residuals, linear, curved, strict=True):
        in_pairs = _pair_evidence(inside, residual, of_line + of_curve)
        evidence = np.maximum(evidence, _excess(of_line, n_covariates) + of_curve + in_pairs)
    evidence = np.round(evidence, 3)
    return Screen(evidence, np.lexsort([-np.round(scores.max(axis=0), 3), -evidence]).tolist())


def _lines(terms: Terms, targets: Floats) -> tuple[Floats, Floats]:
    """Select lines for each target; return their squared t (k, q) and weighted residuals (k, n)."""
    evidence, residuals = [], []
    for fit in Selection.each(terms, targets):
        fit.search(steps=LINES)
        slopes = fit.coefficients()
        evidence.append(slopes**2 * terms.squares / fit.noise)
        residuals.append(fit.target - terms.combine(fit.chosen, slopes[fit.chosen, None])[0])
    return np.array(evidence), np.array(residuals)


def _curved_scores(dose: Floats, inside: Singles, bent: Bools, residuals: Singles) -> Floats:
    """Test some bends of each covariate, and its products with the doses, against each residual."""
    best = np.zeros((len(residuals), inside.shape[1]))
    lines = inside.compress(bent, axis=1)
    size = np.abs(lines)
    for bend in size, lines * size, np.clip(lines, -0.5, 0.5), np.minimum(size, 1):
        best[:, bent] = np.maximum(best[:, bent], _beyond(lines, bend, residuals))
    for column in np.clip(dose, -3, 3).astype(np.float32).T:
        best = np.maximum(best, _beyond(inside, inside * column[:, None], residuals))
    return best


def _beyond(lines: Singles, shapes: Singles, residuals: Singles) -> Floats:
    """Return the squared t statistic of what each shape adds to its line. It overwrites them."""
    shapes -= np.ones(len(shapes), np.float32) @ shapes / len(shapes)
    slopes = np.einsum("np,np->p", shapes, lines) / (np.einsum("np,np->p", lines, lines) + 1e-6)
    shapes -= lines * slopes
    return (residuals @ shapes) ** 2 / (residuals**2 @ shapes**2 + 1e-3)


def _pair_evidence(inside: Singles, residual: Singles, promise: Floats) -> Floats:
    """Test each product of two of the most promising covariates."""
    searched = np.sort(np.argsort(-np.round(promise, 3), kind="stable")[:MAX_PAIR_SEARCH])
    left = inside if len(searched) == len(promise) else inside.take(searched, axis=1)
    squares = left * left
    squares *= np.abs(residual)[:, None]
    score = ((left * residual[:, None]).T @ left) ** 2 / (squares.T @ squares + 1e-3)
    np.fill_diagonal(score, 0)
    evidence = np.zeros(inside.shape[1])
    evidence[searched] = _excess(score.max(axis=1), len(searched) ** 2)
    return evidence


def _excess(score: Floats, n_tests: int) -> Floats:
    """Return how far squared t statistics exceed the largest that chance would give."""
    return np.maximum(score - 2 * np.log(n_tests + 1), 0)

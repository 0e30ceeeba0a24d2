"""The covariates that most predict the dose."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, moments
from dmlcont.data import Design

MOST = 20
SAMPLE_ROWS = 50_000
SAMPLE_CELLS = 5 * 10**6
BEND = 0.1  # a covariate's square counts if it adds this much


@dataclass(frozen=True)
class Predictors:
    """Columns of the design matrix, from the strongest down."""

    columns: Ints
    names: tuple[str, ...]
    explained: Floats  # the share of a dose's variance that each explains alone


def find_predictors(design: Design) -> Predictors:
    """Rank the covariates by their R² with any dose, in a line or, if that misses much, a bend."""
    stride = max(len(design.outcome) // SAMPLE_ROWS, design.covariates.size // SAMPLE_CELLS) + 1
    rows = slice(None, None, stride)
    shares = design.weights[rows] / design.weights[rows].sum()

    def standard(values: Floats) -> Floats:
        centre, spread = moments(values, shares)
        return (values - centre) / np.where(
            spread > 1e-6 * np.abs(values).max(axis=0), spread, np.inf
        )

    dose, line = standard(design.dose[rows]).T * shares, standard(design.covariates[rows])
    square = line**2
    bend = standard(square - line * (shares @ (square * line)))
    of_line, of_bend = (dose @ line) ** 2, (dose @ bend) ** 2
    explained = (of_line + of_bend * (of_bend > BEND)).max(axis=0)
    columns = np.argsort(-np.round(explained, 9), kind="stable")[:MOST]
    return Predictors(
        columns, tuple(design.covariate_names[j] for j in columns), explained[columns]
    )

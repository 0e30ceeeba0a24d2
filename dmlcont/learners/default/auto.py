"""The default learner: forward selection on a rich basis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, Rows, effective_number
from dmlcont.learners.default.basis import Basis, BasisLearner, LinearFit
from dmlcont.learners.default.linear_terms import affords_least_squares, matter_together, ridge_for
from dmlcont.learners.default.rich_basis import rich_basis
from dmlcont.learners.default.screening import screen
from dmlcont.learners.default.stepwise import ENTRY, Selection, refit
from dmlcont.learners.default.terms import Terms
from dmlcont.learners.protocol import Predictor, Training, Traits
from dmlcont.learners.shared.scaling import Inputs, Scaler, some_rows

PLAIN, PLAIN_STEPS = 2.0, 32  # times log q, the largest squared t of chance; and a limit on time
LEAST_SEARCH = 12_000  # rows that choose the terms on large data
SEARCH_FACTOR = 50  # more rows can bear weaker terms, so the search grows with them
# Times those rows then fit the terms. Their noise is then small beside what the search missed.
REFIT_FACTOR = 4


@dataclass(frozen=True)
class Auto(BasisLearner, traits=Traits(starts_from_ols=True, is_fast=True, reads_in_blocks=True)):
    """Least squares on terms that enter one at a time, for as long as a robust t test passes.

    The terms are every covariate; curves, steps and products of the strongest; a smooth function
    of the dose; and products of the dose with the strong covariates. The linear terms enter
    together where they matter together, by a ridge if rows are few.
    """

    name = "auto"

    def _regress(self, dose: Floats, x: Floats, targets: Floats, training: Training) -> LinearFit:
        return Candidates(dose, x, targets, training).fit(targets)

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        # Few terms enter, so the fit's own residuals are nearly the right size.
        predict = self.fit(features, targets, training)
        return predict, targets - predict(features)


class OnOneBasis(Auto):
    """The default learner for a density's regressions, which share one basis and its products.

    It serves only the rows that it was made with.
    """

    def __init__(self, training: Training) -> None:
        rows, no_dose = training.covariates, training.dose[:, :0]
        self.candidates = Candidates(no_dose, rows, training.dose, training, spreads=True)

    def fit(self, features: Rows, targets: Floats, training: Training) -> Predictor:
        return self.candidates.fit(targets).predict


def search_rows(n_rows: int, n_features: int) -> int:
    """Count the rows on which terms are chosen.

    What they miss biases an estimate by about 1 / their number, so that grows as √n.
    """
    enough = max(LEAST_SEARCH, SEARCH_FACTOR * max(int(np.sqrt(n_rows)), n_features))
    return n_rows if n_rows < 1.5 * enough else enough


class Candidates:
    """The terms of some rows, for any number of fits to them.

    They are built around the features that predict the `guides`, or also their `spreads`. On many
    rows, a sample chooses the terms and a larger one then fits those.
    """

    def __init__(
        self,
        dose: Floats,
        rows: Rows,
        guides: Floats,
        training: Training,
        basis_of: Callable[..., Basis] = rich_basis,
        spreads: bool = False,
        sparse: bool = True,
    ) -> None:
        self.dose, self.features, self.weights = dose, rows, training.weights
        self.some: Ints | slice = slice(None)
        if (count := search_rows(*rows.shape)) < len(dose):
            self.some = some_rows(training, count)
            unevenness = len(dose) / effective_number(self.weights)
            self.more = some_rows(training, round(REFIT_FACTOR * count * unevenness))
        dose, features, guides, weights = (v[self.some] for v in (dose, rows, guides, self.weights))
        cluster = None if training.cluster is None else training.cluster[self.some]

        self.x = Inputs(features, weights, sparse)
        common = self.x.forward(features)
        guides = Scaler.for_targets(guides, weights).forward(guides)
        self.screen = screen(dose, common, guides, weights, spreads)
        self.basis = basis_of(dose, common, self.screen.strong, guides[:, 0], training.scale.axes)
        size, n_rare = len(self.basis), len(self.x.rare)
        self.rare, self.cost = size + np.arange(n_rare), np.ones(size + n_rare)
        self.cost[:size] = self.basis.cost
        self.linear = np.r_[1 : min(1 + common.shape[1] + dose.shape[1], size), self.rare]
        self.affordable = affords_least_squares(common, weights, cluster, n_rare)
        dense = self.basis.terms(dose, common)
        self.terms = Terms(dense, weights, cluster, self.x.sparse(features))
        # Among many covariates some enter by chance, and a density's noise goes into the weights.
        self.entry = PLAIN if spreads and not self.affordable else ENTRY
        if self.affordable:  # every fit will need these, and one pass gives them all
            self.terms.gram(np.append(0, self.linear))

    def fit(self, targets: Floats) -> LinearFit:
        """Select the terms for each target, and fit them."""
        y, basis = Scaler.for_targets(targets, self.weights), self.basis
        fits = Selection.each(self.terms, y.forward(targets[self.some]))
        for k, fit in enumerate(fits):
            self._select(fit, is_minor=k >= 2)  # the outcome and the dose come first
        if isinstance(self.some, slice):
            found = np.column_stack([fit.coefficients() for fit in fits])
        else:
            used = np.unique(np.concatenate([self.rare, *(fit.chosen for fit in fits)]))
            basis = basis.subset(used[used < len(basis)])

            def on_rows(block: slice) -> Terms:
                features = self.features[rows := self.more[block]]
                values = basis.terms(self.dose[rows], self.x.forward(features))
                return Terms(values, self.weights[rows], rare=self.x.sparse(features))

            found = refit(fits, used, on_rows, y.forward(targets[self.more]))
        return LinearFit(self.x, y, basis, found)

    def _select(self, fit: Selection, is_minor: bool) -> None:
        """Take the plainly strong terms, then the linear ones together, and then the rest."""
        if self.affordable and self.dose.size:  # it is what the outcome model misses that biases
            fit.include(self.linear)
        else:
            fit.search(self.cost, PLAIN, PLAIN_STEPS)
            if self.affordable and matter_together(fit, self.linear):
                fit.include(self.linear)
            elif ridge := ridge_for(fit, self.linear, is_minor):
                fit.include(self.linear, ridge)
        if fit.count > 1:  # most of a density's targets are pure noise, and get their mean
            fit.search(self.cost, self.entry)

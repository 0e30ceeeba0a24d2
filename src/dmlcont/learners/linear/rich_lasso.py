"""The default learner's linear part: a relaxed lasso on the rich basis."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, Rows, effective_number
from dmlcont.learners.linear.basis import Basis, LinearFit, no_dose
from dmlcont.learners.linear.penalty import LinearTerms, cross_validated_lasso
from dmlcont.learners.linear.products import Terms
from dmlcont.learners.linear.rich_basis import rich_basis
from dmlcont.learners.linear.ridge import ROWS_PER_TERM
from dmlcont.learners.linear.screening import strong_covariates
from dmlcont.learners.linear.sparse import Features
from dmlcont.learners.linear.unselected import affords_least_squares
from dmlcont.learners.protocol import Training
from dmlcont.learners.shared.scaling import Scaler
from dmlcont.learners.shared.unit_free import in_blocks, some_rows

INNER_FOLDS = 4  # each costs a lasso path, and the penalty needs only a rough choice
LEAST_SEARCH = 30_000  # rows that choose the terms on large data
SEARCH_FACTOR = 50  # more rows can bear weaker terms, so the search grows with them
# Times those rows then fit the terms. Their noise is then small beside what the search missed.
REFIT_FACTOR = 4


def search_rows(n_rows: int, n_features: int) -> int:
    """Count the rows on which terms are chosen.

    What they miss biases an estimate by about 1 / their number, so that grows as √n.
    """
    enough = max(LEAST_SEARCH, SEARCH_FACTOR * max(int(np.sqrt(n_rows)), n_features))
    return n_rows if n_rows < 1.5 * enough else enough


@dataclass(frozen=True)
class RichFit:
    """A fitted `RichLasso`. It holds no rows."""

    x: Features
    y: Scaler
    strong: Ints
    linear: LinearFit  # of the standardised targets, on the common features
    of_rare: Floats  # (rare features, k)

    def rare_part(self, features: Floats) -> Floats | float:
        """Return what the rare features add to the standardised targets."""
        return self.x.sparse(features) @ self.of_rare if self.of_rare.any() else 0.0

    def predict(self, features: Floats) -> Floats:
        """Predict the targets of a fit without doses."""

        def standard(new: Floats) -> Floats:
            return self.linear.predict(no_dose(new), self.x.forward(new)) + self.rare_part(new)

        return self.y.inverse(in_blocks(standard, 64)(features))


class RichLasso:
    """A basis and its products on some rows, for any number of fits to them.

    The basis is built around the features that predict the `guides`, and for a density their
    spread too. On many rows, a sample chooses the terms and a larger one then fits those.
    """

    def __init__(
        self,
        dose: Floats,
        rows: Rows,
        guides: Floats,
        training: Training,
        *,
        of_density: bool = False,
    ) -> None:
        self.dose, self.features, self.weights = dose, rows, training.weights
        self.labels = training.folds(INNER_FOLDS)
        self.some: Ints | slice = slice(None)
        if (count := search_rows(*rows.shape)) < len(dose):
            self.some = some_rows(training, count)
            unevenness = len(dose) / effective_number(self.weights)
            self.more = some_rows(training, round(REFIT_FACTOR * count * unevenness))
        some = self.some
        dose, features, guides, weights = (v[some] for v in (dose, rows, guides, self.weights))

        self.x, common = Features.of(features, weights)
        guides = Scaler.for_targets(guides, weights).forward(guides)
        self.strong = strong_covariates(dose, common, guides, weights, spreads=of_density)
        basis = self.basis = rich_basis(
            dose, common, guides[:, 0], self.strong, training.scale.axes
        )
        self.n_common = common.shape[1]
        cluster = None if training.cluster is None else training.cluster[some]
        self.affordable = affords_least_squares(
            common, weights, cluster, len(self.x.rare), ROWS_PER_TERM
        )
        self.terms = Terms(
            lambda rows: basis.terms(dose[rows], common[rows]),
            len(basis.cost),
            weights,
            self.labels[some],
            self.x.sparse(features),
            reused=of_density,
        )

    def fit(self, targets: Floats) -> RichFit:
        """Fit each target, with a penalty of its own."""
        y = Scaler.for_targets(targets, self.weights)
        targets, basis = y.forward(targets), self.basis
        coefficients, of_rare = self._solve(basis, self.terms, targets[self.some])
        if not isinstance(self.some, slice):
            chosen = np.count_nonzero(coefficients[1:], axis=1)
            chosen[: self.n_common] = True
            basis = basis.subset(np.flatnonzero(chosen))
            coefficients, of_rare = self._solve(
                basis, self._on_more_rows(basis), targets[self.more]
            )
        return RichFit(self.x, y, self.strong, LinearFit.of(basis, coefficients), of_rare)

    def _on_more_rows(self, basis: Basis) -> Terms:
        dose, features, x, more = self.dose, self.features, self.x, self.more
        return Terms(
            lambda rows: basis.terms(dose[more[rows]], x.forward(features[more[rows]])),
            len(basis.cost),
            self.weights[more],
            self.labels[more],
            x.sparse(features, more),
        )

    def _solve(self, basis: Basis, terms: Terms, targets: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of the constant and the basis, and those of the rare features."""
        cost, count = np.r_[np.ones(terms.n_rare), basis.cost], terms.n_rare + self.n_common
        linear = LinearTerms(
            count,
            with_doses=np.r_[:count, terms.n_rare + basis.dose_terms()],
            affordable=self.affordable,
            required=bool(self.dose.shape[1]),  # it is what the outcome model misses that biases
        )
        found = cross_validated_lasso(terms.against(targets), cost, relax=True, linear=linear)
        return found[terms.dense], found[1 : 1 + terms.n_rare]

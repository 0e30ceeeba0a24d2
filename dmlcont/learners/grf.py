"""Generalized random forests, from the R package grf."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import ClassVar

import numpy as np

from dmlcont.arguments import check_count, check_flag
from dmlcont.arrays import Floats
from dmlcont.errors import Caution, check_choice
from dmlcont.learners.bridges import r_session
from dmlcont.learners.bridges.messages import report
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training, Traits
from dmlcont.learners.shared.dose_nodes import at_each_node, between_nodes, outcome_nodes
from dmlcont.learners.shared.scaling import Inputs, Scaler, in_blocks, with_unit_weights

TUNABLE = (
    "sample_fraction",
    "mtry",
    "min_node_size",
    "honesty_fraction",
    "honesty_prune_leaves",
    "alpha",
    "imbalance_penalty",
)

OLDEST = (2, 4)  # before it, a forest depends on the number of threads
VERSION = """
function() {
  if (!requireNamespace("grf", quietly = TRUE)) return(0)
  as.double(unlist(package_version(getNamespaceVersion("grf"))))
}
"""

GROW = """
function(x, y, settings, tuning) {
  # With grf's legacy seeds, the forest would depend on the number of threads.
  user <- options(grf.legacy.seed = FALSE, grf.verbose = FALSE)
  on.exit(options(user))
  single <- function(target, settings) {
    do.call(grf::regression_forest, c(list(x, target, ci.group.size = 1), settings))
  }
  if (ncol(y) == 1) {
    return(single(y[, 1], c(settings, tuning)))
  }
  pilot <- NULL
  if (length(tuning) > 0) {
    # grf tunes forests of one target only, so tune on the targets' first principal component.
    leading <- drop(y %*% svd(y, nu = 0, nv = 1)$v)
    pilot <- single(leading, utils::modifyList(c(settings, tuning), list(num.trees = 2)))
    settings <- utils::modifyList(settings, pilot$tunable.params)
  }
  forest <- do.call(grf::multi_regression_forest, c(list(x, y), settings))
  forest$tuning.output <- pilot$tuning.output
  forest
}
"""

UNTUNED = 'function(forest) as.double(identical(forest$tuning.output$status, "failure"))'

# Without x, the predictions are out of bag.
PREDICT = """
function(forest, x, threads) {
  as.double(stats::predict(forest, x, num.threads = threads)$predictions)
}
"""


@dataclass(frozen=True, kw_only=True)
class GRF(Learner, traits=Traits(starts_from_ols=True)):
    """Generalized random forests (Athey, Tibshirani and Wager, 2019). Needs R, rpy2 and grf 2.4.

    The options are those of ``grf::regression_forest``, with underscores for dots. The paper's
    setting is ``GRF(num_trees=2000, honesty=True, tune_parameters="all")``. Weights, clusters, the
    seed and the number of threads come from the fit. One multi-output forest serves all doses.

    Parameters
    ----------
    num_trees : int
        Trees in each forest.
    sample_fraction : float
        The share of rows, or of clusters, that a tree sees.
    mtry : int, optional
        Columns tried at a split; by default grf's min(√p + 20, p).
    min_node_size : int, optional
        Nodes of this size are not split.
    honesty : bool
        Whether a tree's splits and its leaf values come from different rows.
    honesty_fraction : float
        The share of an honest tree's rows that chooses the splits.
    honesty_prune_leaves : bool
        Whether an honest tree's empty leaves are pruned.
    alpha : float
        The least share of a node that each child gets.
    imbalance_penalty : float
        The penalty on uneven splits, for a target of variance 1.
    tune_parameters : "none", "all" or sequence of str
        The options that grf tunes by out-of-bag error, for each forest in each fold.
    tune_num_trees, tune_num_reps, tune_num_draws : int
        The size and number of the forests tried in tuning, and the settings compared after it.
    """

    num_trees: int = 200
    sample_fraction: float = 0.5
    mtry: int | None = None
    min_node_size: int | None = None
    honesty: bool = False
    honesty_fraction: float = 0.5
    honesty_prune_leaves: bool = True
    alpha: float = 0.05
    imbalance_penalty: float = 0.0
    tune_parameters: str | Sequence[str] = "none"
    tune_num_trees: int = 50
    tune_num_reps: int = 100
    tune_num_draws: int = 1000

    parallel: ClassVar[bool] = False
    name = "grf"

    def __post_init__(self) -> None:
        # grf checks little of this itself, and a negative count can bring R down.
        for name in ("num_trees", "tune_num_trees", "tune_num_reps", "tune_num_draws"):
            check_count(self, name)
        for name in ("mtry", "min_node_size"):
            if getattr(self, name) is not None:
                check_count(self, name)
        for name in ("honesty", "honesty_prune_leaves"):
            check_flag(self, name)
        for name, low, high in (
            ("sample_fraction", 0.001, 0.95),  # some rows must stay out of bag
            ("honesty_fraction", 0.05, 0.95),
            ("alpha", 0, 0.25),
            ("imbalance_penalty", 0, np.inf),
        ):
            value = getattr(self, name)
            if not (isinstance(value, Real) and low <= float(value) <= high):
                raise ValueError(f"GRF's {name} must be from {low} to {high}; got {value!r}.")
        for name in self._tuned:
            check_choice("tune_parameters", name, ("none", "all", *TUNABLE), "a list of options")

    @property
    def _tuned(self) -> list[str]:
        asked = self.tune_parameters
        if not isinstance(asked, str):
            return list(asked)
        return {"none": [], "all": list(TUNABLE)}.get(asked, [asked])

    def check(self) -> None:
        r_session.start("The grf learner")
        version = tuple(map(int, r_session.numbers(VERSION)))
        if version == (0,):
            raise ImportError(
                'The grf learner needs the R package grf: run `install.packages("grf")` in R.'
            )
        if version < OLDEST:
            raise ImportError(
                f"The grf learner needs grf 2.4 or later, and R has {'.'.join(map(str, version))}, "
                'whose results depend on the number of threads: run `install.packages("grf")` in R.'
            )

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        return self._grow(features, targets, training, 40)[0]

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        predict, out_of_bag = self._grow(features, targets, training, 20, out_of_bag=True)
        return predict, targets - out_of_bag()

    def fit_outcome(self, training: Training) -> OutcomeModel:
        features = np.column_stack([training.dose, training.covariates])
        predict = self._grow(features, training.outcome[:, None], training, 5)[0]
        nodes = outcome_nodes(training.dose)
        # Each call makes grf unpack the forest again, so ask for all nodes at once.
        return between_nodes(lambda new: at_each_node(predict, nodes, new), nodes)

    def _grow(
        self,
        features: Floats,
        targets: Floats,
        training: Training,
        node_size: int,
        out_of_bag: bool = False,
    ) -> tuple[Predictor, Callable[[], Floats]]:
        """Grow a forest in R; return its predictions of new rows, and those out of bag."""
        x, y = Inputs(features, training.weights), Scaler.for_targets(targets, training.weights)
        features, targets = x.forward(features), y.forward(targets)
        training = with_unit_weights(training)
        options = asdict(self) | {
            "min_node_size": self.min_node_size or node_size,
            "tune_parameters": [name.replace("_", ".") for name in self._tuned],
            "sample_weights": training.weights if np.ptp(training.weights) > 0 else None,
            "clusters": training.cluster,
            "compute_oob_predictions": out_of_bag,
            "num_threads": training.threads,
            "seed": training.seed % (2**31 - 1),
        }
        given = {k.replace("_", "."): v for k, v in options.items() if v is not None}
        tuning = {key: given.pop(key) for key in list(given) if key.startswith("tune.")}
        handle = r_session.call(GROW, features, targets, given, tuning if self._tuned else None)
        if self._tuned and r_session.numbers(UNTUNED, handle)[0]:
            report(
                Caution.of(
                    "grf_untuned",
                    "grf could not tune some of its forests, and grew those with its own default "
                    "settings.",
                    "Raise tune_num_trees or tune_num_reps, or set the options yourself and pass "
                    "tune_parameters='none'.",
                )
            )

        def ask(rows: Floats | None = None) -> Floats:
            values = r_session.numbers(PREDICT, handle, rows, training.threads)
            if np.isnan(values).any():
                raise ValueError(
                    "grf has no tree to predict some rows with. Raise num_trees, or use more "
                    "clusters."
                )
            return y.inverse(values.reshape(len(y.centre), -1).T)

        # grf holds a leaf number for each row and tree; a block of rows takes about 100 MB.
        return in_blocks(
            lambda new: ask(x.forward(new)), self.num_trees // 8 + len(features.T)
        ), ask

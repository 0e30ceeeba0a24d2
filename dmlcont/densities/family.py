"""Kernels of T − t: their widths, their regression on X for every t at once, and their mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, row_blocks
from dmlcont.densities.protocol import Density
from dmlcont.learners.protocol import Learner, Predictor, Training
from dmlcont.learners.shared.dose_nodes import dose_nodes
from dmlcont.plan.widths import widths_by_treatment

# doses (n, d), points (m, d) -> targets (n, m)
Family = Callable[[Floats, Floats], Floats]
Width = float | Mapping[str, float] | None

MAX_COMPONENTS = 8  # for one dose; twice as many for a joint dose
SAMPLE_ROWS = 50_000  # enough for the components' directions and loadings


def regress_family(
    family: Family, points: Floats, training: Training, learner: Learner
) -> Predictor:
    """Estimate E[family(T, t) | X] at every point t, by a reduced-rank regression (ours).

    The family is smooth in t, so a few principal components of it on a fixed grid carry nearly all
    that the covariates can predict. The learner fits those, and each point's target is a
    combination of them. The estimate is then smooth in t, and the same whichever points are asked.
    """
    dose, weights = training.dose, training.weights
    if learner.exact:
        return learner.fit(training.covariates, family(dose, points), training)

    joint = dose.shape[1] > 1
    nodes = dose_nodes(dose, 100 if joint else 32)
    some = np.sort(np.random.default_rng(training.seed).permutation(len(dose))[:SAMPLE_ROWS])
    share = weights[some] / weights[some].sum()
    at_nodes = family(dose[some], nodes)
    centre = share @ at_nodes
    at_nodes -= centre
    variances, directions = np.linalg.eigh((at_nodes.T * share) @ at_nodes)
    count = min(MAX_COMPONENTS * (1 + joint), np.count_nonzero(variances > 1e-3 * variances[-1]))
    variances, directions = variances[::-1][:count], directions[:, ::-1][:, :count]
    # An eigenvector's sign is arbitrary, and would change with the last bit of the data.
    directions = directions * np.where(np.arange(len(nodes)) ** 2 @ directions < 0, -1, 1)

    components = np.empty((len(dose), count))
    sums, cross = np.zeros(len(points)), np.zeros((count, len(points)))
    for rows in row_blocks(len(dose), len(nodes) + len(points)):
        centred = at_nodes[rows] if len(some) == len(dose) else family(dose[rows], nodes) - centre
        components[rows], targets = centred @ directions, family(dose[rows], points)
        sums += weights[rows] @ targets
        cross += (components[rows].T * weights[rows]) @ targets
    means, offset = sums / weights.sum(), weights @ components / weights.sum()
    components -= offset
    loadings = np.linalg.solve(
        (components.T * weights) @ components, cross - np.outer(offset, sums)
    )
    predict = learner.fit(training.covariates, components, training)
    return lambda covariates: means + predict(covariates) @ loadings


def density_widths(bandwidth: Width, training: Training) -> Floats:
    """Return h₁ for each treatment on the smoothing scale; by default, the rule of thumb."""
    widths = widths_by_treatment("The density's bandwidth", bandwidth, training.scale.treatments)
    return np.where(np.isnan(widths), training.width, widths / training.scale.spread)


def gaussian_family(widths: Floats) -> Family:
    """Return the Gaussian product kernel of T − t."""

    def family(dose: Floats, points: Floats) -> Floats:
        from scipy.spatial.distance import cdist

        values = cdist(dose / widths, points / widths, "sqeuclidean")
        np.minimum(values, 200, out=values)  # arithmetic near underflow is many times slower
        values *= -0.5
        values -= np.log(np.sqrt(2 * np.pi) * widths).sum()
        return np.exp(values, out=values)

    return family


@dataclass(frozen=True)
class Marginal(Density):
    """The kernel density f̂(t) = Σ wᵢ g_h(Tᵢ − t) / Σ wᵢ, for a fit without covariates."""

    bandwidth: Width = None
    name = "marginal"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        family = gaussian_family(density_widths(self.bandwidth, training))
        share = training.weights / training.weights.sum()
        blocks = row_blocks(len(share), len(points))
        density = sum(share[rows] @ family(training.dose[rows], points) for rows in blocks)
        return lambda covariates: np.tile(density, (len(covariates), 1))

"""Choosing the lasso's penalty by cross-validation."""

from functools import cache

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.learners.linear.gram import Problem, Products
from dmlcont.learners.linear.ridge import WithRidge, ridge_for

PENALTY_RATIO = 0.7  # between neighbours on the path
PATH_STRETCH = 4  # penalties tried at a time; the path ends once a stretch brings no gain
PATH_LENGTH = 24


def cross_validated_lasso(
    parts: list[Products], cost: Floats, *, relax: bool, n_linear: int = 0
) -> Floats:
    """Return coefficients (1 + q, k), with each target's penalty chosen across the parts.

    With `relax`, cross-validation also chooses how much of the shrinkage to undo (the relaxed
    lasso): shrunken coefficients leave some of the confounding in the residuals. A target that
    looks like pure noise then gets its mean, as most of a density's targets do.

    The first `n_linear` terms also get a ridge, where many of them have a weak effect.
    """
    from sklearn import config_context

    total = sum(parts[1:], parts[0])
    plain = Problem(total, cost)
    left_out = cache(lambda: [Problem(total - part, cost) for part in parts])
    shares = np.array([0.0, 0.5, 1.0] if relax else [0.0])
    # About the largest correlation that a term has with pure noise.
    chance = np.sqrt(2 * np.log(len(cost) + 1) / total.gram[0, 0]) / np.median(cost)

    def candidates(problem: Problem, target: int, solution: Floats) -> Floats:
        gap = problem.unshrunk(target, solution) - solution if relax else 0 * solution
        blends = solution[:, :, None] + gap[:, :, None] * shares
        return problem.coefficients(target, blends.reshape(len(solution), -1))

    def fit(target: int) -> Floats:
        ridge = ridge_for(plain, target, n_linear, total.gram[0, 0])
        whole = WithRidge(plain, n_linear, ridge) if ridge else plain
        top = max(np.abs(whole.cross[target]).max(initial=0), 1e-12)
        if relax and top < chance * np.sqrt(whole.variances[target]):
            return whole.coefficients(target, np.zeros((len(cost), 1)))[:, 0]
        inner = [WithRidge(each, n_linear, ridge) if ridge else each for each in left_out()]
        penalties = top * PENALTY_RATIO ** np.arange(PATH_LENGTH)
        starts: list[Floats | None] = [None] * len(parts)
        losses = np.empty(0)
        for stretch in penalties.reshape(-1, PATH_STRETCH):
            loss = np.zeros(len(stretch) * len(shares))
            for i, (problem, part) in enumerate(zip(inner, parts, strict=True)):
                solution = problem.path(target, stretch, starts[i])
                starts[i] = solution[:, -1]
                loss += part.loss(target, candidates(problem, target, solution))
            losses = np.append(losses, loss)
            # Above the level of chance, a plateau may lie between a large effect and small ones.
            in_noise = stretch[-1] < chance * np.sqrt(max(losses.min(), 0) / total.gram[0, 0])
            if in_noise and loss[-len(shares) :].min() > losses.min() * (1 + 1e-3):
                break
        # Rounded, so that exact ties go to the larger penalty in any units.
        step, share = divmod(int(np.argmin(np.round(losses / total.gram[0, 0], 10))), len(shares))
        solution = whole.path(target, penalties[: step + 1])[:, -1:]
        return candidates(whole, target, solution)[:, share]

    # Checking the solver's arguments would take longer than solving.
    with config_context(skip_parameter_validation=True, assume_finite=True):
        return np.column_stack([fit(target) for target in range(len(total.squares))])

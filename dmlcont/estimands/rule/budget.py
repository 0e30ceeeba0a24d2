"""Choosing a rule, and the best single dose, under a limit on the mean dose."""

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.estimands.rule.tree import LEAST_GAIN, Grower, Tree

BISECTIONS = 10


def allocate(worth: Floats, shares: Floats, grid: Floats, budget: float) -> Ints:
    """Give each leaf l a dose dₗ, to maximise Σ worth[l, dₗ] subject to Σ sharesₗ·dₗ ≤ budget.

    This is a multiple-choice knapsack. It is solved exactly, a leaf at a time, by keeping only the
    partial choices that no cheaper one beats. The grid ascends, and its first dose is affordable.
    """
    above, room = grid - grid[0], budget - grid[0] + 1e-12 * np.ptp(grid)
    spent, total, choices = np.zeros(1), np.zeros(1), np.empty((1, 0), dtype=int)
    for own, share in zip(worth, shares, strict=True):
        spent, total = np.add.outer(spent, share * above).ravel(), np.add.outer(total, own).ravel()
        order = np.lexsort((-total, spent))
        order = order[spent[order] <= room]
        record = np.maximum.accumulate(total[order])
        kept = order[np.r_[True, record[1:] > record[:-1]]]
        choices = np.column_stack([choices[kept // len(grid)], kept % len(grid)])
        spent, total = spent[kept], total[kept]
    return choices[-1]


def best_tree(grower: Grower, depth: int, grid: Floats, budget: float) -> Tree:
    """Grow a tree whose mean dose is within a budget, which may be infinite.

    A budget makes questions useful that were not, such as who gains most from a dose that helps
    all. So trees are grown at shadow prices of the dose, found by bisection. A price alone can jump
    from too much to the least dose for everyone, so each tree's doses then come from `allocate`,
    and the best of those trees is kept. The search is ours.
    """

    def is_affordable(tree: Tree) -> bool:
        excess = sum(leaf.share * (grid[leaf.dose] - budget) for leaf in tree.leaves())
        return bool(excess <= 1e-12 * np.ptp(grid))

    def allocated(tree: Tree) -> Tree:
        leaves = tree.leaves()
        worth, shares = np.array([x.worth for x in leaves]), np.array([x.share for x in leaves])
        return tree.with_doses(iter(allocate(worth, shares, grid, budget).tolist()))

    def merit(tree: Tree) -> float:
        """Its worth, less the least gain of each split."""
        own = LEAST_GAIN * tree.share
        return sum(map(merit, tree.branches)) - own if tree.branches else tree.worth[tree.dose]

    free = grower.grow(depth)
    if is_affordable(free):
        return free.with_doses(leaf.dose for leaf in free.leaves())
    trees, place = [grower.grow(0), free], (grid - grid[0]) / np.ptp(grid)
    # At the highest price, no row's worth pays for the first step up the grid.
    low, high = 0.0, grower.range / place[1]
    for _ in range(BISECTIONS if depth else 0):
        price = np.sqrt(low * high) if low else high / 8
        trees.append(grower.grow(depth, price * place))
        low, high = (low, price) if is_affordable(trees[-1]) else (price, high)
    return max(map(allocated, trees), key=merit)


def lottery_share(tree: Tree, single: int) -> float:
    """Return how much of a tree's predicted gain over one dose needs none of its questions.

    Under a budget, its doses can beat the single one even if they are given by lot, as where the
    curve is convex or no dose of the grid spends it all. A lottery that leaves the data gets 0.
    """
    leaves = tree.leaves()
    asked = sum(leaf.worth[leaf.dose] for leaf in leaves) - tree.worth[single]
    drawn = sum(leaf.share * tree.worth[leaf.dose] for leaf in leaves) - tree.worth[single]
    return float(drawn / asked) if min(drawn, asked) > 0 else 0.0

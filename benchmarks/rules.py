"""What dml_rule gains, and how often its intervals cover that; or EconML's tree beside it."""

import sys
from functools import cache

import numpy as np
from designs.targeting import DESIGNS, draw
from harness import arguments, print_row, simulate

from dmlcont import dml_rule

GRID = np.arange(2, 15) / 4
ARMS = 5  # for EconML, of equal shares; each stands for its mean dose


@cache
def population(design):
    """Return fresh rows, a policy's true gain over today, and those of the best rule and dose."""
    data, x = draw(design, 50_000, 10**6)
    today = DESIGNS[design](data.t.to_numpy(), x).mean()
    each = np.array([DESIGNS[design](dose, x) for dose in GRID]) - today

    def gain(doses):
        return DESIGNS[design](np.asarray(doses), x).mean() - today

    return data, gain, each.max(axis=0).mean(), each.mean(axis=1).max()


def rules(seed, design, n, learner):
    rule = dml_rule("y ~ t | .", draw(design, n, seed)[0], grid=GRID, learner=learner)
    fresh, gain, *_ = population(design)
    own, table = gain(rule.assign(fresh)), rule.tidy()
    truth = np.array([own, own - gain(rule.glance().single_dose[0])])
    covered = (table["conf.low"] - 1e-9 <= truth) & (truth <= table["conf.high"] + 1e-9)
    claims = table["conf.low"].iloc[1] > 0
    return {"gain": own, "covered": covered, "claims": claims, "reliable": table.reliable.all()}


def econml(seed, design, n):
    sys.modules["coverage"] = None  # numba would take coverage.py, here, for the package
    from econml.policy import DRPolicyTree

    (data, x), (fresh, gain, *_) = draw(design, n, seed), population(design)
    arms = np.searchsorted(np.quantile(data.t, np.arange(1, ARMS) / ARMS), data.t)
    tree = DRPolicyTree(max_depth=2, min_samples_leaf=0.05, honest=False, random_state=seed)
    chosen = tree.fit(data.y, arms, X=x).predict(fresh.drop(columns=["y", "t"]).to_numpy())
    return {"gain": gain(data.t.groupby(arms).mean().to_numpy()[chosen])}


def main():
    parser = arguments(__doc__, samples=300)
    parser.add_argument("--n", type=int, default=2000)
    parser.add_argument("--learner", default="auto")
    parser.add_argument("--designs", nargs="+", default=list(DESIGNS))
    parser.add_argument("--econml", action="store_true")
    options = parser.parse_args()
    heads = ["best rule", "best dose", "ours", "share", "covers: today", "covers: one dose"]
    heads += ["claims", "reliable", *["EconML"] * options.econml]
    print_row("design", *heads, header=True)
    for design in options.designs:
        setting, (*_, best, single) = {"design": design, "n": options.n}, population(design)
        found = simulate(rules, setting | {"learner": options.learner}, options)
        ours = found["gain"].mean()
        share = (ours - single) / (best - single) if best > single + 1e-9 else np.nan
        row = [best, single, ours, share, *found["covered"].mean(0)]
        row += [found["claims"].mean(), found["reliable"].mean()]
        row += [simulate(econml, setting, options)["gain"].mean()] if options.econml else []
        print_row(f"`{design}`", *(f"{value:.3f}".replace("nan", "") for value in row))


if __name__ == "__main__":
    main()

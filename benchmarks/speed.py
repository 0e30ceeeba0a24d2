"""Seconds for a whole analysis of Job Corps at 43 doses, beside other ways to get one.

Needs npDoseResponse 0.0.10, DoubleML, torch, and R with grf. Run it on a quiet machine.
"""

import argparse
import time
import warnings
from contextlib import redirect_stdout
from functools import partial

import numpy as np
from harness import print_row
from plain_loops import lasso_loop, network_loop
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LassoCV
from sklearn.neural_network import MLPRegressor

from dmlcont import datasets, dml
from dmlcont.learners.bridges import r_session

DOSES = np.arange(160, 1841, 40)


def ours(data, learner):
    fit = dml("y ~ d | .", data, grid=DOSES, learner=learner, progress=False)
    fit.conf_int(uniform=True)
    fit.partial_effects().conf_int(uniform=True)


def np_dose_response(y, t, x, doses):
    from npDoseResponse import DRCurve, DRDerivCurve

    def network(units):
        return MLPRegressor(hidden_layer_sizes=(units,), learning_rate_init=0.1, random_state=0)

    shared = {"t_eval": doses, "est": "DR", "condTS_type": "kde", "L": 5, "print_bw": False}
    features = np.column_stack([t, x])
    with redirect_stdout(None):
        DRCurve(y, features, mu=network(10), condTS_mod=network(20), **shared)
        DRDerivCurve(y, features, beta_mod=network(10), condTS_mod=network(20), **shared)


def double_ml(learner, y, t, x, doses):
    from doubleml import DoubleMLData, DoubleMLPLR

    DoubleMLPLR(DoubleMLData.from_arrays(x, y, t), learner, learner, n_folds=5).fit()


def tuned_forest(y, t, x, doses):
    grow = 'function(x, y) grf::regression_forest(x, y, num.trees = 2000, tune.parameters = "all")'
    r_session.call(grow, np.column_stack([t, x]), y)


FOREST = RandomForestRegressor(max_features="sqrt", min_samples_leaf=5)
OTHERS = {
    "auto": {
        "DoubleML, lasso": partial(double_ml, LassoCV()),
        "DoubleML, forest": partial(double_ml, FOREST),
        "npDoseResponse": np_dose_response,
    },
    "lasso": {"plain loop": lasso_loop},
    "nn": {"plain loop": partial(network_loop, local=False)},
    "kernel_nn": {"plain loop": partial(network_loop, local=True)},
    "grf": {"one tuned forest": tuned_forest},
}


def seconds(function, *arguments, budget=20):
    """Return the median of up to five runs, stopping once they have taken `budget` seconds."""
    times = []
    while len(times) < 5 and sum(times) < budget:
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return np.median(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("learners", nargs="*", default=list(OTHERS))
    data = datasets.fetch_jobcorps()
    standard = (data - data.mean()) / data.std()
    y, t = standard["y"].to_numpy(), standard["d"].to_numpy()
    x = standard.drop(columns=["y", "d"]).dropna(axis=1).to_numpy()
    doses = (DOSES - data["d"].mean()) / data["d"].std()
    warnings.simplefilter("ignore")

    print_row("learner", "ours", "beside", "theirs", "theirs / ours", header=True)
    for learner in parser.parse_args().learners:
        dml("y ~ d | age", data.head(300), learner=learner, folds=2)  # imports are not timed
        mine = seconds(ours, data, learner)
        for name, other in OTHERS[learner].items():
            theirs = seconds(other, y, t, x, doses)
            cells = f"{mine:.2f}", name, f"{theirs:.1f}", f"{theirs / mine:.1f}"
            print_row(f'`"{learner}"`', *cells)


if __name__ == "__main__":
    main()

"""Job Corps as the paper analyses it, beside the authors' stored curves.

DMLCONT_DATA must name a folder with jobcorps_authors_estimates.csv; see docs/contributing.md.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd
from harness import print_row

from dmlcont import datasets, dml

DOSES = np.arange(160, 1841, 40)
SHOWN = np.array([240, 400, 800, 1200, 1600])
STEP = 160


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("learners", nargs="*", default=["lasso", "nn", "kernel_nn", "grf"])
    data = datasets.fetch_jobcorps()
    stored = pd.read_csv(Path(os.environ["DMLCONT_DATA"]) / "jobcorps_authors_estimates.csv")
    shown = np.isin(DOSES, SHOWN)

    curves, slopes = [], []
    for learner in parser.parse_args().learners:
        fit = dml(
            "y ~ d | .", data, grid=DOSES, learner=learner, bandwidth="undersmooth", step=STEP
        )
        curve, slope = fit.conventional, fit.partial_effects().conventional
        theirs = stored[stored["learner"] == learner].set_index("d")
        level = theirs["estimate"]
        gap = np.abs(curve.params.to_numpy() - level[DOSES].to_numpy()).max()
        width, their_width = fit.bandwidth["d"].iloc[0], theirs["bandwidth"].iloc[0]
        ours = cells(curve.params[shown], curve.bse[shown], 1)
        curves.append([f'`"{learner}"`', f"{width:.0f}", *ours, f"{gap:.1f}"])
        their_cells = cells(level[SHOWN], theirs["std_error"][SHOWN], 1)
        curves.append(["authors'", f"{their_width:.0f}", *their_cells, ""])
        slopes.append([f'`"{learner}"`', *cells(slope.params[shown], slope.bse[shown], 4)])
        rise = level[SHOWN + STEP // 2].to_numpy() - level[SHOWN - STEP // 2].to_numpy()
        slopes.append(["from the authors' curve", *(f"{value / STEP:.4f}" for value in rise)])

    print_row("curve", "bandwidth", *SHOWN, "largest gap", header=True)
    for row in curves:
        print_row(*row)
    print()
    print_row("partial effect", *SHOWN, header=True)
    for row in slopes:
        print_row(*row)


def cells(values, errors, digits):
    return [f"{v:.{digits}f} ({e:.{digits}f})" for v, e in zip(values, errors, strict=True)]


if __name__ == "__main__":
    main()

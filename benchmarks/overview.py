"""Draw docs/accuracy.png from the tables of docs/accuracy.md."""

from io import StringIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"


def table(heading):
    """Read the numbers of a section's last table, at each design's first row."""
    section = PAGE.read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    text = [block for block in section.split("\n\n") if block.startswith("| design")][-1]
    cells = pd.read_csv(StringIO(text), sep="|", dtype=str).rename(columns=str.strip)
    cells.index = cells["design"].str.extract(r"^ `(\w+)`", expand=False)
    cells = cells[cells.index.notna()].astype(str)
    return cells.apply(lambda column: column.str.extract(r"([\d.]+)", expand=False)).astype(float)


def panels():
    """Return each panel's title, our coverage, the peer's, and its error over ours."""
    few, linear = table("Few clusters"), table("Beside least squares")
    rollouts, smoothed = table("Rollouts"), table("The smoothed curve")
    nothing = pd.Series(dtype=float)
    return {
        "Average effect, beside least squares": (
            few["average (width)"],
            few["least squares (width)"],
            linear["of least squares"] / linear["RMSE"],
        ),
        "Smoothed curve, beside mgcv": (
            smoothed["smoothed covers"],
            smoothed["mgcv covers"],
            smoothed["mgcv / default"] / smoothed["smoothed / default"],
        ),
        "Rollout's curve, beside diff-diff": (
            rollouts["curve (band)"],
            rollouts["its coverage"],
            rollouts["diff-diff's RMSE"] / rollouts["curve's RMSE"],
        ),
        "Default curve, lumpy data": (
            table("Lumpy doses, and skewed or rare outcomes")["coverage (error)"],
            nothing,
            nothing,
        ),
    }


def main():
    rows = panels()
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
    for place, (ours, theirs, ratios) in enumerate(rows.values()):
        mine = left.scatter(ours, np.full(len(ours), place - 0.14), c="C0", alpha=0.7)
        peer = left.scatter(theirs, np.full(len(theirs), place + 0.14), c="C1", marker="x")
        right.scatter(ratios, np.full(len(ratios), place), c="0.25", alpha=0.6)
    left.axvline(0.95, color="0.5", linewidth=0.8)
    left.set(xlabel="Coverage of 95% intervals", xlim=(0, 1.02), ylim=(len(rows) - 0.5, -0.5))
    left.set_yticks(range(len(rows)), rows)
    left.legend([mine, peer], ["dmlcont", "peer"], loc="lower left", frameon=False)
    right.axvline(1, color="0.5", linewidth=0.8)
    right.set(xlabel="The peer's error over ours", xscale="log")
    right.set_xticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"])
    figure.savefig(PAGE.with_suffix(".png"), dpi=130)


if __name__ == "__main__":
    main()

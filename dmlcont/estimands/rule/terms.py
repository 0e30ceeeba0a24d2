"""The terms that a rule needs beside a shift's, as it seeks out jumps and peaks. They are ours."""

from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.data import Design
from dmlcont.estimands.shift.breaks import Breaks, Jump, find_jumps
from dmlcont.estimands.shift.estimator import among
from dmlcont.estimands.shift.support import Support


def jumps_by_dose(design: Design, support: Support, smoothed: Floats, given: Ints) -> list[Jump]:
    """Search all the rows for steps, and then those to which the rule gives each dose.

    A step that only some leaves have is faint among all the rows, and opposite steps cancel.
    """
    jumps, doses = find_jumps(design, support, smoothed), np.unique(given)
    for dose in doses if len(doses) > 1 else ():
        rows = np.flatnonzero(given == dose)
        own = replace(support, dose=support.dose[rows])
        for jump in find_jumps(among(design, rows), own, smoothed[rows]):
            if not any(jump.low < known.high and known.low < jump.high for known in jumps):
                jumps.append(jump)
    return jumps


@dataclass(frozen=True)
class RuleTerms:
    """A shift's breaks, and their steps times the modifiers a(X)."""

    breaks: Breaks
    modifiers: Floats  # (n, q)

    def __len__(self) -> int:
        return len(self.breaks) + len(self.breaks.steps) * self.modifiers.shape[1]

    def __call__(self, dose: Floats, rows: Ints) -> Floats:
        steps = [(dose[:, None] >= at) * self.modifiers[rows] for at in self.breaks.steps]
        return np.hstack([self.breaks(dose), *steps])

"""Integer codes that label rows, as clusters, folds, groups and fixed effects do."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd

from dmlcont.arrays import Ints


def renumber(codes: Ints) -> Ints:
    """Code the labels as 0, 1, ... in order of appearance."""
    return pd.factorize(codes)[0]


def combine(each: Sequence[Ints]) -> Ints:
    """Give each combination of labels a code. A row that lacks any of them gets -1."""
    codes = reduce(lambda a, b: renumber(a.astype(np.int64) * (int(b.max()) + 2) + b), each)
    return np.where(np.min(each, axis=0) < 0, -1, codes)


def count(codes: Ints) -> int:
    """Count the labels of codes 0, 1, ..."""
    return int(codes.max()) + 1


def is_nested(inner: Ints, outer: Ints) -> bool:
    """Say whether all the rows of each inner label share one outer label."""
    return count(combine([inner, outer])) == count(inner)

"""Labels as a factor, whose levels have one fixed order."""

import unicodedata
from numbers import Real

import numpy as np
import pandas as pd


def as_category(values: object) -> pd.Categorical:
    """Code labels with their levels in one fixed order: by value if all are numbers, else as text.

    The first level is the one left out, so its choice must not depend on the dtype.
    """
    codes, levels = pd.factorize(pd.Series(values))
    texts = [_level_text(level) for level in levels]
    ordered = sorted(set(texts))
    if pd.to_numeric(pd.Series(ordered, dtype=object), errors="coerce").notna().all():
        ordered.sort(key=float)
    return pd.Categorical.from_codes(
        np.append(pd.Index(ordered).get_indexer(texts), -1)[codes], pd.Index(ordered, dtype=object)
    )


def _level_text(level: object) -> str:
    if isinstance(level, Real):
        return repr(level if isinstance(level, int) else float(level)).removesuffix(".0")
    return unicodedata.normalize("NFKC", str(level)).strip()

"""Estimates as data frames with broom's column names."""

import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.results.intervals import p_values, pointwise_critical_value, z_scores
from dmlcont.results.quantity import Quantity


def tidy_frame(
    quantity: Quantity, values: Floats, errors: Floats, alpha: float, **more: object
) -> pd.DataFrame:
    """Lay out a row for each dose: its label, the treatments, `more`, and the inference."""
    margin = pointwise_critical_value(alpha) * errors
    z = z_scores(values, errors)
    inference = {
        "estimate": values,
        "std.error": errors,
        "statistic": z,
        "p.value": p_values(z),
        "conf.low": values - margin,
        "conf.high": values + margin,
    }
    treatments = quantity.info.treatments
    reserved = {"term", *more, *inference}
    doses: dict[str, Floats] = {}
    for name, column in zip(treatments, quantity.grid.T, strict=True):
        # Programs rely on broom's names, so a treatment called `estimate` gives way.
        if name in reserved:
            while name in {*reserved, *treatments, *doses}:
                name += "_dose"
        doses[name] = column
    return pd.DataFrame({"term": list(quantity.labels), **doses, **more, **inference}, copy=True)

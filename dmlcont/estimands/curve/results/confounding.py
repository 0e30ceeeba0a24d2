"""How far a missing covariate could move the estimates."""

from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arguments import is_number
from dmlcont.arrays import Floats
from dmlcont.estimands.curve.findings import CurveInfo
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.inference import BiasScale
from dmlcont.inference.bands import check_alpha
from dmlcont.language import say
from dmlcont.results import never_held

DEFAULT_SHARE = 0.03
LARGEST_SHARE = 0.999
NO_WIDTH = 1e-18  # a product of two shares that are rounding error


def confounding_bounds(
    view: DoseView, cf_y: Any, cf_d: Any, rho: Any, like: DoseView | None, alpha: float
) -> pd.DataFrame:
    """Return the omitted-variable bounds θ̂ ± kS of Chernozhukov et al. (2021).

    Here k = |ρ|·√(cf_y·cf_d / (1 − cf_d)), and S = √(σ²ν²). Each bound has a one-sided limit, from
    Var(θ̂) ± 2k·Cov(θ̂, S) + k²·Var(S). The robustness value is the cf_y = cf_d at which a bound is
    zero.
    """
    critical = view.distribution.quantile(check_alpha(alpha))
    view.refuse_smoothed("confounding_bounds")
    scale = _scale(view)
    if not (is_number(rho) and abs(rho) <= 1):
        raise ValueError(f"rho must be a correlation, from -1 to 1; got {rho!r}.")
    for name, share in (("cf_y", cf_y), ("cf_d", cf_d)):
        if not (is_number(share) and 0 <= share < 1):
            raise ValueError(f"{name} must be a share, at least 0 and under 1; got {share!r}.")
        if like is not None and share != DEFAULT_SHARE:
            raise ValueError(f"like sets cf_y and cf_d, so {name} cannot be given with it.")
    if like is not None:
        cf_y, cf_d = _shares_like(view, like)

    strength, values = abs(rho) * np.sqrt(cf_y * cf_d / (1 - cf_d)), view.moments.values
    bounds, limits = [], []
    for sign in (-1, 1):
        # Where the covariance is not known, it is taken to be the worst.
        unknown = np.isnan(scale.covariance) | (view.conventional and view.smooths)
        shared = np.where(unknown, view.errors * scale.error, sign * scale.covariance)
        variance = view.errors**2 + 2 * strength * shared + (strength * scale.error) ** 2
        bounds.append(values + sign * strength * scale.values)
        limits.append(bounds[-1] + sign * critical * np.sqrt(np.maximum(variance, 0)))
    lower, upper, low, high = np.clip(
        [*bounds, *limits], *((0, 1) if view.is_risk else (-np.inf, np.inf))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        # (√(q⁴ + 4q²) − q²) / 2, in a form that keeps its digits for a large q.
        robustness = 2 / (1 + np.sqrt(1 + 4 * (rho * scale.values / values) ** 2))
    frame = pd.DataFrame(
        {
            "term": list(view.labels),
            "estimate": values.copy(),
            "lower": lower,
            "upper": upper,
            "conf.low": low,
            "conf.high": high,
            "robustness": robustness,
        }
    )
    frame.attrs = {"cf_y": np.asarray(cf_y).tolist(), "cf_d": np.asarray(cf_d).tolist(), "rho": rho}
    return frame


def _scale(view: DoseView) -> BiasScale:
    info, scale = view.info, view.quantity.bias_scale
    if scale is not None:
        return scale
    if view.scale:
        raise ValueError(
            f"These {view.scale} have no confounding_bounds. Bound {say('contrast')} or "
            f"{say('average')} instead."
        )
    if view.findings.balance is None:
        raise never_held("bounds on confounding")
    if info.instruments:
        raise ValueError(
            "A fit with instruments has no bound on confounding: it allows for missing covariates "
            "already, and rests on the instruments instead."
        )
    if view.index.axes and not info.method_class.bounds_bias:
        raise ValueError(
            f"The curve of method={info.method!r} has no bound on confounding, which needs both "
            f"nuisances. Leave method out, or bound {say('average')}."
        )
    raise ValueError(
        "A local slope has no bound on confounding, as a small bias can have any slope. Bound "
        f"{say('contrast')} or {say('average')} instead."
    )


def _shares_like(long: DoseView, short: DoseView) -> tuple[Floats, Floats]:
    """Benchmark the covariates that only the long fit has.

    They have cf_y = σ²_short / σ²_long − 1 and cf_d = ν²_long / ν²_short − 1, each kept in [0, 1).
    """
    for what, ours, theirs in [
        ("kind of estimate", long.name, short.name),
        ("doses", long.labels, short.labels),
        ("number of rows", long.info.nobs, short.info.nobs),
        ("method", long.method, short.method),
    ]:
        if ours != theirs:
            raise ValueError(
                f"like must be the same estimates from a fit without some covariates, but the two "
                f"differ in their {what}: {ours!r:.80} and {theirs!r:.80}. Fit both to the same "
                f"rows and grid, and make the same call on each, such as {say('average')}."
            )
    with_them, without = _scale(long), _scale(short)
    with np.errstate(divide="ignore", invalid="ignore"):
        cf_y = np.clip(without.residual / with_them.residual - 1, 0, LARGEST_SHARE)
        cf_d = np.clip(with_them.squares / without.squares - 1, 0, LARGEST_SHARE)
    # Covariates that were left out may explain nothing. Other fits give no width by mistake.
    if not (np.any(cf_y * cf_d > NO_WIDTH) or _leaves_some_out(long.info, short.info)):
        raise ValueError(
            "like must come from a fit without some covariates, or with weaker ones, but its "
            "covariates explain as much as this fit's, so the bounds would have no width. Ask the "
            "fit with more covariates for its bounds, and give the other as like."
        )
    return cf_y, cf_d


def _leaves_some_out(long: CurveInfo, short: CurveInfo) -> bool:
    if short.n_covariates < long.n_covariates or len(short.effects) < len(long.effects):
        return True
    # An effect may have become coarser.
    return short.n_covariates == long.n_covariates and long.effects != short.effects

"""One result from fits to several imputed data sets, by Rubin's rules."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dmlcont.inference.findings import (
    Balance,
    BiasScale,
    Diagnostics,
    Estimand,
    Findings,
    Moments,
    Sensitivity,
)
from dmlcont.results.estimates import Estimates
from dmlcont.results.fit import DMLResults
from dmlcont.results.info import FitInfo
from dmlcont.results.loading import results_of
from dmlcont.results.view import View

Result = TypeVar("Result", bound=Estimates)


def pool(results: Iterable[Result]) -> Result:
    """Combine fits to multiply imputed data sets by Rubin's rules.

    The estimate is the mean of the m estimates. Its covariance is W + (1 + 1/m)B, where W is the
    mean of their covariances and B the covariance between them. The degrees of freedom are
    Barnard and Rubin's. Fits that have normal limits keep them, and need 20 imputations or more
    where much is missing.

    Parameters
    ----------
    results : iterable of DMLResults or of Estimates
        Two or more, with the same outcome, doses, covariates, weights, clusters, grid, method and
        groups.

    Returns
    -------
    DMLResults or Estimates
        Of the kind given. A dose is reliable only if it is so in every fit.
    """
    each = [] if isinstance(results, Estimates | str) else list(results)
    if len(each) < 2 or not all(isinstance(result, Estimates) for result in each):
        raise ValueError(
            "pool needs a list of two or more results of dml, one for each imputation."
        )
    views = [result._view for result in each]
    _check_alike(views)
    first, info = views[0], _info([view.info for view in views])
    findings = _findings([view.findings for view in views], first.is_fit)
    if all(isinstance(result, DMLResults) for result in each):
        return results_of(findings, info)  # type: ignore[return-value]
    estimand = _estimand([view.estimand for view in views])
    pooled = replace(first, estimand=estimand, findings=findings, info=info)
    return Estimates(pooled)  # type: ignore[return-value]


def _check_alike(views: Sequence[View]) -> None:
    all_named = all(view.info.terms is not None for view in views)  # older files name less

    def traits(view: View) -> dict[str, Any]:
        info = view.info
        if info.imputations > 1:
            raise ValueError("pool takes each imputation's own fit, not a result that is pooled.")
        return {
            "outcomes": info.outcome,
            "doses": info.treatments,
            "kinds of estimate": (view.name, view.estimand.method, view.conventional, view.is_fit),
            "smoothing": info.smoothed,
            "grids": view.labels,
            "methods": (
                info.method,
                info.correction,
                view.findings.has_arms,
                info.effects,
                info.instruments,
            ),
            "covariates": info.terms if all_named else "".join(info.formula.split()),
            "weights": (info.weighted, info.role_names.get("weights") if all_named else None),
            "clusters": (
                [count is not None for count in (info.n_clusters, info.second_clusters)],
                info.role_names.get("clusters") if all_named else None,
            ),
            "strata": info.n_strata is not None,
            "kinds of limits": info.small_sample,
            "controls or event times": info.rollout
            and (info.rollout.controls, info.rollout.events),
            "groups": (info.by, info.level, [group.level for group in info.groups]),
        }

    # Imputations may drop a few different rows, but not a fifth of the clusters.
    counts = [view.info.n_clusters for view in views if view.info.n_clusters]
    if counts and min(counts) < 0.8 * max(counts):
        raise ValueError(
            f"The results have different clusters, from {min(counts)} to {max(counts)} of them, so "
            "they cannot be pooled. Make one call."
        )
    first = traits(views[0])
    for number, view in enumerate(views[1:], 2):
        for what, theirs in traits(view).items():
            if theirs != first[what]:
                remedy = "Give every fit the same grid." if what == "grids" else "Make one call."
                raise ValueError(
                    f"Results 1 and {number} have different {what}, so they cannot be pooled: "
                    f"{first[what]!r:.100} and {theirs!r:.100}. {remedy}"
                )


def _info(each: Sequence[FitInfo]) -> FitInfo:
    # Numbers in a warning differ between imputations, so one of each kind stands for all. The fit
    # with the fewest rows goes first, as the summary gives its count.
    first, *others = sorted(each, key=lambda info: info.nobs)
    notes = {_kind(note): note for info in reversed(others) for note in info.notes}
    kinds = set(map(_kind, first.notes))
    return replace(
        each[0],
        nobs=first.nobs,
        n_dropped=max(info.n_dropped for info in each),
        outcome_r2=_mean(each, "outcome_r2"),
        notes=(*first.notes, *(note for kind, note in notes.items() if kind not in kinds)),
        binary=all(info.binary for info in each),
        imputations=len(each),
    )


def _kind(note: str) -> tuple[str, ...]:
    """Tell a warning by its first three words, without numbers or plurals."""
    return tuple(word.removesuffix("s") for word in re.findall(r"[^\W\d]\w*", note)[:3])


def _findings(each: Sequence[Findings], same_grid: bool) -> Findings:
    masses = {point.value: point for found in reversed(each) for point in found.mass_points}
    shared = replace(
        each[0],
        mass_points=tuple(masses[value] for value in sorted(masses)),
        additivity=float(np.median([found.additivity for found in each])),
        first_stage=_mean(each, "first_stage"),
        outside=_mean(each, "outside"),
    )
    if not same_grid:
        return shared
    diagnostics = [found.diagnostics for found in each]
    means = {field.name: _mean(diagnostics, field.name) for field in fields(Diagnostics)}
    means["n_local"] = np.round(means["n_local"]).astype(np.intp)
    names = [name for name in shared.estimands if all(name in one.estimands for one in each)]
    groups = zip(*(found.groups for found in each), strict=True)
    return replace(
        shared,
        estimands={name: _estimand([found.estimands[name] for found in each]) for name in names},
        absent={name: why for found in reversed(each) for name, why in found.absent.items()},
        sensitivity=_sensitivity([found.sensitivity for found in each]),
        diagnostics=Diagnostics(**(means | {"reliable": means["reliable"] == 1})),
        balance=_if_all(_balance, [found.balance for found in each]),
        groups=tuple(_findings(group, True) for group in groups),
    )


def _estimand(each: Sequence[Estimand]) -> Estimand:
    mean = partial(np.mean, axis=0)
    return replace(
        each[0],
        corrected=_moments([one.corrected for one in each]),
        conventional=_moments([one.conventional for one in each]),
        reliable=_mean(each, "reliable") == 1,
        bandwidth=_mean(each, "bandwidth"),
        bias_scale=_if_all(_bias_scale, [one.bias_scale for one in each]),
        steps=_if_all(mean, [one.steps for one in each]),
        spread=_if_all(mean, [one.spread for one in each]),
    )


def _moments(each: Sequence[Moments]) -> Moments:
    between = np.atleast_2d(np.cov([moments.values for moments in each], rowvar=False))
    between *= 1 + 1 / len(each)
    covariance, df = _mean(each, "covariance") + between, _mean(each, "df")
    # Barnard and Rubin's, where `missing` is the imputations' share in the variance.
    with np.errstate(divide="ignore", invalid="ignore"):
        missing = np.nan_to_num(np.diag(between) / np.diag(covariance))
        observed = df * (df + 1) / (df + 3) * (1 - missing)
        pooled = np.maximum(1 / (missing**2 / (len(each) - 1) + 1 / observed), np.minimum(df, 2))
    return Moments(_mean(each, "values"), covariance, np.where(np.isinf(df), np.inf, pooled))


def _sensitivity(each: Sequence[Sensitivity]) -> Sensitivity:
    within = np.mean([one.errors**2 for one in each], axis=0)
    between = np.var([one.values for one in each], axis=0, ddof=1)
    errors = np.sqrt(within + (1 + 1 / len(each)) * between)
    return Sensitivity(each[0].factors, _mean(each, "values"), errors)


def _bias_scale(each: Sequence[BiasScale]) -> BiasScale:
    return BiasScale(*(_mean(each, field.name) for field in fields(BiasScale)))


def _balance(each: Sequence[Balance]) -> Balance:
    names = tuple(name for name in each[0].names if all(name in one.names for one in each))
    rows = [np.array([one.names.index(name) for name in names], dtype=np.intp) for one in each]
    parts = (
        np.mean(
            [getattr(one, part)[..., chosen] for one, chosen in zip(each, rows, strict=True)],
            axis=0,
        )
        for part in ("explained", "before", "after")
    )
    return Balance(names, *parts)


def _mean(each: Sequence[Any], name: str) -> Any:
    mean = np.mean([getattr(one, name) for one in each], axis=0)
    return mean if mean.ndim else float(mean)


def _if_all(combine: Any, each: Sequence[Any]) -> Any:
    return None if any(one is None for one in each) else combine(each)

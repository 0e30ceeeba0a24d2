"""One result from fits to several imputed data sets, by Rubin's rules."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.errors import not_yet_given
from dmlcont.inference import Moments
from dmlcont.results.base import KINDS, Results
from dmlcont.results.estimates import Estimates, Summarised, refuse_bounds
from dmlcont.results.merging import Merger
from dmlcont.results.records import FitInfo, mean_weights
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
    each: list[Any] = [results] if isinstance(results, Summarised | str) else list(results)
    refuse_bounds("pool", each)
    if len(each) < 2 or not all(isinstance(result, Estimates) for result in each):
        raise ValueError(
            "pool needs a list of two or more results of dml, one for each imputation."
        )
    views = [result._view for result in each]
    _check_alike(views)
    first, info = views[0], _info([view.info for view in views])
    rules = _Rubin(np.ones(len(views)))
    findings = (rules.findings if first.is_fit else rules.about)([view.findings for view in views])
    if all(isinstance(result, Results) for result in each):
        return KINDS[cast(Results, each[0])._kind](findings, info)  # type: ignore[return-value]
    quantity = rules.quantity([view.quantity for view in views])
    pooled = replace(first, quantity=quantity, findings=findings, info=info)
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
            "kinds of estimate": (view.name, view.quantity.method, view.conventional, view.is_fit),
            "grids": view.labels,
            **view.pooling_traits(),
            "fixed effects or instruments": (info.effects, info.instruments),
            "covariates": info.terms if all_named else "".join(info.formula.split()),
            "weights": (info.weighted, info.role_names.get("weights") if all_named else None),
            "clusters": (
                [count is not None for count in (info.n_clusters, info.second_clusters)],
                info.role_names.get("clusters") if all_named else None,
            ),
            "strata": info.n_strata is not None,
            "kinds of limits": info.small_sample,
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
    notes = [*first.notes]
    for info in others:
        notes += not_yet_given(info.notes, notes)
    return replace(
        each[0],
        nobs=first.nobs,
        n_dropped=max(info.n_dropped for info in each),
        outcome_r2=float(np.mean([info.outcome_r2 for info in each])),
        notes=tuple(notes),
        binary=all(info.binary for info in each),
        imputations=len(each),
        pretest_weights=mean_weights([info.pretest_weights for info in each]),
    )


class _Rubin(Merger):
    """The rules of Rubin (1987) for m imputations: their mean, with the variance W + (1 + 1/m)B.

    Let λ be the share of (1 + 1/m)B in that, and ν₀ the fits' mean degrees of freedom. Those of
    Barnard and Rubin (1999) have

        1/ν = λ²/(m − 1) + (ν₀ + 3) / (ν₀(ν₀ + 1)(1 − λ)).

    Ours: ν is at least min(ν₀, 2), normal limits stay normal, and a test takes the median p-value.
    """

    def moments(self, each: Sequence[Moments]) -> Moments:
        between = np.atleast_2d(np.cov([moments.values for moments in each], rowvar=False))
        between *= 1 + 1 / len(each)
        covariance, df = self.mean(each, "covariance") + between, self.mean(each, "df")
        with np.errstate(divide="ignore", invalid="ignore"):
            missing = np.nan_to_num(np.diag(between) / np.diag(covariance))
            observed = df * (df + 1) / (df + 3) * (1 - missing)
            pooled = np.maximum(
                1 / (missing**2 / (len(each) - 1) + 1 / observed), np.minimum(df, 2)
            )
        return Moments(
            self.mean(each, "values"), covariance, np.where(np.isinf(df), np.inf, pooled)
        )

    def errors(self, values: Floats, errors: Floats) -> Floats:
        between = (1 + 1 / len(values)) * values.var(axis=0, ddof=1)
        return np.sqrt(np.mean(errors**2, axis=0) + between)

    def p_value(self, each: Sequence[float]) -> float:
        return float(np.median(each))

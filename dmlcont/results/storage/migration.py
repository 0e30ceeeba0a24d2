"""Bringing the content of older files up to date."""

from dataclasses import MISSING, fields
from typing import Any

from dmlcont.data.rollout import RolloutInfo
from dmlcont.inference.findings import (
    AVERAGE,
    AVERAGE_WORDS,
    BETWEEN,
    CURVE,
    Findings,
    no_average,
    slope_name,
)
from dmlcont.results.info import FitInfo
from dmlcont.results.storage.codec import encode


def migrate(content: Any, version: int) -> Any:
    """Take content of an older format through each later one. No number changes."""
    try:
        for step in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
            content = step(dict(content["info"]), dict(content["findings"]))
    except (KeyError, TypeError, IndexError):
        raise ValueError(f"its content is not that of format {version}") from None
    return content


def _from_format_1(info: Any, findings: Any) -> Any:
    """Add what format 2 has beside format 1, as absent."""
    curve, *slopes = (
        one | {"bias_scale": None} for one in [findings["curve"], *findings["slopes"]]
    )
    findings |= _FINDINGS | {"curve": curve, "slopes": slopes}
    return {"info": info | _INFO, "findings": findings}


def _from_format_2(info: Any, findings: Any) -> Any:
    """Gather the estimands by name, each with what was kept beside it."""
    adjusted, failure = info.pop("adjusted"), info.pop("no_average")

    def gathered(old: Any) -> Any:
        old, reliable = dict(old), old["diagnostics"]["reliable"]
        steps, spread = old.pop("steps"), old.pop("split_spread")
        found = {CURVE: _estimand(old.pop("curve"), "dose", reliable, spread=spread)}
        for j, slope in enumerate(old.pop("slopes")):
            found[slope_name(j)] = _estimand(slope, "dose", reliable, steps=[s[j] for s in steps])
        spread, strength = old.pop("average_spread"), old["first_stage"]
        if average := old.pop("average"):
            sound = adjusted and not (isinstance(strength, int | float) and strength < 10)
            reliable = [sound and value is not None for value in average["corrected"]["values"]]
            more: Any = AVERAGE_WORDS | {"bandwidth": [[]] * len(reliable), "spread": spread}
            found[AVERAGE] = _estimand(average, "treatment", reliable, **more)
        if between := old.pop("between"):
            reliable = [flag for one in old["groups"] for flag in one["diagnostics"]["reliable"]]
            found[BETWEEN] = _estimand(between, "group and dose", reliable)
        absent = {AVERAGE: no_average(failure)} if failure else {}
        return old | {
            "estimands": found,
            "absent": absent,
            "outside": None,
            "has_arms": False,
            "groups": [*map(gathered, old["groups"])],
        }

    return {"info": info | _FORMAT_3_INFO, "findings": gathered(findings)}


def _from_format_3(info: Any, findings: Any) -> Any:
    """Give what format 4 adds its default, which stands for an older fit."""
    if info["rollout"] is not None:
        info["rollout"] = _defaults(RolloutInfo) | info["rollout"]

    def completed(old: Any) -> Any:
        return _defaults(Findings) | old | {"groups": [*map(completed, old["groups"])]}

    return {"info": _defaults(FitInfo) | info, "findings": completed(findings)}


def _defaults(kind: Any) -> dict[str, Any]:
    return {f.name: encode(f.default) for f in fields(kind) if f.default is not MISSING}


def _estimand(old: Any, index: str, reliable: Any, **more: Any) -> Any:
    blank: Any = {"steps": None, "spread": None, "method": "", "note": "", "is_learnt": True}
    for form in ("corrected", "conventional"):  # their limits stay normal
        blank[form] = old[form] | {"df": ["inf"] * len(old[form]["values"])}
    return old | blank | {"index": index, "reliable": reliable} | more


_FORMAT_3_INFO: dict[str, Any] = {
    "n_strata": None,
    "small_sample": False,
    "terms": None,
    "role_names": {},
    "shared_effects": [],
    "rollout": None,
    "shards": 1,
    "smoothed": False,
}
_INFO = {
    "correction": "paper",
    "binary": False,  # so that a risk keeps the normal limits that it had
    "second_clusters": None,
    "effects": [],
    "effect_levels": [],
    "instruments": [],
    "binary_instrument": False,
    "by": "",
    "groups": [],
    "level": None,
    "adjusted": True,
    "no_average": "",
    "imputations": 1,
}
_FINDINGS: dict[str, Any] = {
    "mass_points": [],
    "average": None,
    "average_spread": None,
    "balance": None,
    "additivity": None,
    "first_stage": None,
    "groups": [],
    "between": None,
}

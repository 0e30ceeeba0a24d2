"""Bringing the content of older files up to date. Every name here is a file's, and not the code's.

A key that a later format only adds needs no step, since its default stands for an older fit.
"""

from typing import Any

from dmlcont.language import say

PARTIALLY_LINEAR = {
    "method": "Partially linear",
    "note": "Where the curve bends, it is a weighted average of slopes.",
}


def migrate(content: Any, version: int) -> Any:
    """Take content of an older format through each later one. No number changes."""
    try:
        for step in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
            content = step(dict(content["info"]), dict(content["findings"]))
    except (KeyError, TypeError, IndexError, ValueError):
        raise ValueError(f"its content is not that of format {version}") from None
    return content


def _from_format_1(info: Any, findings: Any) -> Any:
    """Add what the next step reads, as absent."""
    lacking = dict.fromkeys(["average", "average_spread", "first_stage", "between"])
    return {
        "info": info | {"adjusted": True, "no_average": ""},
        "findings": findings | lacking | {"groups": []},
    }


def _from_format_2(info: Any, findings: Any) -> Any:
    """Gather the estimates by name, each with what was kept beside it."""
    adjusted, failure = info.pop("adjusted"), info.pop("no_average")
    why = (
        f"it needs regressions on the covariates alone. {failure}\n"
        f"Name another learner for them: {say('spare learner')}."
    )

    def gathered(old: Any) -> Any:
        old, reliable = dict(old), old["diagnostics"]["reliable"]
        steps, spread = old.pop("steps"), old.pop("split_spread")
        found = {"curve": _quantity(old.pop("curve"), "dose", reliable, spread=spread)}
        for j, slope in enumerate(old.pop("slopes")):
            found[f"slope {j + 1}"] = _quantity(
                slope, "dose", reliable, steps=[each[j] for each in steps]
            )
        spread, strength = old.pop("average_spread"), old["first_stage"]
        if average := old.pop("average"):
            sound = adjusted and not (isinstance(strength, int | float) and strength < 10)
            reliable = [sound and value is not None for value in average["corrected"]["values"]]
            more: Any = PARTIALLY_LINEAR | {"bandwidth": [[]] * len(reliable), "spread": spread}
            found["average effect"] = _quantity(average, "treatment", reliable, **more)
        if between := old.pop("between"):
            reliable = [flag for one in old["groups"] for flag in one["diagnostics"]["reliable"]]
            found["groups' curves"] = _quantity(between, "group and dose", reliable)
        absent = {"average effect": why} if failure else {}
        groups = [*map(gathered, old["groups"])]
        return old | {"estimands": found, "absent": absent, "groups": groups}

    return {"info": info, "findings": gathered(findings)}


def _from_format_3(info: Any, findings: Any) -> Any:
    """Name the kind of result, make warnings records, and drop a flag that the slope implies."""

    def trimmed(old: Any) -> Any:
        kept = {name: value for name, value in dict(old).items() if name != "has_arms"}
        return kept | {"groups": [*map(trimmed, old["groups"])]}

    # Nothing but its whole text tells one of these from another.
    info["notes"] = [{"code": "saved", "problem": text, "about": text} for text in info["notes"]]
    if (panel := info.pop("rollout", None)) is None:
        return {"kind": "dose-response curve", "info": info, "findings": trimmed(findings)}
    info["rollout"] = panel
    return {"kind": "difference in differences", "info": info, "findings": trimmed(findings)}


def _quantity(old: Any, index: str, reliable: Any, **more: Any) -> Any:
    forms = {  # their limits stay normal
        form: old[form] | {"df": ["inf"] * len(old[form]["values"])}
        for form in ("corrected", "conventional")
    }
    return old | forms | {"index": index, "reliable": reliable} | more

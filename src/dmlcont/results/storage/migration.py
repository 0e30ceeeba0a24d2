"""Bringing the content of older files up to date."""

from typing import Any


def from_format_1(content: Any) -> Any:
    """Add what format 2 has beside format 1, as absent. No number changes."""
    try:
        info, findings = content["info"], content["findings"]
        effects = [
            effect | {"bias_scale": None} for effect in [findings["curve"], *findings["slopes"]]
        ]
        return content | {
            "info": info | _INFO,
            "findings": findings | _FINDINGS | {"curve": effects[0], "slopes": effects[1:]},
        }
    except (KeyError, TypeError):
        raise ValueError("its content is not that of format 1") from None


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

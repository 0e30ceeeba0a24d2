"""What the learner contributed to the average effect, in words."""

from collections.abc import Iterator

from dmlcont.inference.bends import departure
from dmlcont.results.view import View

SAME = 1e-6  # in standard errors


def contribution(view: View) -> Iterator[str]:
    """Say how much the learner counted, and why the estimate differs from least squares."""
    info, gap = view.info, departure(view.findings)
    line = "two-stage least squares" if info.instruments else "least squares"
    if gap < SAME and not info.n_covariates:
        yield f"With no covariates to adjust for, the average effect is that of {line}."
    elif gap < SAME and info.pretest_weights and not any(info.pretest_weights):
        yield (
            "The learner found no clear departure from straight lines in the covariates, so a "
            f"pre-test gave it no weight, and the average effect is that of {line}."
        )
    elif gap < SAME:
        yield f"The learner adds nothing to the average effect, which is that of {line}."
    elif info.pretest_weights:
        yield (
            f"The average effect starts from {line}. A pre-test gave the learner's predictions a "
            f"weight, from 0 to 1, of {_weights(view)}."
        )
    if gap > 1:
        bends = view.findings.bends
        why = ""
        if bends:
            why = f", mostly because the effect{'s' * (len(bends) > 1)} of {_listed([*bends])} "
            why += "bend" if len(bends) > 1 else "bends"
        yield f"The average effect is {gap:.1f} standard errors from that of {line}{why}."


def _weights(view: View) -> str:
    info = view.info
    names = [info.outcome, *info.treatments]
    parts = [f"{w:.2f} for {name}" for w, name in zip(info.pretest_weights, names, strict=False)]
    if rest := info.pretest_weights[len(names) :]:
        parts.append(f"{sum(rest) / len(rest):.2f} for {' and '.join(info.instruments)}")
    return _listed(parts)


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))

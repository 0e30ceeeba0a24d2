"""The names of a rollout's quantities, what it records of its panel, and its tests."""

from dataclasses import dataclass

import numpy as np

from dmlcont.did.data.rollout import RolloutInfo
from dmlcont.estimands.curve.findings import CurveFindings, CurveInfo
from dmlcont.inference import Distribution, combine_moments
from dmlcont.keys import key
from dmlcont.language import either
from dmlcont.results import Quantity, ShapeTest
from dmlcont.results.shape_tests import shape_test

OVERALL, EVENTS, EVENT_SLOPES = "overall effect", "event study", "event study of the slope"
PRETRENDS = "test of pre-trends"  # the level and the slope before the start, end to end
EXPOSURE = "test of the controls' own dose"  # their changes' covariances with a spline in it
EXPOSURE_BY_EVENT = "test of the controls' own dose at each event time"  # end to end
# Their shares of the test's level. Most shocks last, and the overall sum finds those best.
EXPOSURE_TESTS = {EXPOSURE: 0.8, EXPOSURE_BY_EVENT: 0.2}


@dataclass(frozen=True, kw_only=True)
class DiDInfo(CurveInfo):
    """How a rollout was fitted. Its counts are those of the whole panel."""

    rollout: RolloutInfo = key("rollout")

    def required(self, findings: CurveFindings) -> set[str]:
        by_dose = map(events_name, range(len(findings.grid)))
        return super().required(findings) | {EVENT_SLOPES, *by_dose}

    def size_of(self, quantity: Quantity, findings: CurveFindings) -> tuple[int, int]:
        if quantity.index == "event":
            return len(self.rollout.events), 1
        return super().size_of(quantity, findings)


def events_name(row: int) -> str:
    """Name the event study at a dose of the grid."""
    return f"event study of dose {row + 1}"


def exposure_p_value(findings: CurveFindings) -> float:
    """Test that the controls' changes do not follow their own dose; NaN if none has a dose.

    This is a weighted Bonferroni bound on the t tests of the spline's orthogonal terms, overall and
    at each event time. With few clusters it has more power than a Wald test, which must estimate
    their whole covariance.
    """
    bounds, total = [], 0.0
    for name, share in EXPOSURE_TESTS.items():
        if (placebo := findings.quantities.get(name)) is None:
            continue
        found = placebo.corrected
        if (used := placebo.reliable & (found.errors > 0)).any():
            p = Distribution(found.df[used]).p_values(found.values[used] / found.errors[used])
            bounds.append(p.min() * used.sum() / share)
            total += share
    return float(min(min(bounds) * total, 1)) if bounds else np.nan


def exposure_df(findings: CurveFindings) -> float:
    """Return the median degrees of freedom of the t tests in `exposure_p_value`'s first sum."""
    placebo = next(findings.quantities[n] for n in EXPOSURE_TESTS if n in findings.quantities)
    return float(np.median(placebo.corrected.df))


def pretrends_test(findings: CurveFindings, seed: int) -> ShapeTest:
    """Test by sup-t that the levels and slopes before the start are zero, where reliable."""
    before = findings.quantities.get(PRETRENDS)
    if before is None or not (known := before.corrected.errors > 0).any():
        raise ValueError(
            "A test of pre-trends needs two periods before a start and any anticipation, and this "
            "fit has estimates for none but its base period. Add earlier periods, or widen window."
        )
    # What rests on one or two units has too small an error, and would reject on its own.
    used = known & before.reliable if (known & before.reliable).any() else known
    kept = combine_moments(before.corrected, np.eye(len(used))[used])
    terms = np.zeros((used.sum(), 1))
    return shape_test(kept, before.reliable[used], terms, "no pre-trends", seed)


def event_studies_code() -> str:
    """Write the calls that give the two event studies."""
    return either(
        "fit.event_study() and fit.event_study(slope=True)",
        "event_study(fit) and event_study(fit, slope = TRUE)",
    )

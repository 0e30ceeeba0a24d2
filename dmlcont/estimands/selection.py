"""The warning that the dose changes whose outcome is missing, so that dropping them is biased."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from dmlcont import language
from dmlcont.arrays import Floats, quantiles
from dmlcont.crossfit import check_learner, check_run, cross_fit, training_sample
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.estimands.average_effect.partialling import Partialling, Residuals
from dmlcont.estimands.average_effect.partially_linear import PartiallyLinear
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.population import Population, everyone
from dmlcont.inference import wald
from dmlcont.plan.scale import choose_scale
from dmlcont.remedies import suggested_call
from dmlcont.results import p_text

LEVEL = 0.002  # low, since what the learner leaves of bent confounding adds to the false alarms
LEAST_ROWS = 20  # missing, and seen; with fewer, a robust test rejects too often
LEAST_GAP = 0.01  # in the share seen; in a vast sample, less than this may be the learner's error
# The arguments that dml_lee_bounds takes too. The last is the R package's.
SHARED = (
    *("grid", "learner", "density", "bandwidth", "kernel", "dose_scale", "density_floor", "folds"),
    *("repeats", "weights", "cluster", "strata", "small_sample", "by", "random_state", "subset"),
)


def selection_cautions(design: Design) -> Iterator[Caution]:
    """Word it, if being missing clearly depends on the dose given the covariates."""
    if design.selection is None:
        return
    try:
        if (selection := design.selection(LEAST_ROWS)) is None:
            return
        pvalue, gap = dependence_on_dose(selection)
    except (ValueError, RuntimeError) as error:  # the fit itself does not need those rows
        yield _untested(design, error)
        return
    if not (pvalue < LEVEL and gap > LEAST_GAP):
        return
    remedy = "dml_lee_bounds gives bounds that allow for that, but for one dose only, and without "
    remedy += "fixed effects or instruments."
    if not (design.effects or design.instrument_names or len(design.treatments) > 1):
        call = suggested_call("dml_lee_bounds", language.formula(design.formula), only=SHARED)
        remedy = f"For bounds that allow for that, call {call}."
    given = ", given the covariates" * bool(design.covariate_names or design.effects)
    if copies := " and ".join(term for term in design.terms if term not in selection.terms):
        given += f" other than {copies}" * bool(given)
        remedy = (
            f"The same rows are marked by {copies}, and no harm is done if that was settled before "
            f"the dose. If not, leave it out of the formula, for bounds too. {remedy}"
        )
    yield Caution.of(
        "selection",
        f"Whether {design.outcome_name} is missing depends on {' or '.join(design.treatments)}"
        f"{given} ({p_text(pvalue)}): the share that is seen differs by about "
        f"{100 * gap:.0f} percentage points between doses. Each dose then keeps other people, "
        "which can bias the estimates.",
        remedy,
        pvalue=pvalue,
        gap=gap,
    )


def _untested(design: Design, error: Exception) -> Caution:
    """Say that the test failed, since no warning would be read as its having passed."""
    return Caution.of(
        "selection_untested",
        f"If {' or '.join(design.treatments)} changes whether {design.outcome_name} is missing, "
        "the estimates can be biased. The test of that needs the dropped rows too, and could not "
        f"run: {error}",
        "Then fit again, to see whether bounds are needed.",
    )


def dependence_on_dose(selection: Design) -> tuple[float, float]:
    """Test that a 0/1 outcome does not depend on the dose; return the p-value, and the gap.

    The model is partially linear in each dose's rank and its square, so that a peak shows, and a
    skewed dose has no leverage. The gap is the range of the fitted shares, from their 5% quantile
    to their 95%. Least squares goes first, and the default learner runs only if that rejects.
    """
    if min(np.sum(selection.outcome == 0), np.sum(selection.outcome == 1)) < LEAST_ROWS:
        return np.nan, np.nan
    ranks = rankdata(selection.dose, axis=0) / len(selection.dose) - 0.5
    terms = np.hstack([ranks, ranks**2])
    design = replace(selection, dose=terms, treatments=selection.treatments * 2)
    models = check_learner(design, "auto")
    within, none = Within(design, models.starts_from_ols), terms[:, :0]
    main = np.column_stack([design.outcome, terms])
    main -= np.average(main, axis=0, weights=design.weights)
    pvalue, gap = _tested(design, Residuals(within, main[:, :1], main[:, 1:], none, none, none))
    if not (pvalue < LEVEL and design.covariate_names):
        return pvalue, gap

    run = check_run(design, models, 1, 0, 1, False)
    scale = choose_scale(design, ["linear"] * terms.shape[1], everyone(design))
    partialling = Partialling(design, None, models, training_sample(design, models, run, scale, 1))
    fitted = cross_fit(partialling.jobs, design.sampling, design.folds, run, 1)
    if fitted.failure:
        raise fitted.failure
    return _tested(design, partialling.residuals(fitted.splits[0]))


def _tested(design: Design, residuals: Residuals) -> tuple[float, float]:
    populations = [Population(design, everyone(design))]
    ((slopes, _),) = PartiallyLinear(residuals, populations, residuals.within).averages
    shares: Floats = design.dose @ np.nan_to_num(slopes.values)
    gap = np.ptp(quantiles(shares, [0.05, 0.95], design.weights))
    return wald(design.sampling, slopes)[2], float(min(gap, 1))

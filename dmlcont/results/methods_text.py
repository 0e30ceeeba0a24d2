"""Sentences on how a fit was made, for a paper's section on methods, and the works they cite."""

from collections.abc import Iterable, Iterator, Mapping

from dmlcont.inference.sampling import CLUSTER_VARIANCE
from dmlcont.results.records import FitInfo
from dmlcont.results.tables.escape import printable

WORKS = {
    "Colangelo and Lee (2023)": "Colangelo, K. and Lee, Y.-Y. (2023). Double debiased machine "
    "learning nonparametric inference with continuous treatments. Working paper.",
    "Chernozhukov et al. (2018)": "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., "
    "Hansen, C., Newey, W. and Robins, J. (2018). Double/debiased machine learning for treatment "
    "and structural parameters. The Econometrics Journal 21(1), C1–C68.",
    "Chiang et al. (2022)": "Chiang, H. D., Kato, K., Ma, Y. and Sasaki, Y. (2022). Multiway "
    "cluster robust double/debiased machine learning. Journal of Business & Economic Statistics "
    "40, 1046–1056.",
    "Bell and McCaffrey (2002)": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in "
    "standard errors for linear regression with multi-stage samples. Survey Methodology 28(2), "
    "169–181.",
    "Montiel Olea and Pflueger (2013)": "Montiel Olea, J. L. and Pflueger, C. (2013). A robust "
    "test for weak instruments. Journal of Business & Economic Statistics 31(3), 358–369.",
}
LEARNERS = {
    "auto": "forward selection among curves, steps and products, by a robust t test",
    "linear": "least squares",
    "lasso": "the lasso on polynomials",
    "series": "series regression",
    "kernel": "kernel regression",
    "forest": "a random forest",
    "boosting": "gradient-boosted trees",
    "nn": "a neural network",
    "kernel_nn": "a kernel-weighted neural network",
    "grf": "generalized random forests",
}


def with_works(sentences: Iterable[str], works: Mapping[str, str], info: FitInfo) -> str:
    """Write the paragraph, and after it the works that it cites."""
    text = " ".join(sentences)
    cited = [work for name, work in works.items() if name in text]
    software = f"The dmlcont developers. dmlcont, version {info.version}. Python package."
    return printable("\n\n".join([text, *cited, software]))


def sample_sentence(info: FitInfo) -> str:
    """End a sentence with the rows, and what is adjusted for."""
    where, count = f" with {info.group}" * bool(info.group), info.n_covariates
    terms = [f"{count} column{'s' * (count > 1)} of covariates"] if count else []
    terms += [f"fixed effects for {' and '.join(info.effects)}"] * bool(info.effects)
    adjusted = f"adjusting for {' and '.join(terms)}" if terms else "without covariates"
    return f"from {info.nobs:,} observations{where}, {adjusted}"


def learner_sentence(info: FitInfo, fits_outcome: bool = True) -> str:
    """Describe the learner and the cross-fitting."""
    folds = f"{info.folds} × {info.folds}" if info.second_clusters else str(info.folds)
    how = f"cross-fitted over {folds} folds" if info.folds > 1 else "without cross-fitting"
    how += f" and averaged over {info.repeats} random splits" * (info.repeats > 1)
    learner = LEARNERS.get(info.learner, info.learner)
    if info.learner == "auto" and not info.forward_selection:  # a result from an older release
        trees = ", with boosted trees on what it leaves of the outcome"
        learner = f"a relaxed lasso on a flexible basis{trees * fits_outcome}"
    return f"The nuisance functions are fitted by {learner}, {how} (seed {info.seed})."


def inference_sentences(info: FitInfo, has_errors: bool) -> Iterator[str]:
    """Describe the weights, the standard errors and the limits."""
    if info.weighted:
        yield "All steps use sampling weights."
    if info.second_clusters:
        yield (
            f"Standard errors are clustered two ways ({info.n_clusters} and "
            f"{info.second_clusters} clusters), following Chiang et al. (2022)."
        )
    elif has_errors:
        clustered = f"clustered ({info.n_clusters} clusters)"
        kind = clustered if info.n_clusters else "heteroskedasticity-robust"
        yield f"Standard errors are {kind}."
    if info.n_strata:
        yield f"They allow for the survey's {info.n_strata} strata."
    if info.small_sample and has_errors:
        assumed = (
            f", which assumes that a cluster's shared shock has {CLUSTER_VARIANCE:g} times the "
            "variance of a row's own"
        )
        yield (
            "We correct them for leverage, as in the CR2 estimator of Bell and McCaffrey (2002). "
            "Each estimate has t limits, whose degrees of freedom come from an approximation to "
            f"Satterthwaite's formula{assumed * bool(info.n_clusters)}."
        )
    if info.shards > 1:
        yield (
            f"We fit {info.shards} random shards of the data apart, with the bandwidth for the "
            "whole size, and average their estimates."
        )
    if info.imputations > 1:
        yield f"Estimates are pooled over {info.imputations} imputations by Rubin's rules."

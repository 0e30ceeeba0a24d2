\name{dml}
\alias{dml}
\alias{dmlcont-package}
\title{Dose-response curve of a continuous treatment}
\description{
Estimates the mean outcome at each dose by double/debiased machine learning, with bias-corrected
intervals. The terms are evaluated in R, and the estimates come from the Python package dmlcont.
}
\usage{
dml(formula, data, grid = NULL, learner = "auto", density = "auto",
    method = "auto", bandwidth = "auto", kernel = "epanechnikov",
    step = NULL, dose_scale = "auto", density_floor = 0.1, folds = NULL,
    repeats = "auto", weights = NULL, cluster = NULL, missing = "drop",
    random_state = 0, n_jobs = NULL, progress = "auto",
    correction = "local", by = NULL, instruments = NULL, subset = NULL,
    strata = NULL, small_sample = TRUE, family = "gaussian", offset = NULL)
}
\arguments{
\item{formula}{\code{y ~ t | x1 + x2}. \code{y ~ t | .} adjusts for every other column, less those
  that have another role; \code{age} still counts if the role is only \code{~I(age > 40)}.
  \code{y ~ t} is a randomised dose, and \code{y ~ t1 + t2 | x} a joint dose.
  A third part lists fixed effects, as in \code{y ~ t | x | unit + state:year}; write \code{1} for
  no covariates, and \code{unit[year]} for a trend in each unit. Terms may use the caller's variables and functions. The outcome may be a factor
  with two levels, of which the second counts as 1.}
\item{data}{A data frame, tibble or data.table; or a design from \code{survey::svydesign}, whose
  weights, first-stage clusters and strata are then used. It may have been through \code{subset},
  \code{update} or \code{calibrate}. haven's labelled columns count as their numbers,
  and SPSS's user-missing values as missing. Without \code{data}, the variables come from the
  formula's environment, as they do inside \code{with()}, and so do those that other arguments name.}
\item{grid}{The doses to report, in the units of the dose as written; never a count. By default,
  round doses between the 10\% and 90\% quantiles, and any mass points. \code{"wide"} adds doses
  in both tails, as far as the rows support an estimate, and in any gap that holds a fifth of the
  rows. For a joint dose, a data frame of points or a named list of vectors to cross.}
\item{learner}{\code{"auto"}, \code{"linear"} (least squares), \code{"lasso"}, \code{"series"},
  \code{"kernel"}, \code{"forest"},
  \code{"boosting"}, \code{"nn"}, \code{"kernel_nn"}, \code{"grf"}, or a Python object such as
  \code{reticulate::import("dmlcont.learners")$GRF(num_trees = 500)}.}
\item{density}{\code{"auto"}, \code{"multigps"}, \code{"regps"}, \code{"location_scale"},
  \code{"kernel"}, an object from the Python module \code{dmlcont.densities}, or the known density
  of the dose: an R \code{function(t, data)} that takes one dose and returns one value a row.}
\item{method}{\code{"auto"} is \code{"additive"} with fixed effects or instruments, and otherwise
  \code{"dml"}. The additive curve needs no overlap, and assumes that the dose affects everyone
  alike. The others are \code{"sdml"}, \code{"regression"} and \code{"ipw"}.}
\item{correction}{How smoothing bias is removed: \code{"local"}, or \code{"paper"} for the two
  bandwidths of Colangelo and Lee.}
\item{bandwidth}{\code{"auto"}, \code{"pointwise"}, \code{"undersmooth"}, \code{"rule_of_thumb"},
  or a number in the dose's units. For a joint dose this, \code{step} and \code{dose_scale} may be
  vectors named by treatment.}
\item{kernel}{\code{"epanechnikov"} or \code{"gaussian"}.}
\item{step}{The finite-difference step of the partial effects, in the dose's units.}
\item{dose_scale}{\code{"auto"}, \code{"linear"} or \code{"log"}: the scale on which to smooth.}
\item{density_floor}{The least density, as a share of the mean density at that dose.}
\item{folds}{A count, a label for each row, or the quoted name of a column of labels. By
  default five; with two-way clusters, three parts of each dimension.}
\item{repeats}{How many random splits to average over. \code{"auto"} takes up to six
    where rows or clusters are few, and one for given folds and for a slow learner or your own.}
\item{weights, cluster}{Sampling weights and clusters: a formula such as \code{~id}, a column's name,
  bare or quoted, or a vector. As in \code{\link{lm}}, \code{data} is searched first.
  \code{cluster = ~firm + year} clusters two ways.}
\item{strata}{A survey's strata, given as \code{cluster} is. Clusters of different strata are
  different clusters, even if their labels are the same. A warning says if they seem to be one.}
\item{small_sample}{Whether to correct the standard errors for leverage, and give each estimate t
  limits with its own degrees of freedom. \code{FALSE} is the plain sandwich, with normal limits.}
\item{by}{Up to 20 groups, such as \code{~female}, each of which gets a curve of its own.}
\item{instruments}{Instruments for one dose, such as \code{~z1 + z2}.}
\item{family}{\code{gaussian}, or \code{poisson} for a dose that multiplies the mean of a count or
  an amount. The average effect is then a change in the log of the mean.}
\item{offset}{For \code{poisson}, the log of the exposure, such as \code{~log(people)}.}
\item{subset}{The rows to use, as in \code{\link{lm}}. With strata, the other rows' sampling units stay
  in the design: see below.}
\item{missing}{\code{"drop"} incomplete rows with a warning, or \code{"raise"} an error.}
\item{random_state}{The seed. R's own seed is neither read nor changed.}
\item{n_jobs}{How many cores to use. The result does not depend on it.}
\item{progress}{\code{"auto"}, \code{TRUE} or \code{FALSE}: whether to show a progress bar.}
}
\value{
An object of class \code{dmlcont_fit}: the curve's \link[=dmlcont_estimates]{estimates}, with the
further elements \code{bandwidth_sensitivity}, a data frame of the curve at other bandwidths, and
\code{groups}, a named list with the fit of each group of \code{by}. It is
plain R data, holds no row of \code{data}, and survives \code{\link{saveRDS}}.
}
\section{Subpopulations}{
For a part of a stratified survey, use \code{subset(design, ...)} or the argument \code{subset}, and
do not delete rows beforehand. How many of a stratum's units fall in the subpopulation is random, so
the others stay in the design with a sum of zero, as in \code{survey::svyglm}. Their rows count
neither as used nor as dropped. The standard errors take no credit for calibration or for a
finite-population correction.
}
\section{Python}{
Run \code{\link{install_dmlcont}} once. Or install the Python package yourself, and set the
environment variable \env{RETICULATE_PYTHON} to that Python before the first fit.
}
\section{Conditions}{
Python's warnings arrive with class \code{dmlcont_warning}, and its errors with class
\code{dmlcont_error}. An error in the formula or the data also has class \code{dmlcont_data_error}.
}
\seealso{\code{\link{dml_did}} for a dose that starts at some date and then stays,
\code{\link{dml_shift}} and \code{\link{dml_rule}} for policies,
\code{\link{dml_lee_bounds}} for an outcome that is seen only for some,
\code{\link{average_effect}} for the questions that a fit answers,
\code{\link{plot.dmlcont_estimates}} for figures, \code{\link{compare_fits}} and \code{\link{dmlcont-tables}} for tables, and
\code{vignette("from-r", "dmlcont")}}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(age = rnorm(500))
  trial$dose <- 0.5 * trial$age + rnorm(500)
  trial$response <- trial$dose + trial$age + rnorm(500)
  dml(response ~ dose | age, trial, grid = c(-1, 0, 1))
}
}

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
    method = "dml", bandwidth = "auto", kernel = "epanechnikov",
    step = NULL, dose_scale = "auto", density_floor = 0.1, folds = 5,
    repeats = 1, weights = NULL, cluster = NULL, missing = "drop",
    random_state = 0, n_jobs = NULL, progress = "auto")
}
\arguments{
\item{formula}{\code{y ~ t | x1 + x2}. \code{y ~ t | .} adjusts for every other column, less those
  named in \code{weights}, \code{cluster} and \code{folds}. \code{y ~ t} is a randomised dose, and
  \code{y ~ t1 + t2 | x} a joint dose. Terms may use the caller's variables and functions.}
\item{data}{A data frame, tibble or data.table.}
\item{grid}{The doses to report, in the units of the dose as written; never a count. By default,
  round doses between the 10\% and 90\% quantiles. For a joint dose, a data frame of points or a
  named list of vectors to cross.}
\item{learner}{\code{"auto"}, \code{"lasso"}, \code{"series"}, \code{"kernel"}, \code{"forest"},
  \code{"boosting"}, \code{"nn"}, \code{"kernel_nn"}, \code{"grf"}, or a Python object such as
  \code{reticulate::import("dmlcont.learners")$GRF(num_trees = 500)}.}
\item{density}{\code{"auto"}, \code{"multigps"}, \code{"regps"}, \code{"location_scale"},
  \code{"kernel"}, an object from the Python module \code{dmlcont.densities}, or the known density
  of the dose: an R \code{function(t, data)} that takes one dose and returns one value a row.}
\item{method}{\code{"dml"}, \code{"sdml"}, \code{"regression"} or \code{"ipw"}.}
\item{bandwidth}{\code{"auto"}, \code{"pointwise"}, \code{"undersmooth"}, \code{"rule_of_thumb"},
  or a number in the dose's units. For a joint dose this, \code{step} and \code{dose_scale} may be
  vectors named by treatment.}
\item{kernel}{\code{"epanechnikov"} or \code{"gaussian"}.}
\item{step}{The finite-difference step of the partial effects, in the dose's units.}
\item{dose_scale}{\code{"auto"}, \code{"linear"} or \code{"log"}: the scale on which to smooth.}
\item{density_floor}{The least density, as a share of the mean density at that dose.}
\item{folds}{A count, a label for each row, or the quoted name of a column of labels.}
\item{repeats}{How many random splits to average over.}
\item{weights, cluster}{Sampling weights and clusters: a column's name, bare or quoted, or a
  vector. As in \code{\link{lm}}, \code{data} is searched first.}
\item{missing}{\code{"drop"} incomplete rows with a warning, or \code{"raise"} an error.}
\item{random_state}{The seed. R's own seed is neither read nor changed.}
\item{n_jobs}{How many cores to use. The result does not depend on it.}
\item{progress}{\code{"auto"}, \code{TRUE} or \code{FALSE}: whether to show a progress bar.}
}
\value{
An object of class \code{dmlcont_fit}: the curve's \link[=dmlcont_estimates]{estimates}, with the
further element \code{bandwidth_sensitivity}, a data frame of the curve at other bandwidths. It is
plain R data, holds no row of \code{data}, and survives \code{\link{saveRDS}}.
}
\section{Python}{
Install the Python package with \command{pip install .} in a clone of the project, or
\command{pip install ".[r]"} for the learners that run in R. Before the first fit, set the
environment variable \env{RETICULATE_PYTHON} to that Python.
}
\section{Conditions}{
Python's warnings arrive with class \code{dmlcont_warning}, and its errors with class
\code{dmlcont_error}. An error in the formula or the data also has class \code{dmlcont_data_error}.
}
\seealso{\code{\link{partial_effects}}, \code{vignette("from-r", "dmlcont")}}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(age = rnorm(500))
  trial$dose <- 0.5 * trial$age + rnorm(500)
  trial$response <- trial$dose + trial$age + rnorm(500)
  dml(response ~ dose | age, trial, grid = c(-1, 0, 1))
}
}

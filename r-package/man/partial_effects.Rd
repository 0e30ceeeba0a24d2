\name{partial_effects}
\alias{partial_effects}
\alias{dose_contrast}
\alias{test_flat}
\alias{diagnostics}
\title{Slopes, contrasts, flatness and overlap}
\description{
Further results of a fit. Nothing is fitted again, but all except \code{diagnostics} need Python.
}
\usage{
partial_effects(fit, treatment = NULL)
dose_contrast(fit, reference = NULL)
test_flat(fit)
diagnostics(fit)
}
\arguments{
\item{fit}{A result of \code{\link{dml}}.}
\item{treatment}{For a joint dose, the treatment to take the slope along; by default the first.}
\item{reference}{A dose of the grid; by default the first. For a joint dose, a named vector.}
}
\value{
\code{partial_effects} gives the curve's slope, and \code{dose_contrast} each other dose minus the
reference, both as \link[=dmlcont_estimates]{estimates}.

\code{test_flat} gives the sup-t test that the curve is constant, of class \code{htest}.

\code{diagnostics} gives a data frame with a row for each dose:
\item{n_local}{Rows inside the kernel window.}
\item{ess}{Their effective sample size.}
\item{floored}{The share of rows at the density floor.}
\item{max_weight}{The largest weight's share.}
\item{imbalance}{The largest standardised covariate imbalance after weighting.}
\item{reliable}{Whether the data can support the estimate.}
}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75))
  print(coef(partial_effects(fit)))
  print(tidy(dose_contrast(fit, reference = 0.5)))
  test_flat(fit)
}
}

\name{diagnostics}
\alias{diagnostics}
\alias{balance}
\title{Overlap and balance}
\description{Whether the rows near each dose can stand for everyone. These need no Python.}
\usage{
diagnostics(fit)
balance(fit)
}
\arguments{\item{fit}{A result of \code{\link{dml}}. \code{diagnostics} also takes one of
  \code{\link{dml_shift}}, \code{\link{dml_rule}} or \code{\link{dml_lee_bounds}}.}}
\value{
Data frames with a row for each dose. \code{balance} has a column for each of the 20 covariates that
most predict the dose: the gap between its weighted mean there and its overall mean, in standard
deviations. \code{diagnostics} has these columns:
\item{n_local}{Rows inside the kernel window.}
\item{ess}{Their effective sample size.}
\item{ess_kept}{For Lee bounds, the effective sample size after trimming.}
\item{floored}{The share of all rows that have almost no chance of the dose.}
\item{max_weight}{The largest weight's share.}
\item{imbalance}{The largest standardised covariate imbalance after weighting.}
\item{reliable}{Whether the data can support the estimate.}

For a shift or a rule there is a row for each estimate, with \code{ess}, \code{reliable} and these:
\item{moved}{The share of the rows whose dose changes.}
\item{mean_move}{For a shift, the mean change in the dose over all rows.}
\item{outside}{The share of the rows that get a dose that no similar row had.}
}
\seealso{\code{\link{plot_diagnostics}}}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500), sex = c("f", "m"))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75), learner = "lasso")
  diagnostics(fit)
}
}

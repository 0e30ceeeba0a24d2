\name{dml_shift}
\alias{dml_shift}
\title{The effect of shifts, caps and targeted changes of the dose}
\description{
Estimates what a policy that changes each row's dose would do to the mean outcome. It assumes that the
dose is as good as random given the covariates, and needs overlap only at the doses to which the policy
moves each row.
}
\usage{
dml_shift(formula, data, shifts, learner = "auto", method = "auto",
          dose_scale = "auto", folds = NULL, repeats = "auto", weights = NULL,
          cluster = NULL, strata = NULL, small_sample = TRUE, by = NULL,
          missing = "drop", random_state = 0, n_jobs = NULL,
          progress = "auto", subset = NULL, family = "gaussian",
          offset = NULL)
}
\arguments{
\item{shifts}{A formula such as \code{~ pmin(t, 9)}, a function of the rows used, or a named list of
  them. Each gives new values for the dose's column, and may not read the outcome.}
\item{method}{\code{"dml"}, or \code{"additive"} to assume that the dose affects everyone alike.
  \code{"auto"} is the second with fixed effects or \code{family = poisson}, and otherwise the first.}
\item{formula, data, learner, dose_scale, folds, repeats, weights, cluster, strata, small_sample, by, missing, random_state, n_jobs, progress, subset, family, offset}{As
  in \code{\link{dml}}, with one dose.}
}
\value{
The \link[=dmlcont_estimates]{estimates} of the mean outcome under each shift, less the mean today.
The mean is over all rows, whether they move or not. \code{\link{dose_contrast}} subtracts one named
shift from the others, and \code{\link{diagnostics}} says whether the data can support each.
\code{\link{least_squares}} gives the dose's coefficient times the mean move, except for a Poisson fit.
}
\seealso{\code{\link{dml}} for the curve, and \code{\link{dml_rule}} to learn a policy from the data}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  set.seed(1)
  trial <- data.frame(age = rnorm(1000))
  trial$dose <- 0.5 * trial$age + rnorm(1000)
  trial$response <- trial$dose + trial$age + rnorm(1000)
  policies <- list(more = ~ dose + 0.2, capped = ~ pmin(dose, 1))
  fit <- dml_shift(response ~ dose | age, trial, policies)
  print(fit)
  print(diagnostics(fit))
  tidy(dose_contrast(fit, reference = "more"))
}
}

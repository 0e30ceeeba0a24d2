\name{dml_shift}
\alias{dml_shift}
\title{The effect of shifts, caps and targeted changes of the dose}
\description{What a policy that changes each row's dose would do to the mean outcome.}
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
\item{method}{\code{"auto"}, \code{"dml"} or \code{"additive"}.}
\item{formula, data, learner, dose_scale, folds, repeats, weights, cluster, strata, small_sample, by, missing, random_state, n_jobs, progress, subset, family, offset}{As
  in \code{\link{dml}}, with one dose.}
}
\value{
The \link[=dmlcont_estimates]{estimates} of the mean outcome under each shift, less the mean today.
\code{dose_contrast}, \code{least_squares} and \code{diagnostics} take them.
}

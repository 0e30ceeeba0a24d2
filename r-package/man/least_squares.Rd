\name{least_squares}
\alias{least_squares}
\alias{anderson_rubin}
\title{Least squares, and a set that holds with a weak instrument}
\description{Two checks of the average effect. Nothing is fitted again, and the data is not needed.}
\usage{
least_squares(fit)
anderson_rubin(fit, level = 0.95)
}
\arguments{
\item{fit}{A result of \code{\link{dml}}, or one of its \code{groups}. \code{least_squares} also takes
  one of \code{\link{dml_shift}}.}
\item{level}{The confidence level.}
}
\value{
\code{least_squares} gives the \link[=dmlcont_estimates]{estimates} of the dose's coefficient by least
squares, on the same rows, terms, weights and clusters, with the usual standard errors. With
instruments it is two-stage least squares, and with \code{family = poisson} it is Poisson regression.
For a shift, it is the coefficient times the mean move.

\code{anderson_rubin} gives a confidence set for the average effect that holds however weak the
instruments are. It is a data frame of \code{conf.low} and \code{conf.high}, with a row for each piece
of the set. A limit may be infinite.
}
\seealso{\code{\link{average_effect}}}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(offer = rnorm(500), motive = rnorm(500))
  trial$dose <- trial$offer + trial$motive
  trial$response <- trial$dose + trial$motive + rnorm(500)
  fit <- dml(response ~ dose, trial, instruments = ~offer)
  print(tidy(least_squares(fit)))
  anderson_rubin(fit)
}
}

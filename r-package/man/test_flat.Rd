\name{test_flat}
\alias{test_flat}
\alias{test_linear}
\alias{test_parallel}
\alias{linear_hypothesis}
\title{Tests of a curve}
\description{
Sup-t tests that the curve is constant, that it is a straight line, or that the groups' curves differ
by constants only; and the Wald test of any linear hypotheses.
}
\usage{
test_flat(fit)
test_linear(fit)
test_parallel(fit)
linear_hypothesis(x, hypothesis, rhs = NULL)
}
\arguments{
\item{fit}{A result of \code{\link{dml}}.}
\item{x}{Any \link[=dmlcont_estimates]{estimates}.}
\item{hypothesis}{Equations in \code{names(coef(x))}, such as \code{"dose=800 - dose=400 = 2"}; or a
  matrix with a column for each estimate, or with columns named after some of them.}
\item{rhs}{The right-hand sides for a matrix; by default zero.}
}
\value{An object of class \code{htest}.}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500), sex = c("f", "m"))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75), learner = "lasso")
  print(test_linear(fit))
  linear_hypothesis(fit, "dose=0.75 - dose=0.25 = 1.5")
}
}

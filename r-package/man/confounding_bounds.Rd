\name{confounding_bounds}
\alias{confounding_bounds}
\title{What if a covariate is missing?}
\description{
Bounds the average effect, the curve or contrasts, given how strong a missing covariate could be. The
slope of a local fit, and a fit with instruments, have no bound.
}
\usage{
confounding_bounds(x, cf_y = 0.03, cf_d = 0.03, rho = 1, like = NULL, level = 0.95)
}
\arguments{
\item{x}{The \link[=dmlcont_estimates]{estimates}.}
\item{cf_y, cf_d}{The shares of the outcome's and the dose's residual variance that the missing
  covariate explains.}
\item{rho}{How closely those two effects are correlated. 1 is the worst case.}
\item{like}{The same estimates from a fit without some covariates, whose strength then sets the two
  shares.}
\item{level}{The level of each of the two one-sided limits.}
}
\value{
A data frame with the bounds \code{lower} and \code{upper}, their limits \code{conf.low} and
\code{conf.high}, and \code{robustness}, the value of both shares at which a bound reaches zero. The
shares used are its attributes \code{cf_y} and \code{cf_d}.
}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500), sex = c("f", "m"))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75), learner = "lasso")
  print(confounding_bounds(average_effect(fit)))
  plot(fit, bounds = confounding_bounds(fit, 0.1, 0.1))
}
}

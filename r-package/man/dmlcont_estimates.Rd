\name{dmlcont_estimates}
\alias{dmlcont_estimates}
\alias{print.dmlcont_estimates}
\alias{summary.dmlcont_estimates}
\alias{coef.dmlcont_estimates}
\alias{vcov.dmlcont_estimates}
\alias{nobs.dmlcont_estimates}
\alias{confint.dmlcont_estimates}
\alias{plot.dmlcont_estimates}
\alias{tidy.dmlcont_estimates}
\alias{glance.dmlcont_estimates}
\alias{tidy}
\alias{glance}
\title{Methods for a curve, its slope and its contrasts}
\description{
\code{\link{dml}}, \code{\link{partial_effects}} and \code{\link{dose_contrast}} return
bias-corrected estimates with their covariance. At the level 0.95 these methods work without Python.
}
\usage{
\method{print}{dmlcont_estimates}(x, ...)
\method{summary}{dmlcont_estimates}(object, level = 0.95, ...)
\method{coef}{dmlcont_estimates}(object, ...)
\method{vcov}{dmlcont_estimates}(object, ...)
\method{nobs}{dmlcont_estimates}(object, ...)
\method{confint}{dmlcont_estimates}(object, parm, level = 0.95, uniform = FALSE, ...)
\method{plot}{dmlcont_estimates}(x, level = 0.95, uniform = TRUE, ...)
\method{tidy}{dmlcont_estimates}(x, conf.int = TRUE, conf.level = 0.95, ...)
\method{glance}{dmlcont_estimates}(x, ...)
}
\arguments{
\item{x, object}{The estimates.}
\item{level, conf.level}{The confidence level.}
\item{parm}{The doses to report, by label or position; by default all.}
\item{uniform}{Whether to give the band that covers all the grid's doses at once. The plot of a
  joint dose leaves it out.}
\item{conf.int}{Whether to include the interval.}
\item{...}{For \code{plot}, arguments to \code{\link{plot.default}}; otherwise ignored.}
}
\details{
The element \code{conventional} holds the same estimates without bias correction, with the same
methods. \code{grid} and \code{bandwidth} are data frames of the doses and the local kernel widths.

In the plot the darker ribbon is the pointwise interval, the lighter one the uniform band, and a
hollow point a dose that is not reliable.
}
\value{
What the generics return for a regression, with a row for each dose. \code{tidy} has broom's columns
and one for each treatment. \code{glance} is one row on how the fit was made.
}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial)
  plot(fit)
  confint(fit, level = 0.9, uniform = TRUE)
}
}

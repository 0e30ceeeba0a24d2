\name{plot.dmlcont_estimates}
\alias{plot.dmlcont_estimates}
\alias{plot.dmlcont_comparison}
\alias{autoplot.dmlcont_estimates}
\alias{autoplot.dmlcont_comparison}
\alias{plot_diagnostics}
\title{Figures, in base graphics or ggplot2}
\description{
These draw a curve with its groups, a slope, contrasts, differences between groups, average effects,
or several results from \code{\link{compare_fits}}. \code{autoplot} needs \code{library(ggplot2)}.
}
\usage{
\method{plot}{dmlcont_estimates}(x, level = 0.95, uniform = TRUE, add = FALSE, bounds = NULL, ...)
\method{plot}{dmlcont_comparison}(x, level = 0.95, ...)
\method{autoplot}{dmlcont_estimates}(object, level = 0.95, uniform = TRUE, bounds = NULL, ...)
\method{autoplot}{dmlcont_comparison}(object, level = 0.95, ...)
plot_diagnostics(fit)
}
\arguments{
\item{x, object}{The estimates, or the comparison.}
\item{level}{The confidence level.}
\item{uniform}{Whether to draw the band that covers all the grid's doses at once. A figure with
  several lines leaves it out.}
\item{add}{Whether to draw on the current plot.}
\item{bounds}{What \code{\link{confounding_bounds}} returned for these estimates.}
\item{...}{For \code{plot}, \code{col}, \code{lty}, \code{lwd} and the arguments of
  \code{\link{plot.default}}.}
\item{fit}{A result of \code{\link{dml}}.}
}
\details{
The darker ribbon is the pointwise interval, and the lighter one the uniform band. A mass point
stands apart from the line, with a bar for its interval. A hollow point is an estimate that is not
reliable, and long dashes are the bounds. Contrasts show their reference at zero. An event study has
bars, a dashed line at the start, a diamond at the base period, and a legend. Only its reliable
intervals set the scale, so the others may run off the figure. A joint dose has a
line along its first treatment for each value of the others.

\code{plot_diagnostics} shows the sample size and the overlap along the grid, and the balance of the
five covariates that most predict the dose.
}
\value{\code{autoplot} returns a ggplot, which can be added to. The others return their argument.}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500), sex = c("f", "m"))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75), learner = "lasso", by = ~sex)
  plot(fit)
  if (requireNamespace("ggplot2")) ggplot2::autoplot(fit) + ggplot2::theme_bw()
}
}

\name{dmlcont_estimates}
\alias{dmlcont_estimates}
\alias{print.dmlcont_estimates}
\alias{summary.dmlcont_estimates}
\alias{coef.dmlcont_estimates}
\alias{vcov.dmlcont_estimates}
\alias{nobs.dmlcont_estimates}
\alias{df.residual.dmlcont_estimates}
\alias{confint.dmlcont_estimates}
\alias{tidy.dmlcont_estimates}
\alias{glance.dmlcont_estimates}
\alias{as.data.frame.dmlcont_estimates}
\alias{predict.dmlcont_estimates}
\alias{toLatex.dmlcont_estimates}
\alias{formula.dmlcont_fit}
\alias{update.dmlcont_fit}
\alias{tidy}
\alias{glance}
\title{The usual methods, for a curve and all estimates that come from it}
\description{
\code{\link{dml}}, \code{\link{average_effect}}, \code{\link{partial_effects}},
\code{\link{dose_contrast}} and \code{\link{group_differences}} return estimates with their
covariance. Printing them and making frames of them at the level 0.95 works without Python.
}
\usage{
\method{print}{dmlcont_estimates}(x, ...)
\method{summary}{dmlcont_estimates}(object, level = 0.95, ...)
\method{coef}{dmlcont_estimates}(object, ...)
\method{vcov}{dmlcont_estimates}(object, ...)
\method{nobs}{dmlcont_estimates}(object, ...)
\method{df.residual}{dmlcont_estimates}(object, ...)
\method{confint}{dmlcont_estimates}(object, parm, level = 0.95, uniform = FALSE, ...)
\method{tidy}{dmlcont_estimates}(x, conf.int = TRUE, conf.level = 0.95, uniform = FALSE, ...)
\method{glance}{dmlcont_estimates}(x, ...)
\method{as.data.frame}{dmlcont_estimates}(x, row.names = NULL, optional = FALSE, ...)
\method{predict}{dmlcont_estimates}(object, newdata = NULL, se.fit = FALSE,
        interval = c("none", "confidence"), level = 0.95, ...)
\method{toLatex}{dmlcont_estimates}(object, level = 0.95, ...)
\method{formula}{dmlcont_fit}(x, ...)
\method{update}{dmlcont_fit}(object, formula., ..., evaluate = TRUE)
}
\arguments{
\item{x, object}{The estimates.}
\item{level, conf.level}{The confidence level.}
\item{parm}{The doses to report, by label or position; by default all.}
\item{uniform}{Whether to give the band that covers all the grid's doses at once.}
\item{conf.int}{Whether to include the interval.}
\item{row.names, optional}{As for \code{\link{as.data.frame}}.}
\item{newdata}{A data frame with the dose, or a vector of doses; by default the grid.}
\item{se.fit, interval}{As for \code{\link{predict.lm}}.}
\item{formula.}{Changes to the formula. A dot stands for the old part in the same place, as in
  \code{. ~ . | . + x | unit}. Without a bar, \code{. ~ . + x} changes the covariates.}
\item{evaluate}{Whether to fit, or only to return the new call.}
\item{...}{For \code{update}, the arguments of \code{dml} that change. For \code{as.data.frame},
  those of \code{tidy}. Any other argument gives a warning.}
}
\details{
The element \code{conventional} holds the same estimates without bias correction, with the same
methods. \code{grid} and \code{bandwidth} are data frames of the doses and the local kernel widths.

\code{predict} gives the mean outcome if everyone got the dose, so it does not use the covariates
in \code{newdata}. If a fit has \code{by} and \code{newdata} has that column, each row gets its own
group's curve. It interpolates, and refuses a dose that is outside the grid, beside a mass point, or
between doses that are more than a bandwidth apart.

Each estimate has its own degrees of freedom, which are in the column \code{df} of \code{tidy}. The
limits and the p-values use them, also in \code{coef(summary(x))}, whose headings say z.
\code{df.residual} is the least of them, for \code{mice::pool}. There are no residuals or fitted
values, since a result holds no rows.

\code{toLatex} gives the summary, for the LaTeX package booktabs.
}
\value{
What the generics return for a regression, with a row for each dose. \code{tidy} has broom's
columns, one for each treatment, \code{reliable} and \code{df}. A dose with one of those names gets
the suffix \code{_dose}, and a group \code{_group}. \code{glance} is one row on how the fit was
made.
}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500), sex = c("f", "m"))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75), learner = "lasso")
  print(confint(fit, level = 0.9, uniform = TRUE))
  predict(fit, data.frame(dose = 0.5), interval = "confidence")
}
}

\name{partial_effects}
\alias{partial_effects}
\alias{average_effect}
\alias{smoothed}
\alias{dose_contrast}
\alias{group_differences}
\alias{best_dose}
\title{The average effect, slopes, contrasts, groups and the best dose}
\description{Further results of a fit. Nothing is fitted again, and the data is not needed.}
\usage{
average_effect(fit)
partial_effects(fit, treatment = NULL, kind = "dydx")
dose_contrast(fit, reference = NULL, ratio = FALSE)
group_differences(fit, reference = NULL, of = "curve")
smoothed(fit)
best_dose(fit, cost = 0, minimize = FALSE, level = 0.95)
}
\arguments{
\item{fit}{A result of \code{\link{dml}} or \code{\link{dml_did}}, or one of its \code{groups}.
  \code{dose_contrast} also takes one of \code{\link{dml_shift}} or \code{\link{dml_lee_bounds}}.}
\item{treatment}{For a joint dose, the treatment to take the slope along; by default the first.}
\item{reference}{The dose, group or shift to subtract; by default the first. For a joint dose, a named
  vector.}
\item{kind}{The slope \code{"dydx"}, the semi-elasticities \code{"eydx"} and \code{"dyex"}, or the
  elasticity \code{"eyex"}.}
\item{ratio}{Whether to divide by the reference. The limits, and the tests against 1, use the log.}
\item{of}{\code{"curve"}, or \code{"average"} to compare the groups' average effects.}
\item{cost}{What a unit of the dose costs, in the outcome's units. For a joint dose, a named vector.}
\item{minimize}{Whether a lower outcome is better.}
\item{level}{The confidence level.}
}
\value{
The first four give \link[=dmlcont_estimates]{estimates}. \code{average_effect} is the effect of one
more unit of the dose, as a weighted average of slopes; it needs no overlap. \code{partial_effects}
is the curve's slope, \code{dose_contrast} each other dose minus the reference, and
\code{group_differences} each other group's curve minus the reference's.

\code{smoothed} gives the whole fit again, with a smoother and more precise curve on the same grid. Its
intervals hold on average over the doses, and may miss at a sharp bend.

\code{best_dose} gives a data frame of the curve less its cost, with uniform limits. \code{best} marks
the best of the reliable doses, and \code{plausible} those that no other beats significantly.
}
\seealso{\code{\link{test_flat}}, \code{\link{confounding_bounds}}, \code{\link{diagnostics}}}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500), sex = c("f", "m"))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75), learner = "lasso", by = ~sex)
  print(average_effect(fit))
  print(tidy(dose_contrast(fit, reference = 0.5)))
  print(best_dose(fit, cost = 2))

  trial$days <- sample(5:10, 500, replace = TRUE)
  trial$visits <- rpois(500, trial$days * exp(-trial$dose))
  counts <- dml(visits ~ dose, trial, family = poisson, offset = ~ log(days), grid = c(0.25, 0.75))
  print(tidy(dose_contrast(counts, ratio = TRUE)))
  tidy(partial_effects(counts, kind = "eyex"))
}
}

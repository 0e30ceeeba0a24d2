\name{dml_did}
\alias{dml_did}
\alias{overall}
\alias{event_study}
\alias{test_pretrends}
\title{Difference in differences with a continuous dose}
\description{
Use \code{dml_did} when units get a dose at some date and then keep it. It compares each treated
unit's changes with those of untreated units, and gives the effect of each dose, the overall effect,
event studies and a test of pre-trends.
}
\usage{
dml_did(formula, data, unit, time, start = NULL, controls = "not_yet",
        window = NULL, grid = NULL, learner = "auto", density = "auto",
        method = "auto", bandwidth = "auto", kernel = "epanechnikov",
        step = NULL, dose_scale = "auto", density_floor = 0.1, folds = NULL,
        repeats = "auto", weights = NULL, cluster = NULL, strata = NULL,
        small_sample = TRUE, missing = "drop", random_state = 0,
        n_jobs = NULL, progress = "auto", correction = "local", subset = NULL,
        match_dose = FALSE, anticipation = 0, first_change = FALSE)
overall(fit)
event_study(fit, dose = NULL, slope = FALSE)
test_pretrends(fit)
}
\arguments{
\item{formula}{\code{y ~ dose | x1 + x2}, with one dose and no fixed effects. A covariate that changes
  over time takes its last value before the start.}
\item{data}{A long panel, with at most one row for each unit and period. It may be unbalanced.
  A design from \code{survey::svydesign} should have the units, or clusters of them, as its \code{ids}.}
\item{unit, time}{The columns of units and of periods, such as \code{~county} and \code{~year}. Time
  may be numbers, dates or an ordered factor, and may have gaps.}
\item{start}{The column of each unit's first period with the dose, or one period for all. Leave it out
  if the dose is 0 until it starts. A unit whose dose is 0, or whose start is missing, 0 or after the
  data, is never treated.}
\item{controls}{\code{"not_yet"} compares with all the units that are not yet treated, and
  \code{"never"} only with those that never are.}
\item{window}{The first and the last event time to use, such as \code{c(-4, 5)}. By default all.}
\item{match_dose}{Whether to compare each treated unit with controls that have the same dose, which
  is a triple difference. Use it where every unit has an exposure, and only some adopt. It needs
  \code{start}.}
\item{anticipation}{How many waves of the data before its start a unit may react. The base period
  moves back by so many, and a unit stops being a control so much earlier.}
\item{first_change}{Whether the dose steps from a level of each unit's own, as a tax does. A unit then
  starts when its dose first changes, and its dose is that step, which is negative for a step down. Its
  first level is a covariate, and its periods from a second change on are left out. It takes no
  \code{start} and no \code{match_dose}.}
\item{method}{\code{"auto"}, \code{"dml"} or \code{"additive"}.}
\item{weights, cluster, strata, folds}{As in \code{\link{dml}}, but each must keep a unit whole. The
  standard errors always allow for any dependence within a unit.}
\item{grid, learner, density, bandwidth, kernel, step, dose_scale, density_floor, repeats, small_sample, missing, random_state, n_jobs, progress, correction, subset}{As
  in \code{\link{dml}}, with \code{grid = "wide"} and \code{learner = "linear"} too.}
\item{fit}{A result of \code{dml_did}.}
\item{dose}{A dose of the fit's grid, for the event study of that dose.}
\item{slope}{Whether to give the event study of one more unit of the dose.}
}
\details{
The overall effect and the plain event study assume the usual parallel trends. Everything by dose
assumes more: that units with the same covariates and start would have changed alike under any one
dose.

Wherever controls have a dose, the fit tests whether their changes follow it. If they do, it warns,
marks its estimates as not reliable, and names \code{match_dose}. With \code{first_change}, the changes
of a unit that steps down have their sign reversed in the overall effect and the plain event study. The
summary counts every row, unit and period that is left out, with its reason.

If nobody is untreated, the effects are against the grid's first dose, \code{event_study} gives that
of the slope, and there is no overall effect.
}
\value{
\code{dml_did} returns the \link[=dmlcont_estimates]{estimates} of each dose's effect on the treated,
from their start on. It answers the same \link[=average_effect]{questions} as a result of \code{dml}.

\code{overall} gives the effect of being treated, whatever the dose. \code{event_study} gives it at
each event time, against the period before the start; \code{ggplot2::autoplot} and \code{plot} draw
that. \code{test_pretrends} is a sup-t test that the level and the slope are zero before the start.
}
\seealso{\code{\link{dmlcont-tables}} for a table beside \code{feols}}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  panel <- expand.grid(year = 2001:2006, county = 1:200)
  panel$reform <- c(2003, 2005, NA)[panel$county \%\% 3 + 1]
  panel$exposure <- runif(200, 1, 3)[panel$county]
  panel$jobs <- with(panel, exposure * (!is.na(reform) & year >= reform)) + rnorm(1200)
  fit <- dml_did(jobs ~ exposure, panel, unit = ~county, time = ~year, start = ~reform)
  print(tidy(overall(fit)))
  plot(event_study(fit))
}
}

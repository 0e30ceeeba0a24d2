\name{dml_lee_bounds}
\alias{dml_lee_bounds}
\alias{plot.dmlcont_bounds}
\title{Bounds for an outcome that is seen only for some}
\description{
The bounds of Lee (2009) on the dose-response curve of those who would be seen at every dose of the
grid. They assume what \code{\link{dml}} does, and that whoever is seen at the dose where the fewest
are would be seen at the other doses too.
}
\usage{
dml_lee_bounds(formula, data, selected = NULL, grid = NULL, learner = "auto",
               density = "auto", bandwidth = "auto", kernel = "epanechnikov",
               dose_scale = "auto", density_floor = 0.1, folds = NULL,
               repeats = "auto", weights = NULL, cluster = NULL, strata = NULL,
               small_sample = TRUE, by = NULL, instruments = NULL,
               missing = "drop", random_state = 0, n_jobs = NULL,
               progress = "auto", subset = NULL)

\method{plot}{dmlcont_bounds}(x, level = 0.95, selection = TRUE, col = NULL, ...)
}
\arguments{
\item{data}{All the rows, whether selected or not.}
\item{selected}{Whose outcome is seen, as in \code{~works} or \code{~ earnings > 0}. The formula's dot
  leaves its columns out. By default, those whose outcome is not \code{NA}. The outcome is
  evaluated on the selected rows alone.}
\item{grid}{Up to 100 doses, as in \code{\link{dml}}. It also decides whom the bounds are about.}
\item{missing}{What to do about rows with a missing value in a column other than the outcome.}
\item{instruments}{Refused, as are fixed effects and joint doses.}
\item{formula, learner, density, bandwidth, kernel, dose_scale, density_floor, folds, repeats, weights, cluster, strata, small_sample, by, random_state, n_jobs, progress, subset}{As
  in \code{\link{dml}}.}
\item{x}{A result of \code{dml_lee_bounds}, or \code{\link{dose_contrast}} of one.}
\item{level}{The confidence level.}
\item{selection}{Whether to draw the share that is seen below the bounds.}
\item{col}{The colour of the bounds, and then those of any groups.}
\item{...}{Passed to \code{plot.default}, such as \code{ylab}.}
}
\value{
\code{tidy} gives a row for each dose, with the bounds \code{lower} and \code{upper}, their interval,
and the share of those seen who are \code{trimmed}. \code{\link{dose_contrast}} bounds each dose's
effect. The element \code{selection} is a fit of the share selected, and \code{groups} has each
group's bounds. \code{summary}, \code{confint}, \code{glance}, \code{toLatex}, \code{autoplot},
\code{update}, \code{\link{diagnostics}} and \code{\link{describe_methods}} work as for a curve.
}
\seealso{\code{\link{dml}}}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  # Training raises both wages and the chance of having one.
  set.seed(1)
  people <- data.frame(training = runif(2000, 0, 10), ability = rnorm(2000))
  people$works <- people$ability + 0.1 * people$training > 0
  people$wage <- ifelse(people$works, 10 + 0.5 * people$training + people$ability, NA)
  bounds <- dml_lee_bounds(wage ~ training, people, selected = ~works, grid = c(2, 5, 8))
  print(bounds)
  plot(bounds)
  tidy(dose_contrast(bounds, reference = 2))
}
}

\name{compare_fits}
\alias{compare_fits}
\alias{pool_fits}
\alias{print.dmlcont_comparison}
\alias{tidy.dmlcont_comparison}
\alias{as.data.frame.dmlcont_comparison}
\alias{toLatex.dmlcont_comparison}
\title{Several fits: side by side, or pooled}
\description{
\code{compare_fits} makes a paper's table, with a column for each result, estimates over standard
errors, and counts and settings beneath. \code{pool_fits} combines fits to multiply imputed data by
Rubin's rules.
}
\usage{
compare_fits(...)
\method{print}{dmlcont_comparison}(x, ...)
\method{tidy}{dmlcont_comparison}(x, ...)
\method{as.data.frame}{dmlcont_comparison}(x, row.names = NULL, optional = FALSE, ...)
\method{toLatex}{dmlcont_comparison}(object, caption = NULL, label = NULL, ...)
pool_fits(fits)
}
\arguments{
\item{...}{For \code{compare_fits}, \link[=dmlcont_estimates]{estimates} or one list of them. Their
  names head the columns, and their grids may differ.}
\item{x, object}{The comparison.}
\item{row.names, optional}{As for \code{\link{as.data.frame}}.}
\item{caption, label}{With either, the table is a float. The caption is plain text.}
\item{fits}{A list of results of \code{\link{dml}}, or what \code{with()} returns for an object from
  \code{mice::mice}. They must share one \code{grid}.}
}
\details{
\code{mice::pool} takes the fits too. Give \code{dml} a \code{grid} if the dose is imputed, since mice
pools whatever doses each fit has. \code{pool_fits} also keeps the covariance between doses, so that
its result has slopes, contrasts, bands and plots.
}
\value{
\code{compare_fits} returns an object whose elements \code{text}, \code{html}, \code{latex} and
\code{csv} hold the table. \code{toLatex} gives its lines, for \code{writeLines} and the LaTeX package
booktabs. \code{pool_fits} returns a fit.
}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  trial <- data.frame(dose = runif(500), sex = c("f", "m"))
  trial$response <- 3 * trial$dose + rnorm(500)
  fit <- dml(response ~ dose, trial, grid = c(0.25, 0.5, 0.75), learner = "lasso", by = ~sex)
  table <- compare_fits(All = fit, Women = fit$groups$f, Men = fit$groups$m)
  print(table)
  writeLines(toLatex(table, caption = "The response by sex"), tempfile(fileext = ".tex"))
}
}

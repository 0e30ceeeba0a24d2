\name{dmlcont-tables}
\alias{dmlcont-tables}
\title{With modelsummary, and in place of marginaleffects}
\description{
\code{modelsummary} takes any \link[=dmlcont_estimates]{estimates}. Give it
\code{average_effect(fit)} for a row that lines up with the dose's coefficient in other models.
}
\details{
The rows under the estimates give the observations, the clusters and the fixed effects as they do for
fixest. An estimate that is not reliable gets a dagger and no stars, and one of those rows explains the
dagger. Its term keeps its name, for \code{coef_map}. \code{modelplot} and \code{fmt_term} leave no
place for the dagger, so check the column \code{reliable} of \code{tidy} when you use them.

A result holds no rows, so the verbs of marginaleffects do not take it. These give the same answers.

\tabular{ll}{
\strong{In marginaleffects} \tab \strong{Here} \cr
\code{avg_predictions(m, variables = "t")} \tab \code{fit}, or \code{predict(fit, doses)} \cr
\code{avg_slopes(m, variables = "t")} \tab \code{average_effect(fit)}, a weighted mean of slopes \cr
\code{avg_slopes(m, by = "t")} \tab \code{partial_effects(fit)} \cr
\code{avg_comparisons(m, variables = list(t = c(a, b)))} \tab \code{dose_contrast(fit, a)} \cr
\code{avg_slopes(m, by = "g")} \tab \code{lapply(fit$groups, average_effect)}, with \code{by = ~g} \cr
\code{hypotheses(m, ...)} \tab \code{linear_hypothesis(fit, ...)} \cr
\code{plot_predictions}, \code{plot_slopes} \tab \code{autoplot(fit)}, \code{autoplot(partial_effects(fit))}
}
}
\seealso{\code{\link{compare_fits}}, for a table of several fits with their curves}
\examples{
tables <- requireNamespace("modelsummary") && requireNamespace("fixest")
if (tables && reticulate::py_module_available("dmlcont")) {
  panel <- expand.grid(year = 2001:2006, state = 1:100)
  panel$tax <- rnorm(600) + panel$state / 50
  panel$sales <- -0.5 * panel$tax + panel$state / 20 + rnorm(600)
  models <- list(
    OLS = fixest::feols(sales ~ tax | state + year, panel, cluster = ~state),
    DML = average_effect(dml(sales ~ tax | 1 | state + year, panel, cluster = ~state))
  )
  modelsummary::modelsummary(models, gof_omit = "R2|IC|RMSE", output = "data.frame")
}
}

\name{dml_rule}
\alias{dml_rule}
\alias{rule_leaves}
\alias{predict.dmlcont_rule}
\alias{plot.dmlcont_rule}
\title{Who should get how much}
\description{
Learns a small policy tree that assigns a dose to each row, and estimates what that gains. The gains
are valued on rows that had no part in choosing the rule, and the rule that is shown is grown on all
the rows. No leaf gets a dose that rows like its own never had. The dose is assumed to be as good as
random given the covariates.
}
\usage{
dml_rule(formula, data, on = NULL, depth = 2, grid = NULL, cost = 0,
         minimize = FALSE, budget = NULL, learner = "auto",
         dose_scale = "auto", folds = NULL, repeats = "auto", weights = NULL,
         cluster = NULL, strata = NULL, small_sample = TRUE,
         instruments = NULL, missing = "drop", random_state = 0,
         n_jobs = NULL, progress = "auto", subset = NULL)

rule_leaves(rule)

\method{predict}{dmlcont_rule}(object, newdata, ...)

\method{plot}{dmlcont_rule}(x, col = "#d2e4f0", cex = 0.8, main = x$verdict, ...)
}
\arguments{
\item{on}{The plain columns that the rule may ask about, as in \code{~ age + region}. By default, all
  those of the covariates.}
\item{depth}{The most questions that it asks of a row, from 1 to 4.}
\item{grid}{The doses that it may give. By default, those of \code{\link{dml}} and the budget.}
\item{cost}{What a unit of the dose costs, in the outcome's units. It is always subtracted.}
\item{minimize}{Whether a lower outcome is better. A gain is then a fall.}
\item{budget}{The largest mean dose, in the units of the dose as the formula has it.}
\item{instruments}{Refused, as are fixed effects: both assume that the dose affects everyone alike.}
\item{formula, data, learner, dose_scale, folds, repeats, weights, cluster, strata, small_sample, missing, random_state, n_jobs, progress, subset}{As
  in \code{\link{dml}}, with one dose.}
\item{rule, object, x}{A result of \code{dml_rule}.}
\item{newdata}{A data frame with the columns that the rule asks about.}
\item{col, cex, main}{The colour of the leaves, the size of their text, and the title.}
\item{...}{Not used.}
}
\value{
\code{dml_rule} gives the \link[=dmlcont_estimates]{estimates} of the gains over today and over the
best single dose. \code{rule_leaves} gives a data frame of each leaf's condition, share and dose.
\code{predict} gives each row's dose, which is \code{NA} where a question meets a missing value or a
new label. \code{plot} draws the tree.
}
\seealso{\code{\link{best_dose}} for one dose for everyone, and \code{\link{dml_shift}} for a policy that you
specify}
\examples{
if (reticulate::py_module_available("dmlcont")) {
  # A higher dose helps the old and harms the young.
  set.seed(1)
  trial <- data.frame(age = runif(1000, 20, 60), dose = runif(1000, 0, 10))
  trial$response <- trial$dose * (trial$age - 40) / 20 + rnorm(1000)
  rule <- dml_rule(response ~ dose | age, trial, on = ~age, depth = 1, grid = c(2, 5, 8))
  print(rule)
  print(rule_leaves(rule))
  plot(rule)
  predict(rule, data.frame(age = c(25, 55)))
}
}

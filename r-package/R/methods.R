# R's usual generics, for all estimates.

print.dmlcont_estimates <- function(x, ...) {
  print(summary(x, ...))
  invisible(x)
}

summary.dmlcont_estimates <- function(object, level = 0.95, ...) {
  warn_unused(...)
  object <- at_level(object, level)
  columns <- object$table[c("estimate", "std.error", "statistic", "p.value")]
  coefficients <- as.matrix(columns)
  dimnames(coefficients) <- list(
    object$table$term, c("Estimate", "Std. Error", "z value", "Pr(>|z|)")
  )
  structure(list(text = object$text, coefficients = coefficients), class = "dmlcont_summary")
}

print.dmlcont_summary <- function(x, ...) {
  warn_unused(...)
  writeLines(x$text)
  invisible(x)
}

coef.dmlcont_estimates <- function(object, ...) {
  warn_unused(..., harmless = "complete")
  stats::setNames(object$table$estimate, object$table$term)
}

vcov.dmlcont_estimates <- function(object, ...) {
  warn_unused(..., harmless = "complete")
  object$covariance
}

nobs.dmlcont_estimates <- function(object, ...) {
  warn_unused(..., harmless = "use.fallback")
  object$glance$nobs
}

# mice takes one number for all the estimates. Without it, it would count the residuals.
df.residual.dmlcont_estimates <- function(object, ...) {
  warn_unused(...)
  table <- tidy(object)
  reliable <- reliable_rows(object, table)
  used <- !is.na(table$std.error) & (reliable | !any(reliable))
  min(table[["df"]][used], Inf)
}

residuals.dmlcont_estimates <- function(object, ...) {
  abort(
    "A result holds no row of the data, so it has no residuals or fitted values. predict() gives ",
    "the mean outcome if everyone got a dose, and diagnostics() how well the data support that."
  )
}

fitted.dmlcont_estimates <- residuals.dmlcont_estimates

confint.dmlcont_estimates <- function(object, parm, level = 0.95, uniform = FALSE, ...) {
  warn_unused(...)
  limits <- as.matrix(tidy(object, conf.level = level, uniform = uniform)[limit_names])
  percent <- format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 4)
  dimnames(limits) <- list(object$table$term, paste(percent, "%"))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

limit_names <- c("conf.low", "conf.high")

# The names with dots are broom's, which modelsummary passes. mice passes the harmless ones.
tidy.dmlcont_estimates <- function(x, conf.int = TRUE, conf.level = 0.95, uniform = FALSE, ...) { # nolint
  off <- if (isFALSE(list(...)$exponentiate)) "exponentiate"
  warn_unused(..., harmless = c("effects", "parametric", off))
  x <- at_level(x, conf.level)
  table <- x$table
  if (uniform) table[limit_names] <- x$uniform
  if (conf.int) table else table[setdiff(names(table), limit_names)]
}

glance.dmlcont_estimates <- function(x, ...) {
  warn_unused(...)
  x$glance
}

as.data.frame.dmlcont_estimates <- function(x, row.names = NULL, optional = FALSE, ...) { # nolint
  passed <- list(...)
  passed$stringsAsFactors <- NULL # nolint
  as.data.frame(do.call(tidy, c(list(x), passed)), row.names = row.names, optional = optional)
}

toLatex.dmlcont_estimates <- function(object, level = 0.95, ...) {
  warn_unused(...)
  as_latex(call_python("latex", recipe(object), alpha_of(level)))
}

print.dmlcont_estimates <- function(x, ...) {
  print(summary(x))
  invisible(x)
}

summary.dmlcont_estimates <- function(object, level = 0.95, ...) {
  object <- at_level(object, level)
  columns <- object$table[c("estimate", "std.error", "statistic", "p.value")]
  coefficients <- as.matrix(columns)
  dimnames(coefficients) <- list(
    object$table$term, c("Estimate", "Std. Error", "z value", "Pr(>|z|)")
  )
  structure(list(text = object$text, coefficients = coefficients), class = "dmlcont_summary")
}

print.dmlcont_summary <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

coef.dmlcont_estimates <- function(object, ...) {
  stats::setNames(object$table$estimate, object$table$term)
}

vcov.dmlcont_estimates <- function(object, ...) {
  object$covariance
}

nobs.dmlcont_estimates <- function(object, ...) {
  object$glance$nobs
}

confint.dmlcont_estimates <- function(object, parm, level = 0.95, uniform = FALSE, ...) {
  object <- at_level(object, level)
  limits <- as.matrix(if (uniform) object$uniform else object$table[c("conf.low", "conf.high")])
  percent <- format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 4)
  dimnames(limits) <- list(object$table$term, paste(percent, "%"))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

# The names with dots are broom's, which modelsummary passes.
tidy.dmlcont_estimates <- function(x, conf.int = TRUE, conf.level = 0.95, ...) { # nolint
  table <- at_level(x, conf.level)$table
  if (conf.int) table else table[setdiff(names(table), c("conf.low", "conf.high"))]
}

glance.dmlcont_estimates <- function(x, ...) {
  x$glance
}

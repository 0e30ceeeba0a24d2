# Results are lists of plain R data. Beside its tables, each holds the text of the saved Python
# fit and the steps from that fit to itself, so Python can answer a new question in any session.

new_estimates <- function(reply, source, glance) {
  table <- unpack_frame(reply$table)
  terms <- table$term
  estimates <- list(
    table = table,
    covariance = matrix(unlist(reply$covariance), nrow(table), dimnames = list(terms, terms)),
    uniform = unpack_frame(reply$uniform, terms),
    grid = unpack_frame(reply$grid, terms),
    bandwidth = unpack_frame(reply$bandwidth, terms),
    text = reply$text,
    glance = glance,
    source = source
  )
  estimates$covariance[is.nan(estimates$covariance)] <- NA
  if (!is.null(reply$conventional)) {
    source$view$conventional <- TRUE
    estimates$conventional <- new_estimates(reply$conventional, source, glance)
  }
  structure(estimates, class = "dmlcont_estimates")
}

new_fit <- function(reply, formula) {
  diagnostics <- unpack_frame(reply$diagnostics, reply$curve$table$term)
  source <- list(
    saved = reply$saved,
    view = list(kind = "curve"),
    outcome = deparse1(formula[[2]]),
    unreliable = rownames(diagnostics)[!diagnostics$reliable]
  )
  fit <- new_estimates(reply$curve, source, unpack_frame(reply$glance))
  # A formula would carry its environment, and with it the user's data, into saveRDS().
  fit$formula <- deparse1(formula)
  fit$diagnostics <- diagnostics
  fit$bandwidth_sensitivity <- unpack_frame(reply$sensitivity)
  class(fit) <- c("dmlcont_fit", class(fit))
  fit
}

derive <- function(fit, view) {
  source <- fit$source
  source$view <- view
  new_estimates(call_python("describe", source$saved, view, 0.05), source, fit$glance)
}

at_level <- function(x, level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    abort("The level must be a number between 0 and 1, such as 0.95.")
  }
  if (level == 0.95) {
    return(x)
  }
  reply <- call_python("describe", x$source$saved, x$source$view, 1 - level)
  new_estimates(reply, x$source, x$glance)
}

check_fit <- function(fit) {
  if (!inherits(fit, "dmlcont_fit")) {
    abort("fit must be a result of dml(); got an object of class ", class(fit)[1], ".")
  }
}

partial_effects <- function(fit, treatment = NULL) {
  check_fit(fit)
  derive(fit, list(kind = "slope", treatment = treatment))
}

dose_contrast <- function(fit, reference = NULL) {
  check_fit(fit)
  derive(fit, list(kind = "contrast", reference = by_treatment(reference, names(fit$grid))))
}

test_flat <- function(fit) {
  check_fit(fit)
  test <- call_python("test_flat", fit$source$saved)
  structure(
    list(
      statistic = c("sup-t" = test$statistic),
      p.value = test$pvalue,
      method = "Test that the dose-response curve is flat",
      data.name = fit$formula
    ),
    class = "htest"
  )
}

diagnostics <- function(fit) {
  check_fit(fit)
  fit$diagnostics
}

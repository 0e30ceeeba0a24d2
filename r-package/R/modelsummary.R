# Tables by modelsummary. These methods are registered only when it is loaded.

dagger <- "\u2020"

# modelsummary asks the package parameters first. A dose that is not reliable has no p-value to
# earn stars with.
model_parameters.dmlcont_estimates <- function(model, ci = 0.95, ...) { # nolint
  table <- tidy(model, conf.level = if (is.null(ci)) 0.95 else ci)
  flagged <- is_flagged(model, table)
  parameters <- data.frame(
    Parameter = table$term, Coefficient = table$estimate, SE = table$std.error,
    CI_low = table$conf.low, CI_high = table$conf.high,
    Statistic = table$statistic, p = ifelse(flagged, NA, table$p.value), reliable = !flagged
  )
  structure(parameters, class = c("dmlcont_parameters", "data.frame"))
}

is_flagged <- function(x, table = tidy(x)) {
  !reliable_rows(x, table) & !is.na(table$estimate)
}

# modelsummary renames the columns with this, which would drop the class.
standardize_names.dmlcont_parameters <- function(data, ...) { # nolint
  structure(insight::standardize_names(as.data.frame(data), ...), class = class(data))
}

# modelsummary has no place for a mark, and needs numbers until it has applied the user's format.
# So the dagger joins an estimate when that turns into text. It moves to the end again after each
# step, which keeps it outside LaTeX's \num{}.
`[[<-.dmlcont_parameters` <- function(x, i, ..., value) { # nolint
  if (identical(i, "estimate") && is.character(value) && "reliable" %in% names(x)) {
    marks <- ifelse(as.logical(x[["reliable"]]), "", dagger)
    value <- paste0(gsub(dagger, "", value, fixed = TRUE), marks)
  }
  NextMethod()
}

# The rows under the estimates, named as they are for fixest. A row that is NA is left out.
glance_custom.dmlcont_estimates <- function(x, ...) { # nolint
  about <- x$glance
  rows <- lapply(about[names(about) != "nobs"], function(value) NA)
  rows$vcov.type <- errors_type(x)
  effects <- unlist(strsplit(c(about$fixed_effects, ""), ", (?![^[]*])", perl = TRUE))
  for (name in unique(c(sub("[[].*", "", effects), effects))) {
    rows[[paste("FE:", gsub(":", "^", name, fixed = TRUE))]] <- "X"
  }
  if (isTRUE(about$weighted)) rows$Weights <- "X"
  if (isTRUE(about$first_stage_f > 0)) rows[["First-stage F"]] <- round(about$first_stage_f, 1)
  rows[["Treated units"]] <- if (!is.null(about$n_treated)) format(about$n_treated)
  rows$nimp <- if (isTRUE(about$imputations > 1)) about$imputations
  if (any(is_flagged(x))) rows[[dagger]] <- "Not reliable"
  list2DF(Filter(Negate(is.null), rows))
}

errors_type <- function(x) {
  if (is.na(x$glance$n_clusters)) {
    return("Heteroskedasticity-robust")
  }
  named <- length(x$source$clusters) > 0 && !startsWith(x$source$clusters[1], "(")
  if (named) paste("by:", paste(x$source$clusters, collapse = " & ")) else "Clustered"
}

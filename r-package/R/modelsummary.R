# Tables by modelsummary. These methods are registered only when it is loaded.

# modelsummary asks the package parameters first. A dose that is not reliable gets a dagger, and no
# p-value to earn stars with.
model_parameters.dmlcont_estimates <- function(model, ci = 0.95, ...) { # nolint
  table <- tidy(model, conf.level = if (is.null(ci)) 0.95 else ci)
  flagged <- !reliable_rows(model, table) & !is.na(table$estimate)
  data.frame(
    Parameter = paste0(table$term, ifelse(flagged, "\u2020", "")),
    Coefficient = table$estimate, SE = table$std.error,
    CI_low = table$conf.low, CI_high = table$conf.high,
    Statistic = table$statistic, p = ifelse(flagged, NA, table$p.value)
  )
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
  data.frame(rows, check.names = FALSE)
}

errors_type <- function(x) {
  if (is.na(x$glance$n_clusters)) {
    return("Heteroskedasticity-robust")
  }
  named <- length(x$source$clusters) > 0 && !startsWith(x$source$clusters[1], "(")
  if (named) paste("by:", paste(x$source$clusters, collapse = " & ")) else "Clustered"
}

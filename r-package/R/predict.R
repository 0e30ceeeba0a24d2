# The estimates at other doses, in the shapes of predict.lm().

predict.dmlcont_estimates <- function(object, newdata = NULL, se.fit = FALSE, # nolint
                                      interval = c("none", "confidence"), level = 0.95, ...) {
  warn_unused(...)
  interval <- match.arg(interval)
  if (!is.null(newdata) && is_event_study(object)) {
    abort("An event study has no doses. Call predict() on the fit, or on its slope.")
  }
  if (is.null(newdata)) {
    table <- at_level(object, level)$table
    rownames(table) <- table$term
  } else {
    table <- predict_rows(object, as_doses(newdata, object), level)
  }
  fit <- stats::setNames(table$estimate, rownames(table))
  if (interval == "confidence") fit <- cbind(fit, lwr = table$conf.low, upr = table$conf.high)
  if (se.fit) list(fit = fit, se.fit = stats::setNames(table$std.error, rownames(table))) else fit
}

as_doses <- function(newdata, object) {
  treatments <- names(object$grid)
  if (!is.list(newdata)) newdata <- stats::setNames(list(newdata), treatments[1])
  newdata <- as.data.frame(newdata, optional = TRUE)
  formula <- c(object$source$formula, object$formula)
  if (!all(treatments %in% names(newdata)) && length(formula) > 0) {
    dose <- list_terms(split_formula(str2lang(formula[1]))$dose, newdata)
    variables <- dose$variables[unlist(dose$terms)]
    if (all(vapply(variables, function(v) any(all.vars(v) %in% names(newdata)), NA))) {
      newdata[treatments] <- Map(dose_of_rows, variables, treatments, list(newdata))
    }
  }
  for (name in setdiff(treatments, names(newdata))) bad_data("newdata has no column ", name, ".")
  newdata
}

# A term such as scale(t) would mean something else on these rows, and so changes with more rows.
dose_of_rows <- function(variable, name, newdata) {
  stretched <- function(x) c(x, 2 * abs(x) + 1, 3 * abs(x) + 2, x - abs(x) / 2 - 0.1)
  more <- lapply(newdata, function(x) if (is.numeric(x)) stretched(x) else rep(x, 4))
  alone <- as.vector(eval(variable, newdata, globalenv()))
  among <- suppressWarnings(as.vector(eval(variable, more, globalenv())))
  if (!isTRUE(all.equal(alone, among[seq_along(alone)]))) {
    abort("The dose depends on all the rows, so give newdata a column called ", name)
  }
  alone
}

# One row for each of newdata's, from its own group's curve if it names one.
predict_rows <- function(object, newdata, level) {
  if (object$source$view$kind == "difference") {
    abort("Differences have a curve for each group. Predict from each of fit$groups.")
  }
  columns <- c("estimate", "std.error", "conf.low", "conf.high")
  table <- as.data.frame(matrix(NA_real_, nrow(newdata), 4, dimnames = list(NULL, columns)))
  rownames(table) <- rownames(newdata)
  doses <- newdata[names(object$grid)]
  by_group <- length(object$groups) > 0 && object$glance$by %in% names(newdata)
  curves <- if (by_group) object$groups else list(all = object)
  members <- if (by_group) as.character(named_levels(newdata[[object$glance$by]])) else "all"
  for (name in setdiff(members, c(names(curves), NA))) abort("The fit has no group ", name, ".")
  for (name in names(curves)) {
    rows <- which(members %in% name & stats::complete.cases(doses))
    if (length(rows) > 0) {
      grid <- pack_grid(doses[rows, , drop = FALSE], names(doses))$doses
      found <- call_python("predict", recipe(curves[[name]]), grid, alpha_of(level))
      table[rows, ] <- unpack_frame(found)[columns]
    }
  }
  table
}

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
    about = reply$about,
    source = source
  )
  estimates$covariance[is.nan(estimates$covariance)] <- NA
  if (!is.null(reply$conventional)) {
    source$view$conventional <- TRUE
    estimates$conventional <- new_estimates(reply$conventional, source, glance)
  }
  structure(estimates, class = "dmlcont_estimates")
}

new_fit <- function(reply, formula, clusters = NULL) {
  diagnostics <- unpack_frame(reply$diagnostics, reply$curve$table$term)
  # A formula would carry its environment, and with it the user's data, into saveRDS().
  source <- list(
    saved = reply$saved,
    view = list(kind = "curve"),
    formula = formula,
    clusters = clusters,
    outcome = deparse1(str2lang(formula)[[2]]),
    unreliable = rownames(diagnostics)[!diagnostics$reliable],
    mass_points = unlist(reply$curve$grid[[1]])[is.na(unlist(reply$curve$bandwidth[[1]]))]
  )
  fit <- new_estimates(reply$curve, source, unpack_frame(reply$glance))
  fit$formula <- formula
  fit$diagnostics <- diagnostics
  if (!is.null(reply$balance)) fit$balance <- unpack_frame(reply$balance, rownames(diagnostics))
  if (!is.null(reply$sensitivity)) fit$bandwidth_sensitivity <- unpack_frame(reply$sensitivity)
  if (length(reply$groups) > 0) {
    fit$groups <- lapply(reply$groups, new_fit, formula, clusters)
    names(fit$groups) <- vapply(fit$groups, function(group) as.character(group$table[[2]][1]), "")
  }
  class(fit) <- c(if (reply$is_did) "dmlcont_did", "dmlcont_fit", class(fit))
  if (reply$is_shift) class(fit) <- c("dmlcont_shift", class(fit))
  if (!is.null(reply$rule)) fit <- with_rule(fit, reply$rule)
  fit
}

derive <- function(x, view, level = 0.95) {
  source <- x$source
  source$view <- view
  new_estimates(call_python("describe", source$saved, view, alpha_of(level)), source, x$glance)
}

alpha_of <- function(level) {
  if (!is.numeric(level) || length(level) != 1 || !isTRUE(level > 0 && level < 1)) {
    abort("The level must be a number between 0 and 1, such as 0.95.")
  }
  round(1 - level, 15)
}

at_level <- function(x, level) {
  if (alpha_of(level) != 0.05) {
    return(derive(x, x$source$view, level))
  }
  names(x$table) <- current_names(names(x$table), names(x$grid))
  x
}

# In the tables that earlier releases saved, a dose or a group called df or reliable kept its name,
# and ours gave way. The columns before the estimate are those that say what a row is.
current_names <- function(columns, doses) {
  naming <- seq_along(columns) < match("estimate", columns)
  for (name in intersect(columns[naming], c("reliable", "df"))) {
    suffix <- if (name %in% doses) "_dose" else "_group"
    free <- paste0(name, suffix)
    while (free %in% columns) free <- paste0(free, suffix)
    columns[columns == name] <- free
    columns[!naming & sub("_+$", "", columns) == name] <- name
  }
  columns
}

# What Python needs in order to rebuild some estimates.
recipe <- function(x) {
  if (!inherits(x, c("dmlcont_estimates", "dmlcont_bounds"))) {
    abort("Expected a result of dml(), or estimates from one; got a ", class(x)[1], ".")
  }
  x$source[c("saved", "view")]
}

check_fit <- function(fit, or_bounds = FALSE) {
  if (inherits(fit, "dmlcont_bounds_fit")) {
    if (!or_bounds) {
      abort("This needs a curve, and not the bounds of dml_lee_bounds(). See its help page.")
    }
  } else if (!inherits(fit, "dmlcont_fit")) {
    abort("fit must be a result of dml(); got an object of class ", class(fit)[1], ".")
  }
}

check_did <- function(fit) {
  if (!inherits(fit, "dmlcont_did")) {
    abort("fit must be a result of dml_did(); got an object of class ", class(fit)[1], ".")
  }
}

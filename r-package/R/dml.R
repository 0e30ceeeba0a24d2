dml <- function(formula, data, grid = NULL, learner = "auto", density = "auto", method = "auto",
                bandwidth = "auto", kernel = "epanechnikov", step = NULL, dose_scale = "auto",
                density_floor = 0.1, folds = NULL, repeats = "auto", weights = NULL, cluster = NULL,
                missing = "drop", random_state = 0, n_jobs = NULL, progress = "auto",
                correction = "local", by = NULL, instruments = NULL, subset = NULL,
                strata = NULL, small_sample = TRUE) {
  caller <- parent.frame()
  formula <- stats::as.formula(formula, env = caller)
  parts <- split_formula(formula)
  given <- if (base::missing(data)) data_from(formula) else as_frame(data)
  data <- without_labels(given, formula)
  rows <- rows_of(data_first(substitute(subset), subset, data, caller, by_name = FALSE), data)
  attr(data, "rows_used") <- rows

  roles <- list(
    weights = data_first(substitute(weights), weights, data, caller),
    cluster = data_first(substitute(cluster), cluster, data, caller),
    strata = data_first(substitute(strata), strata, data, caller),
    by = data_first(substitute(by), by, data, caller),
    instruments = data_first(substitute(instruments), instruments, data, caller),
    folds = if (!is.numeric(folds) || length(folds) != 1) folds
  )
  roles <- Filter(Negate(is.null), roles)
  by_row <- Map(role_columns, roles, names(roles), MoreArgs = list(data = data))
  sources <- lapply(by_row, attr, "sources")
  check_instruments(sources$instruments, parts)
  design <- evaluate_formula(parts, environment(formula), data, reserved = unlist(sources))
  columns <- join_columns(design$columns, by_row)

  options <- c(
    list(
      learner = learner, density = density, method = method, correction = correction,
      kernel = kernel, density_floor = density_floor, folds = folds, repeats = repeats,
      missing = missing, random_state = random_state, n_jobs = n_jobs, progress = progress,
      small_sample = small_sample
    ),
    lapply(
      list(bandwidth = bandwidth, step = step, dose_scale = dose_scale),
      by_treatment, design$treatments
    )
  )
  options[names(by_row)] <- lapply(by_row, names)
  known <- NULL
  if (is.function(density) && !inherits(density, "python.builtin.object")) {
    options$density <- NULL
    known <- function(dose, used) {
      dose <- unlist(dose)
      if (length(dose) > 1) names(dose) <- design$treatments
      as.list(as.double(density(dose, given[rows[unlist(used)], , drop = FALSE])))
    }
  }

  packed <- unname(Map(pack_column, lapply(columns, `[`, rows), names(columns)))
  grid <- pack_grid(grid, design$treatments)
  fit <- new_fit(call_python("fit", design$text, packed, grid, known, options), deparse1(formula))
  fit$call <- without_data(match.call(), formula, nrow(data))
  fit
}

# The call, for update(). What do.call() has put into it may be rows, which a result never holds.
without_data <- function(call, formula, n_rows) {
  call[[1]] <- quote(dmlcont::dml)
  call$formula <- formula
  for (name in names(call)[-1]) {
    value <- call[[name]]
    small <- is.null(value) || (is.atomic(value) && length(value) != n_rows)
    if (inherits(value, "formula")) {
      call[[name]] <- as.call(as.list(value))
    } else if (!is.language(value) && !small) {
      call[[name]] <- call("stop", paste0("update() needs the argument ", name, " again."))
    }
  }
  call
}

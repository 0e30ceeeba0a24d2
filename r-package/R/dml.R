dml <- function(formula, data, grid = NULL, learner = "auto", density = "auto", method = "dml",
                bandwidth = "auto", kernel = "epanechnikov", step = NULL, dose_scale = "auto",
                density_floor = 0.1, folds = 5, repeats = 1, weights = NULL, cluster = NULL,
                missing = "drop", random_state = 0, n_jobs = NULL, progress = "auto") {
  caller <- parent.frame()
  formula <- stats::as.formula(formula, env = caller)
  if (!is.data.frame(data)) {
    bad_data("data must be a data frame; got an object of class ", class(data)[1], ".")
  }
  data <- as.data.frame(data, optional = TRUE)

  by_row <- list(
    weights = data_first(substitute(weights), weights, data, caller),
    cluster = data_first(substitute(cluster), cluster, data, caller),
    folds = if (!is.numeric(folds) || length(folds) != 1) folds
  )
  by_row <- Filter(Negate(is.null), by_row)
  by_row <- Map(as_column, by_row, names(by_row), MoreArgs = list(data = data))
  design <- evaluate_formula(formula, data, reserved = unlist(lapply(by_row, names)))
  columns <- c(design$columns, do.call(c, unname(by_row)))
  columns <- columns[!duplicated(names(columns))]

  options <- c(
    list(
      learner = learner, density = density, method = method, kernel = kernel,
      density_floor = density_floor, folds = folds, repeats = repeats, missing = missing,
      random_state = random_state, n_jobs = n_jobs, progress = progress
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
    known <- function(dose, rows) {
      dose <- unlist(dose)
      if (length(dose) > 1) names(dose) <- design$treatments
      as.list(as.double(density(dose, data[unlist(rows), , drop = FALSE])))
    }
  }

  packed <- unname(Map(pack_column, columns, names(columns)))
  grid <- pack_grid(grid, design$treatments)
  new_fit(call_python("fit", design$text, packed, grid, known, options), formula)
}

# As in lm(), weights = 1 / p finds p in the data. An argument that uses no column is left to R,
# which knows where it was written, however many functions have passed it on.
data_first <- function(expression, argument, data, caller) {
  if (!any(variables_in(expression) %in% names(data))) {
    return(argument)
  }
  if (is.name(expression)) as.character(expression) else eval(expression, data, caller)
}

# Like all.vars(), but survey$w uses only survey.
variables_in <- function(expression) {
  if (!is.call(expression)) {
    return(all.vars(expression))
  }
  parts <- as.list(expression)[-1]
  if (deparse1(expression[[1]]) %in% c("$", "@")) parts <- parts[1]
  unlist(lapply(parts, variables_in))
}

# Weights, clusters or folds, as a list of one named column.
as_column <- function(value, option, data) {
  if (is.character(value) && length(value) == 1) {
    if (!value %in% names(data)) unknown_column(value, data)
    check_distinct(value, data)
    return(as.list(data[value]))
  }
  if (!is.atomic(value) || length(value) != nrow(data)) {
    bad_data(
      option, " must name a column or have a value for each of the ", nrow(data), " rows; got ",
      "an object of class ", class(value)[1], " and length ", length(value), "."
    )
  }
  stats::setNames(list(value), paste0("(", option, ")"))
}

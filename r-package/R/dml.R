dml <- function(formula, data, grid = NULL, learner = "auto", density = "auto", method = "auto",
                bandwidth = "auto", kernel = "epanechnikov", step = NULL, dose_scale = "auto",
                density_floor = 0.1, folds = NULL, repeats = "auto", weights = NULL, cluster = NULL,
                missing = "drop", random_state = 0, n_jobs = NULL, progress = "auto",
                correction = "local", by = NULL, instruments = NULL, subset = NULL,
                strata = NULL, small_sample = TRUE, family = "gaussian", offset = NULL) {
  formula <- stats::as.formula(formula, env = parent.frame())
  split_formula(formula)
  if (base::missing(data)) data <- data_from(formula)
  roles <- c("weights", "cluster", "strata", "by", "instruments", "offset")
  more <- list(family = family_name(family))
  fit_in_python("dml", formula, data, roles, environment(), parent.frame(), match.call(), more)
}

dml_did <- function(formula, data, unit, time, start = NULL, controls = "not_yet", window = NULL,
                    grid = NULL, learner = "auto", density = "auto", method = "auto",
                    bandwidth = "auto", kernel = "epanechnikov", step = NULL, dose_scale = "auto",
                    density_floor = 0.1, folds = NULL, repeats = "auto", weights = NULL,
                    cluster = NULL, strata = NULL, small_sample = TRUE, missing = "drop",
                    random_state = 0, n_jobs = NULL, progress = "auto", correction = "local",
                    subset = NULL, match_dose = FALSE, anticipation = 0, first_change = FALSE) {
  formula <- stats::as.formula(formula, env = parent.frame())
  split_formula(formula)
  if (base::missing(unit) || base::missing(time)) {
    abort("dml_did() needs the panel's unit and time, as in unit = ~county, time = ~year.")
  }
  if (base::missing(data)) data <- data_from(formula)
  roles <- c("weights", "cluster", "strata", "unit", "time", "start")
  more <- list(
    controls = controls, window = if (!is.null(window)) as.list(window),
    match_dose = match_dose, anticipation = anticipation, first_change = first_change
  )
  fit_in_python("dml_did", formula, data, roles, environment(), parent.frame(), match.call(), more)
}

plain_options <- c(
  "learner", "density", "method", "correction", "kernel", "density_floor", "folds", "repeats",
  "missing", "random_state", "n_jobs", "progress", "small_sample"
)

# `arguments` is the frame of the public function, whose roles have not been evaluated yet.
fit_in_python <- function(entry, formula, given, roles, arguments, caller, call, more = NULL) {
  survey <- survey_roles(given)
  given <- as_frame(if (is.null(survey)) given else given$variables)
  data <- without_labels(given, formula)
  argument <- function(name, by_name = TRUE) {
    written <- do.call(substitute, list(as.name(name), arguments))
    data_first(written, get(name, arguments), data, caller, by_name)
  }
  rows <- inside_design(rows_of(argument("subset", by_name = FALSE), data), survey)
  attr(data, "rows_used") <- rows

  options <- mget(intersect(plain_options, names(arguments)), arguments)
  roles <- with_survey(sapply(roles, argument, simplify = FALSE), survey)
  if (!is.numeric(options$folds) || length(options$folds) != 1) roles$folds <- options$folds
  if (!"data" %in% names(call)) {
    quoted <- Filter(function(role) is.character(role) && length(role) != nrow(data), roles)
    data <- with_variables(data, unlist(quoted), environment(formula))
  }
  if (is_one_period(roles$start, data)) {
    options$start <- if (is.numeric(roles$start)) roles$start else format(roles$start)
    roles$start <- NULL
  }
  by_row <- Map(role_columns, roles, names(roles), MoreArgs = list(data = data))
  options[names(by_row)] <- lapply(by_row, names)
  sources <- lapply(by_row, attr, "sources")
  parts <- split_formula(formula)
  check_instruments(by_row$instruments, parts)
  spent <- Map(spent_columns, sources, by_row, names(by_row), MoreArgs = list(data = data))
  reserved <- c(unlist(spent), attr(survey, "sources"))
  unseen <- by_row$selected[[1]] %in% c(0, NA)
  design <- evaluate_formula(parts, environment(formula), data, reserved, unseen)
  columns <- join_columns(design$columns, by_row)
  widths <- mget(intersect(c("bandwidth", "step", "dose_scale"), names(arguments)), arguments)
  if (is.function(more)) more <- more(data, rows, design, sources$by)
  options <- c(options, more, lapply(widths, by_treatment, design$treatments))

  known <- known_density(options$density, design$treatments, given, rows)
  if (!is.null(known)) options$density <- NULL
  is_time <- names(columns) %in% unlist(lapply(by_row[c("time", "start")], names))
  packed <- unname(Map(pack_column, lapply(columns, `[`, rows), names(columns), is_time))
  grid <- pack_grid(arguments$grid, design$treatments)
  left_out <- units_left_out(by_row, rows, survey)
  left_out <- if (any(left_out > 0)) pack_column(as.double(left_out), "left out")
  typed <- list(arguments = typed_arguments(call, arguments, survey), terms = design$code)
  reply <- call_python("fit", entry, design$text, packed, grid, known, options, left_out, typed)
  clusters <- c(attr(survey, "clusters"), options$cluster, options$unit)
  build <- if (is.null(reply$bounds)) new_fit else new_bounds_fit
  fit <- build(reply, deparse1(formula), utils::head(clusters, max(length(options$cluster), 1)))
  fit$call <- without_data(call, entry, formula, nrow(data))
  fit
}

is_one_period <- function(start, data) {
  is.atomic(start) && length(start) == 1 && !(is.character(start) && start %in% names(data))
}

# An R function of the dose and the data, in the form that Python calls.
known_density <- function(density, treatments, data, rows) {
  if (!is.function(density) || inherits(density, "python.builtin.object")) {
    return(NULL)
  }
  function(dose, used) {
    dose <- unlist(dose)
    if (length(dose) > 1) names(dose) <- treatments
    as.list(as.double(density(dose, data[rows[unlist(used)], , drop = FALSE])))
  }
}

# The arguments as the user typed them, for the calls that messages suggest. Python sees neither
# a design nor a subset. An empty text stands for one that a suggested call must leave out.
typed_arguments <- function(call, arguments, survey) {
  typed <- list(data = "")
  for (name in setdiff(names(call)[-1], "formula")) {
    written <- do.call(substitute, list(as.name(name), arguments))
    typable <- is.language(written) || (is.atomic(written) && length(written) <= 30)
    text <- if (typable && !"{" %in% all.names(written)) deparse1(written, backtick = TRUE)
    if (!isTRUE(nchar(text) <= 200)) text <- name # it may hold rows, as after do.call()
    if (!is.null(written)) typed[[name]] <- if (name == "data") text else paste(name, "=", text)
  }
  typed[names(survey)] <- ""
  lapply(typed, enc2utf8)
}

# The call, for update(). What do.call() has put into it may be rows, which a result never holds.
without_data <- function(call, entry, formula, n_rows) {
  call[[1]] <- call("::", quote(dmlcont), as.name(entry))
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

# Shifts. R evaluates them, as it does a formula's terms, whenever Python asks.

dml_shift <- function(formula, data, shifts, learner = "auto", method = "auto", dose_scale = "auto",
                      folds = NULL, repeats = "auto", weights = NULL, cluster = NULL, strata = NULL,
                      small_sample = TRUE, by = NULL, missing = "drop", random_state = 0,
                      n_jobs = NULL, progress = "auto", subset = NULL, family = "gaussian",
                      offset = NULL) {
  caller <- parent.frame()
  formula <- stats::as.formula(formula, env = caller)
  split_formula(formula)
  if (base::missing(data)) data <- data_from(formula)
  shifts <- named_shifts(shifts, caller)
  more <- function(...) {
    list(shifts = pack_shifts(shifts, formula, ...), family = family_name(family))
  }
  roles <- c("weights", "cluster", "strata", "by", "offset")
  fit_in_python("dml_shift", formula, data, roles, environment(), caller, match.call(), more)
}

named_shifts <- function(shifts, env) {
  shifts <- if (is.list(shifts) || is.character(shifts)) as.list(shifts) else list(shifts)
  if (length(shifts) == 0) abort("shifts is empty. Give a formula such as ~ t + 1.")
  titles <- if (is.null(names(shifts))) character(length(shifts)) else names(shifts)
  for (k in seq_along(shifts)) {
    shift <- as_shift(shifts[[k]], k, env)
    if (titles[k] == "") titles[k] <- if (is.function(shift)) paste("shift", k) else text_of(shift)
    shifts[[k]] <- shift
  }
  stats::setNames(shifts, enc2utf8(titles))
}

as_shift <- function(shift, k, env) {
  if (is.character(shift)) shift <- stats::as.formula(sub("^ *~?", "~", shift), env)
  if (!is.function(shift) && !(inherits(shift, "formula") && length(shift) == 2)) {
    abort("Shift ", k, " must be a formula such as ~ t + 1, or a function of the data.")
  }
  shift
}

text_of <- function(shift) {
  if (is.function(shift)) "" else enc2utf8(deparse1(shift[[2]], backtick = TRUE))
}

# Python passes the places of the rows that it kept, and numbers travel as bytes.
pack_shifts <- function(shifts, formula, data, rows, design, by) {
  parts <- split_formula(formula)
  env <- environment(formula)
  data <- with_variables(data, all.vars(formula), env)
  for (shift in Filter(Negate(is.function), shifts)) {
    data <- with_variables(data, all.vars(shift), environment(shift))
  }
  dose <- list_terms(parts$dose, data)$variables[[1]]
  column <- intersect(all.vars(dose), names(data))
  if (length(column) != 1) {
    bad_data("A shift changes the dose's column, so make ", deparse1(dose), " one column of data.")
  }
  terms <- unlist(lapply(design$code[-(1:2)], function(code) all.vars(str2lang(code))))
  adjusted <- setdiff(intersect(c(terms, all.vars(parts$effects), by), names(data)), column)
  outcome <- setdiff(all.vars(parts$outcome), c(adjusted, column))
  numbers <- function(bytes) readBin(as.raw(bytes), "double", length(bytes) / 8)
  bytes <- function(values) writeBin(as.double(values), raw())
  policy <- function(shift, name) {
    apply <- function(kept, values, shuffling, order) {
      used <- data[rows[numbers(kept)], , drop = FALSE]
      for (each in intersect(unlist(shuffling), names(used))) {
        used[[each]] <- used[numbers(order), each]
      }
      used[[column]] <- numbers(values)
      tryCatch(list(bytes = bytes(apply_shift(shift, used))), error = function(error) {
        list(error = conditionMessage(error))
      })
    }
    reads <- as.list(intersect(if (!is.function(shift)) all.vars(shift), names(data)))
    list(name = name, text = text_of(shift), reads = reads, apply = apply, code = code_of(shift))
  }
  term <- function(values) {
    bytes(suppressWarnings(eval(dose, stats::setNames(list(numbers(values)), column), env)))
  }
  list(
    policies = unname(Map(policy, shifts, names(shifts))), column = column,
    values = bytes(data[[column]][rows]), term = if (!is.name(dose)) term,
    outcome = as.list(outcome), adjusted = as.list(adjusted),
    others = as.list(setdiff(names(data), c(column, outcome, adjusted)))
  )
}

# A function's code, and the single values that it reads, by which pool() tells two apart.
code_of <- function(shift) {
  if (!is.function(shift) || is.primitive(shift)) {
    return("")
  }
  free <- setdiff(all.vars(body(shift)), names(formals(shift)))
  code <- deparse1(shift)
  free <- free[vapply(free, function(name) !grepl(paste0("$", name), code, fixed = TRUE), NA)]
  values <- lapply(free, get0, envir = environment(shift))
  paste(code, deparse1(Filter(function(value) is.atomic(value) && length(value) == 1, values)))
}

apply_shift <- function(shift, used) {
  new <- if (is.function(shift)) shift(used) else eval(shift[[2]], used, environment(shift))
  if (!is.numeric(new)) stop("it must give new doses, as numbers, and gave a ", class(new)[1], ".")
  new
}

check_curve <- function(fit) {
  if (inherits(fit, "dmlcont_shift")) abort("Shifts have no curve. See diagnostics(fit).")
  if (inherits(fit, "dmlcont_rule")) abort("A rule has no curve. See diagnostics(fit).")
}

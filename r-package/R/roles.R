# The arguments that give columns a role: weights, cluster, by, unit, time and the like.

# As in lm(), weights = 1 / p finds p in the data. An argument that uses no column is left to R,
# which knows where it was written, however many functions have passed it on.
data_first <- function(expression, argument, data, caller, by_name = TRUE) {
  if (!any(variables_in(expression) %in% names(data))) {
    return(argument)
  }
  if (is.name(expression) && by_name) as.character(expression) else eval(expression, data, caller)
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

# A named list of the role's columns, with the data's columns that they come from as "sources".
role_columns <- function(value, role, data) {
  found <- find_columns(value, role, data)
  if (length(found) != 1 && !role %in% c("cluster", "instruments")) {
    bad_data(role, " takes one variable, and got ", length(found), ". For pairs, write ~a:b.")
  }
  columns <- lapply(found, plain_values)
  if (role == "by") columns <- lapply(columns, named_levels)
  are_numbers <- role %in% c("weights", "instruments", "offset", "selected")
  structure(if (are_numbers) columns else lapply(columns, as_labels),
    sources = attr(found, "sources")
  )
}

# Those of a role's sources that leave the dot. A role such as ~I(age > 40) says less than its
# column does, so age must still be adjusted for. Text that clusters are cut from is an identifier.
spent_columns <- function(sources, values, role, data) {
  if (length(sources) == 0) {
    return(NULL)
  }
  codes <- lapply(unname(values), function(column) match(column, column))
  cell <- if (length(codes) == 1) codes[[1]] else do.call(paste, codes)
  first <- match(cell, cell)
  known <- stats::complete.cases(list2DF(as.list(values)))
  is_spent <- function(name) {
    column <- data[[name]]
    identifies <- role %in% c("cluster", "unit") && !is.numeric(column)
    if (name %in% names(values) || identifies || role %in% c("instruments", "selected")) {
      return(TRUE)
    }
    own <- match(column, column)
    all((own == own[first])[known])
  }
  Filter(is_spent, intersect(sources, names(data)))
}

find_columns <- function(value, role, data) {
  if (inherits(value, "formula")) {
    return(structure(formula_columns(value, role, data), sources = all.vars(value)))
  }
  if (names_columns(value, data)) {
    for (name in setdiff(value, names(data))) unknown_column(name, data)
    check_distinct(value, data)
    return(structure(as.list(data)[value], sources = value))
  }
  if (!is.atomic(value) || length(value) != nrow(data)) {
    bad_data(
      role, " must be a formula such as ~id, name a column, or have a value for each of the ",
      nrow(data), " rows; got an object of class ", class(value)[1], " and length ",
      length(value), "."
    )
  }
  stats::setNames(list(value), if (role == "by") "group" else paste0("(", role, ")"))
}

names_columns <- function(value, data) {
  is.character(value) && length(value) != nrow(data) && length(value) <= ncol(data)
}

formula_columns <- function(formula, role, data) {
  if (length(formula) != 2) {
    bad_data(role, " must be a formula with nothing before the ~, such as ~id.")
  }
  env <- environment(formula)
  if (role %in% c("weights", "offset", "selected")) {
    return(evaluate_variable(formula[[2]], data, env))
  }
  respell <- if (role == "instruments") as_arithmetic else pairs_for_powers
  listed <- list_terms(respell(formula[[2]]), data)
  if (length(listed$terms) == 0) bad_data(role, " names no variable. Write it as ~id.")
  blocks <- lapply(listed$variables, evaluate_variable, data, env)
  do.call(c, lapply(listed$terms, function(term) {
    columns <- do.call(c, blocks[term])
    if (length(term) == 1) {
      return(columns)
    }
    if (role == "instruments") bad_data("Write a product of instruments as I(a * b).")
    pairs <- interaction(lapply(columns, as_labels), drop = TRUE, sep = ":", lex.order = TRUE)
    stats::setNames(list(pairs), paste(names(columns), collapse = ":"))
  }))
}

# Among instruments, z^2 is the square of z, as in fixest.
as_arithmetic <- function(part) {
  if (!is.call(part) || !deparse1(part[[1]]) %in% c("+", "^", "(")) {
    return(part)
  }
  if (!identical(part[[1]], quote(`^`))) {
    return(as.call(c(part[[1]], lapply(as.list(part)[-1], as_arithmetic))))
  }
  if (is.numeric(part[[3]])) call("I", part) else pairs_for_powers(part)
}

# As doubles, long identifiers would merge.
as_labels <- function(column) {
  if (inherits(column, "integer64") && isNamespaceLoaded("bit64")) as.character(column) else column
}

# Groups take the names that Stata or SPSS gave their values.
named_levels <- function(column) {
  labels <- attr(column, "labels")
  if (is.null(labels) || anyDuplicated(names(labels)) || !all(column %in% c(labels, NA))) {
    return(column)
  }
  factor(column, labels, names(labels))
}

# Python sees log(z) as a column like any other, so it cannot tell that this is the instrument.
check_instruments <- function(instruments, parts) {
  sources <- attr(instruments, "sources")
  # A term such as I(z * age) may stand beside age, and a rule in age may too.
  plain <- intersect(sources, sub("^[[:alnum:]._]+[(](.*)[)]$", "\\1", names(instruments)))
  roles <- c(outcome = "the outcome", dose = "the dose", covariates = "a covariate")
  for (part in names(roles)) {
    used <- setdiff(all.vars(parts[[part]]), removed_variables(parts[[part]]))
    for (name in intersect(if (part == "covariates") plain else sources, used)) {
      bad_data(
        "The instrument ", name, " is also ", roles[[part]], ". An instrument moves the outcome ",
        "only through the dose, so it can have no other role: give it one."
      )
    }
  }
  lost <- setdiff(sources, c(plain, all.vars(parts$covariates)))
  if ("." %in% all.vars(parts$covariates) && length(lost) > 0) {
    caution(
      "The dot leaves out ", paste(lost, collapse = " and "), ", of which an instrument is made. ",
      "If one of them also moves the outcome by itself, the estimates are biased. Add it to the ",
      "formula, as in . + ", lost[length(lost)], ", or list the covariates."
    )
  }
}

removed_variables <- function(part) {
  if (!is.call(part) || !identical(part[[1]], quote(`-`)) || !"." %in% all.vars(part)) {
    return(NULL)
  }
  c(all.vars(part[[length(part)]]), removed_variables(part[[2]]))
}

# A column that has two roles goes to Python once, in the form that its labels have.
join_columns <- function(columns, by_row) {
  for (role in by_row) {
    for (name in names(role)) {
      clashes <- name %in% names(columns) && is.null(attr(role, "sources"))
      if (clashes) bad_data("data has a column called ", name, " already. Make by a column too.")
      if (!name %in% names(columns) || is.factor(role[[name]])) columns[[name]] <- role[[name]]
    }
  }
  columns
}

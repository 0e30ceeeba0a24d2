# From an R formula to evaluated columns, and a formula over those columns for Python.
#
# R evaluates each variable, such as log(x) or poly(x, 2). Python codes the categories, forms the
# interactions and drops incomplete rows, so both languages arrive at the same design matrix.

evaluate_formula <- function(parts, env, data, reserved, unseen = NULL) {
  dose <- list_terms(parts$dose, data)
  if (length(dose$terms) == 0 || any(lengths(dose$terms) > 1)) {
    bad_data("Write the dose as t, or a joint dose as t1 + t2; got ", deparse1(parts$dose), ".")
  }
  roles <- c(list(parts$outcome), dose$variables[unlist(dose$terms)])
  effects <- evaluate_effects(parts$effects, data, env)
  absorbed <- spent_columns(all.vars(parts$effects), effects$columns, "cluster", data)
  others <- setdiff(names(data), c(unlist(lapply(roles, all.vars)), absorbed, reserved))
  covariates <- list_terms(expand_dot(parts$covariates, others), data)
  check_roles(roles, covariates$variables, data, env)
  check_slopes(covariates$variables, data)

  main <- c(
    evaluate_role(parts$outcome, without_values(data, all.vars(parts$outcome), unseen), env),
    do.call(c, lapply(roles[-1], evaluate_role, data, env))
  )
  main[[1]] <- as_outcome(main[[1]], attr(data, "rows_used"))
  blocks <- lapply(covariates$variables, evaluate_variable, data, env)
  crossed <- unique(unlist(covariates$terms[lengths(covariates$terms) > 1]))
  blocks[crossed] <- lapply(blocks[crossed], lapply, logical_as_factor)
  terms <- unlist(lapply(covariates$terms, function(term) cross_columns(blocks[term])))
  columns <- c(main, do.call(c, unname(blocks)))
  if (anyDuplicated(names(columns))) {
    twice <- names(columns)[anyDuplicated(names(columns))]
    bad_data("Two variables of the formula are both called ", twice, ". Rename or remove one.")
  }
  if (length(terms) == 0 && length(effects$terms) > 0) terms <- "1"
  quoted <- quote_names(names(main))
  list(
    text = paste0(
      quoted[1], " ~ ", paste(quoted[-1], collapse = " + "),
      if (length(terms) > 0) " | ", paste(terms, collapse = " + "),
      if (length(effects$terms) > 0) " | ", paste(effects$terms, collapse = " + ")
    ),
    columns = c(columns, effects$columns[!names(effects$columns) %in% names(columns)]),
    treatments = names(main)[-1],
    code = c(
      do.call(c, Map(column_code, roles, as.list(names(main)))),
      do.call(c, Map(column_code, covariates$variables, lapply(blocks, names)))
    )
  )
}

# What stands in the rows that are not selected is a code, which must not enter a log or a median.
without_values <- function(data, columns, rows) {
  if (any(rows)) for (name in intersect(columns, names(data))) data[[name]][rows] <- NA
  data
}

# How a formula writes each of a variable's columns, for the calls that messages suggest.
column_code <- function(variable, names) {
  code <- enc2utf8(deparse1(variable, backtick = TRUE))
  if (is.call(variable) && !grepl("^[[:alpha:].$[]", deparse1(variable[[1]]))) {
    code <- paste0("(", code, ")") # as for x > 0
  }
  if (length(names) > 1) code <- paste0(code, "[, ", seq_along(names), "]")
  stats::setNames(as.list(code), enc2utf8(names))
}

is_bar <- function(part) {
  is.call(part) && deparse1(part[[1]]) %in% c("|", "||")
}

# The parts between the bars, from left to right.
bar_parts <- function(part) {
  if (is_bar(part)) c(bar_parts(part[[2]]), list(part[[3]])) else list(part)
}

split_formula <- function(formula) {
  if (length(formula) != 3) {
    bad_data("The formula has no outcome. Write it as y ~ t | x1 + x2.")
  }
  if (is.call(formula[[2]]) && identical(formula[[2]][[1]], quote(`~`))) {
    refuse_instruments_part(formula)
  }
  right <- bar_parts(formula[[3]])
  if (length(right) > 3) {
    bad_data(
      "The formula has ", length(right), " parts after the ~, and takes at most three. Write it ",
      "as outcome ~ dose | covariates | fixed effects."
    )
  }
  right <- c(right, list(1, 1))
  list(outcome = formula[[2]], dose = right[[1]], covariates = right[[2]], effects = right[[3]])
}

# Respells fixest's y ~ x | unit | t ~ z.
refuse_instruments_part <- function(formula) {
  parts <- vapply(bar_parts(formula[[2]][[3]]), deparse1, "")
  bad_data(
    "The formula has a second ~, as fixest writes instruments. Here they are an argument: dml(",
    deparse1(formula[[2]][[2]]), " ~ ",
    paste(c(parts[length(parts)], parts[-length(parts)]), collapse = " | "),
    ", data, instruments = ~", deparse1(formula[[3]]), ")."
  )
}

# fixest writes a pair as state^year.
pairs_for_powers <- function(part) {
  if (!is.call(part) || !deparse1(part[[1]]) %in% c("+", ":", "^", "(")) {
    return(part)
  }
  operator <- if (identical(part[[1]], quote(`^`))) quote(`:`) else part[[1]]
  as.call(c(operator, lapply(as.list(part)[-1], pairs_for_powers)))
}

evaluate_effects <- function(part, data, env) {
  if ("[[" %in% all.names(part)) {
    bad_data("For a level and a slope for each unit, write unit[year], with single brackets.")
  }
  listed <- list_terms(pairs_for_powers(part), data)
  pieces <- lapply(listed$variables, function(effect) {
    if (has_slopes(effect)) as.list(effect)[-1] else list(effect)
  })
  blocks <- lapply(pieces, function(each) lapply(evaluate_role(each[[1]], data, env), as_labels))
  slopes <- lapply(pieces, function(each) do.call(c, lapply(each[-1], evaluate_role, data, env)))
  written <- function(term) {
    inside <- quote_names(names(do.call(c, slopes[term])))
    paste0(cross_columns(blocks[term]), if (length(inside) > 0) paste0("[", toString(inside), "]"))
  }
  columns <- do.call(c, c(slopes, blocks))
  terms <- unlist(lapply(listed$terms, written))
  list(columns = columns[!duplicated(names(columns))], terms = terms)
}

# fixest writes a level and a slope for each unit as unit[year].
has_slopes <- function(variable) {
  is.call(variable) && identical(variable[[1]], quote(`[`))
}

# Among the covariates, R would take unit[year] for some of unit's values.
check_slopes <- function(covariates, data) {
  for (variable in Filter(has_slopes, covariates)) {
    names <- vapply(as.list(variable)[-1], deparse1, "")
    unit <- data[[names[1]]]
    is_measure <- is.numeric(unit) && any(unit %% 1 != 0, na.rm = TRUE)
    if (all(names %in% names(data)) && !is_measure) {
      bad_data(
        deparse1(variable), " is a fixed effect. Put it in a third part, as in y ~ t | x | ",
        deparse1(variable), "."
      )
    }
  }
}

# As in glm(), the first of a factor's two levels is 0 and the second is 1.
as_outcome <- function(values, rows) {
  levels <- if (is.factor(values)) levels(droplevels(values[rows]))
  if (length(levels) == 2) as.double(values == levels[2]) else values
}

expand_dot <- function(part, columns) {
  all_columns <- Reduce(function(sum, name) call("+", sum, as.name(name)), columns, 1)
  do.call(substitute, list(part, list(. = call("(", all_columns))))
}

# The variables that a part uses, and for each of its terms the positions of those it multiplies.
list_terms <- function(part, data) {
  if ("." %in% all.vars(part)) {
    bad_data("A dot stands for covariates only. Write the formula as y ~ t | .")
  }
  terms <- stats::terms(stats::as.formula(call("~", part)))
  if (!is.null(attr(terms, "offset"))) {
    bad_data(
      "A formula takes no offset(). Give it as an argument, as in offset = ~log(exposure), with ",
      "family = poisson."
    )
  }
  variables <- as.list(attr(terms, "variables"))[-1]
  # Evaluated as a logical "or", a random effect such as (1 | school) would adjust for nothing.
  if (any(vapply(variables, is_bar, NA))) {
    bad_data(
      "The formula has a | in parentheses. Groups go in a third part, as in y ~ t | x | group, ",
      "or in the argument cluster."
    )
  }
  factors <- matrix(attr(terms, "factors") > 0, nrow = length(variables))
  used <- rowSums(factors) > 0
  for (removed in Filter(is.name, variables[!used])) {
    if (!as.character(removed) %in% names(data)) unknown_column(as.character(removed), data)
  }
  list(
    variables = variables[used],
    terms = lapply(seq_len(ncol(factors)), function(j) which(factors[used, j]))
  )
}

# Python sees log(t) as a column like any other, so it cannot tell that this is the dose again.
check_roles <- function(roles, covariates, data, env) {
  has_rows <- function(name) {
    value <- get0(name, env)
    name %in% names(data) || (is.atomic(value) && length(value) == nrow(data))
  }
  adjusted <- function(name) any(vapply(covariates, uses_own_row, NA, name, data, env))
  for (i in seq_along(roles)) {
    sources <- Filter(has_rows, all.vars(roles[[i]]))
    if (length(sources) > 0 && all(vapply(sources, adjusted, NA))) {
      bad_data(
        "The ", if (i == 1) "outcome " else "dose ", deparse1(roles[[i]]),
        " is also among the covariates. Remove the terms with ", toString(sources), " after the |."
      )
    }
  }
}

# Whether a term's value in a row follows a column's value in that same row. A lag's does not.
uses_own_row <- function(variable, name, data, env) {
  if (!name %in% all.vars(variable) || is.name(variable) || !name %in% names(data)) {
    return(name %in% all.vars(variable))
  }
  value <- function(data) as.matrix(as.data.frame(suppressWarnings(compute(variable, data, env))))
  before <- value(data)
  known <- which(!is.na(data[[name]]) & stats::complete.cases(before))
  extremes <- data[[name]][known[order(data[[name]][known])[c(1, length(known))]]]
  follows <- function(row, k) {
    data[[name]][row] <- extremes[k]
    !identical(value(data)[row, ], before[row, ])
  }
  probes <- known[unique(ceiling(length(known) * (1:8) / 8))]
  length(known) == 0 || any(mapply(follows, rep(probes, 2), rep(1:2, each = length(probes))))
}

evaluate_role <- function(variable, data, env) {
  columns <- evaluate_variable(variable, data, env)
  if (length(columns) != 1) {
    bad_data(
      deparse1(variable), " has ", length(columns), " columns, and must have one."
    )
  }
  columns
}

# A named list of the variable's columns: one for a vector, several for a matrix such as poly().
evaluate_variable <- function(variable, data, env) {
  name <- gsub("`", "", deparse1(variable), fixed = TRUE)
  sources <- intersect(all.vars(variable), names(data))
  check_distinct(sources, data)
  if (is.name(variable) && length(sources) == 0) {
    outside <- get0(name, env)
    if (is.null(outside) || is.function(outside)) unknown_column(name, data)
  }
  value <- if (is.name(variable)) eval(variable, data, env) else compute(variable, data, env)
  if (NROW(value) != nrow(data)) {
    bad_data(name, " has length ", NROW(value), ", but data has ", nrow(data), " rows.")
  }
  check_lags(variable, data, env)
  if (length(dim(value)) != 2) {
    return(stats::setNames(list(value), name))
  }
  columns <- lapply(seq_len(ncol(value)), function(j) value[, j, drop = TRUE])
  stats::setNames(columns, paste0(name, if (ncol(value) > 1) paste0("[", seq_along(columns), "]")))
}

# Base R's lag() moves a series' dates, and leaves its values where they are.
check_lags <- function(part, data, env) {
  if (!is.call(part)) {
    return(invisible())
  }
  is_lag <- deparse1(part[[1]]) %in% c("lag", "stats::lag")
  values <- function(code) as.vector(eval(code, data, env))
  if (is_lag && identical(values(part), values(part[[2]]))) {
    bad_data(deparse1(part), " shifts nothing here. Make the lag a column of data, within units.")
  }
  for (inner in Filter(is.call, as.list(part)[-1])) check_lags(inner, data, env)
}

# As in lm(), a term sees every row, so is.na(x) and lags keep their meaning. One that refuses
# missing values, as poly() does, or that they leave with no value, as they do x > median(x), sees
# the rows where its own columns are known.
compute <- function(variable, data, env) {
  sources <- data[intersect(all.vars(variable), names(data))]
  known <- rowSums(is.na(sources)) == 0
  on_known_rows <- function() {
    value <- eval(variable, sources[known, , drop = FALSE], env)
    stopifnot(NROW(value) == sum(known))
    rows <- match(seq_along(known), which(known))
    if (length(dim(value)) == 2) value[rows, , drop = FALSE] else value[rows]
  }
  value <- tryCatch(eval(variable, data, env), error = function(error) {
    give_up <- function(...) {
      bad_data("Could not evaluate ", deparse1(variable), ": ", conditionMessage(error))
    }
    if (all(known)) give_up() else tryCatch(on_known_rows(), error = give_up)
  })
  if (any(known) && !all(known) && all(is.na(value))) {
    value <- tryCatch(on_known_rows(), error = function(error) value)
  }
  if (is.numeric(value) && NROW(value) == nrow(data)) {
    # Dropping these rows as if they were missing would change the population without a word.
    undefined <- sum((known & rowSums(as.matrix(is.nan(value))) > 0)[attr(data, "rows_used")])
    if (undefined > 0) {
      bad_data(
        deparse1(variable), " is not a number (NaN) in ", undefined, " rows, as the log of a ",
        "negative number is. Use another transformation, or remove those rows."
      )
    }
  }
  value
}

check_distinct <- function(columns, data) {
  for (name in intersect(columns, names(data)[duplicated(names(data))])) {
    bad_data("data has more than one column called ", name, ". Give them distinct names.")
  }
}

unknown_column <- function(name, data) {
  nearest <- names(data)[which.min(utils::adist(name, names(data), ignore.case = TRUE))]
  bad_data("data has no column ", name, ". Did you mean ", nearest, "?")
}

# In R, x:flag has a slope for FALSE as well as for TRUE.
logical_as_factor <- function(column) {
  if (is.logical(column)) factor(column, c(FALSE, TRUE)) else column
}

# An interaction of matrices is every product of one column from each.
cross_columns <- function(blocks) {
  choices <- lapply(unname(blocks), function(columns) quote_names(names(columns)))
  do.call(paste, c(expand.grid(choices, stringsAsFactors = FALSE), sep = ":"))
}

quote_names <- function(names) {
  ifelse(grepl("^[A-Za-z][A-Za-z0-9_]*$", names, perl = TRUE), names, paste0("`", names, "`"))
}

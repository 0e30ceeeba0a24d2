# The data frame, and the rows of it that a fit uses.

as_frame <- function(data) {
  if (!is.data.frame(data)) {
    bad_data("data must be a data frame; got an object of class ", class(data)[1], ".")
  }
  as.data.frame(data, optional = TRUE)
}

# Without data, the variables come from where the formula was written, as inside with().
data_from <- function(formula) {
  if ("." %in% all.vars(formula)) {
    bad_data("A dot stands for the other columns of data. Give data, or list the covariates.")
  }
  env <- environment(formula)
  n_rows <- NROW(tryCatch(eval(formula[[2]], env), error = function(error) {
    bad_data("No data was given, and ", conditionMessage(error), ".")
  }))
  with_variables(list2DF(nrow = n_rows), all.vars(formula), env)
}

# Adds those of some variables that have a value for each row.
with_variables <- function(data, names, env) {
  for (name in setdiff(names, c(names(data), "", NA))) {
    value <- get0(name, env)
    if (is.atomic(value) && length(value) == nrow(data)) data[[name]] <- value
  }
  data
}

# haven's labelled columns as plain ones, with SPSS's user-missing values as NA. Inside a term
# such as log(y), the codes would otherwise count as numbers.
without_labels <- function(data, formula) {
  needs_class <- any(c("as_factor", "to_factor") %in% all.names(formula))
  for (j in which(vapply(data, inherits, NA, "haven_labelled"))) {
    data[[j]] <- plain_values(data[[j]], needs_class)
  }
  data
}

plain_values <- function(column, keep_class = FALSE) {
  if (!inherits(column, "haven_labelled")) {
    return(column)
  }
  values <- unclass(column)
  coded <- values %in% attr(values, "na_values")
  if (length(span <- attr(values, "na_range")) == 2) {
    coded <- coded | (!is.na(values) & values >= span[1] & values <= span[2])
  }
  values[coded] <- NA
  if (keep_class) class(values) <- class(column)
  values
}

# The positions that the argument subset picks. As in lm(), an NA picks nothing.
rows_of <- function(subset, data) {
  rows <- seq_len(nrow(data))
  if (is.null(subset)) {
    return(rows)
  }
  if (is.character(subset)) subset <- match(subset, rownames(data))
  valid <- if (is.logical(subset)) length(subset) == nrow(data) else is.numeric(subset)
  if (!valid) {
    bad_data("subset must be TRUE or FALSE for each of the ", nrow(data), " rows, or list rows.")
  }
  rows <- rows[subset[!is.na(subset) | is.logical(subset)]]
  if (all(is.na(rows))) bad_data("subset leaves no row. Check its condition.")
  rows[!is.na(rows)]
}

# Fitting again with something changed.

formula.dmlcont_fit <- function(x, ...) {
  warn_unused(..., harmless = "env")
  stats::as.formula(x$formula, env = parent.frame())
}

update.dmlcont_fit <- function(object, formula., ..., evaluate = TRUE) { # nolint
  call <- object$call
  if (is.null(call)) {
    abort("This result holds no call: it is a group's, pooled, smoothed, or from an older dmlcont.")
  }
  if (!missing(formula.)) call$formula <- update_parts(call$formula, stats::as.formula(formula.))
  changes <- match.call(expand.dots = FALSE)$...
  if (length(changes) > sum(names(changes) != "")) abort("Name each argument that is to change.")
  for (name in names(changes)) {
    if (!is.null(changes[[name]]) || name %in% names(call)) call[[name]] <- changes[[name]]
  }
  if (evaluate) eval(call, parent.frame()) else call
}

# A dot stands for the old part in the same place. Without a bar, . ~ . + x changes the covariates.
update_parts <- function(old, new) {
  before <- split_formula(old)
  right <- bar_parts(new[[length(new)]])
  has_dot <- "." %in% all.vars(new[[length(new)]])
  if (length(right) == 1 && has_dot) right <- list(quote(.), right[[1]])
  if (has_dot && length(right) == 2) right[[3]] <- quote(.)
  if (length(right) > 3) split_formula(call("~", quote(.), new[[length(new)]]))
  right <- Map(update_part, before[-1][seq_along(right)], right)
  while (length(right) > 1 && identical(right[[length(right)]], 1)) right[[length(right)]] <- NULL
  outcome <- if (length(new) == 3) new[[2]] else quote(.)
  outcome <- do.call(substitute, list(outcome, list(. = before$outcome)))
  call("~", outcome, Reduce(function(left, part) call("|", left, part), right))
}

update_part <- function(old, new) {
  if (identical(new, quote(.))) {
    return(old)
  }
  # The old part's own dot needs the data, and R would read a pair such as a^b as a power.
  if ("." %in% all.vars(old) || "^" %in% c(all.names(old), all.names(new))) {
    return(do.call(substitute, list(new, list(. = old))))
  }
  stats::update.formula(call("~", old), call("~", new))[[2]]
}

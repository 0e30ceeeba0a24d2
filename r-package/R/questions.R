# What can be asked of a fit. Python answers from the saved text, without the data.

average_effect <- function(fit) {
  check_fit(fit)
  derive(fit, list(kind = "average"))
}

least_squares <- function(fit) {
  check_fit(fit)
  derive(fit, list(kind = "least squares"))
}

anderson_rubin <- function(fit, level = 0.95) {
  check_fit(fit)
  unpack_frame(call_python("anderson_rubin", fit$source$saved, alpha_of(level)))
}

smoothed <- function(fit) {
  check_fit(fit)
  new_fit(call_python("smoothed", fit$source$saved), fit$formula, fit$source$clusters)
}

overall <- function(fit) {
  check_did(fit)
  derive(fit, list(kind = "overall"))
}

event_study <- function(fit, dose = NULL, slope = FALSE) {
  check_did(fit)
  derive(fit, list(kind = "event", dose = unname(dose), slope = slope))
}

test_pretrends <- function(fit) {
  check_did(fit)
  shape_test(fit, "test_pretrends", "Test that the level and the slope are zero before the start")
}

partial_effects <- function(fit, treatment = NULL, kind = "dydx") {
  check_fit(fit)
  derive(fit, list(kind = "slope", treatment = treatment, slope = kind))
}

dose_contrast <- function(fit, reference = NULL, ratio = FALSE) {
  check_fit(fit, or_bounds = isFALSE(ratio))
  reference <- by_treatment(reference, names(fit$grid))
  if (inherits(fit, "dmlcont_bounds")) {
    return(derive_bounds(fit, list(kind = "contrast", reference = reference)))
  }
  contrasts <- derive(fit, list(kind = "contrast", reference = reference, ratio = ratio))
  # The plots show the reference at zero. It is the dose that is left out, or else off the grid.
  dose <- fit$grid[!fit$table$term %in% contrasts$table$term, , drop = FALSE]
  if (nrow(dose) == 0) dose[1, ] <- as.double(unlist(reference))
  contrasts$source$reference <- contrasts$conventional$source$reference <- dose
  contrasts
}

group_differences <- function(fit, reference = NULL, of = "curve") {
  check_fit(fit)
  if (is.factor(reference)) reference <- as.character(reference)
  if (is.character(reference) && reference[1] %in% names(fit$groups)) {
    reference <- fit$groups[[reference[1]]]$table[[2]][1] # "TRUE" stands for TRUE
  }
  derive(fit, list(kind = "difference", reference = reference, of = of))
}

shape_test <- function(fit, name, method) {
  check_fit(fit)
  test <- call_python("test", fit$source$saved, name)
  if (isTRUE(test$in_logs)) method <- paste(method, "in logs")
  if (!test$reliable) method <- paste(method, "(it uses estimates that are not reliable)")
  new_test(c("sup-t" = test$statistic), test$pvalue, method, fit$formula, reliable = test$reliable)
}

new_test <- function(statistic, p_value, method, about, ...) {
  test <- list(statistic = statistic, p.value = p_value, method = method, data.name = about, ...)
  structure(test, class = "htest")
}

test_flat <- function(fit) {
  shape_test(fit, "test_flat", "Test that the dose-response curve is flat")
}

test_linear <- function(fit) {
  shape_test(fit, "test_linear", "Test that the dose-response curve is a straight line")
}

test_parallel <- function(fit) {
  shape_test(fit, "test_parallel", "Test that the groups' curves are parallel")
}

linear_hypothesis <- function(x, hypothesis, rhs = NULL) {
  about <- if (is.character(hypothesis)) toString(hypothesis) else deparse1(substitute(x))
  if (is.character(hypothesis)) {
    if (!is.null(rhs)) abort("An equation has its own right-hand side. Leave rhs out.")
    hypothesis <- as.list(hypothesis)
  } else {
    hypothesis <- restriction_rows(rbind(hypothesis), names(coef(x)))
    rhs <- as.list(as.double(if (is.null(rhs)) 0 else rhs))
  }
  test <- call_python("wald", recipe(x), hypothesis, rhs)
  if (is.null(test)) refuse_hypothesis(hypothesis, names(coef(x)))
  new_test(
    c("X-squared" = test$statistic), test$pvalue, "Wald test of linear hypotheses", about,
    parameter = c(df = test$df)
  )
}

refuse_hypothesis <- function(hypothesis, terms) {
  text <- toString(Filter(is.character, hypothesis))
  for (term in terms[order(-nchar(terms))]) {
    text <- gsub(paste0("(?<![\\w.])\\Q", term, "\\E(?![\\w.])"), " ", text, perl = TRUE)
  }
  unknown <- regmatches(text, regexpr("(?<![\\w.])\\pL[\\w.]*(=-?[\\w.]+)?", text, perl = TRUE))
  cause <- "The hypothesis cannot be read."
  if (length(unknown) > 0) cause <- paste(unknown, "is not one of names(coef(x)).")
  example <- paste(paste(unique(terms[c(length(terms), 1)]), collapse = " - "), "= 0")
  abort(
    cause, " Give linear equations such as ", deparse1(example), "; or a finite matrix with a ",
    "column for each of the ", length(terms), " estimates, no row of zeros, and a value in rhs ",
    "for each row."
  )
}

# Named columns are matched to the estimates by name, and the others are zero.
restriction_rows <- function(matrix, terms) {
  if (!is.null(given <- colnames(matrix))) {
    for (name in setdiff(given, terms)) abort(name, " is not one of names(coef(x)).")
    matrix <- matrix %*% outer(given, terms, `==`)
  }
  lapply(seq_len(nrow(matrix)), function(i) as.list(as.double(matrix[i, ])))
}

best_dose <- function(fit, cost = 0, minimize = FALSE, level = 0.95) {
  check_fit(fit)
  cost <- by_treatment(cost, names(fit$grid))
  unpack_frame(call_python("best_dose", fit$source$saved, cost, minimize, alpha_of(level)))
}

confounding_bounds <- function(x, cf_y = 0.03, cf_d = 0.03, rho = 1, like = NULL, level = 0.95) {
  options <- list(cf_y = cf_y, cf_d = cf_d, rho = rho, alpha = alpha_of(level))
  reply <- call_python("bounds", recipe(x), if (!is.null(like)) recipe(like), options)
  structure(unpack_frame(reply$table), cf_y = unlist(reply$cf_y), cf_d = unlist(reply$cf_d))
}

diagnostics <- function(fit) {
  check_fit(fit, or_bounds = TRUE)
  fit$diagnostics
}

balance <- function(fit) {
  if (inherits(fit, "dmlcont_bounds_fit")) fit <- fit$selection
  check_curve(fit)
  check_fit(fit)
  if (is.null(fit$balance)) {
    abort("This result was saved by an earlier dmlcont, which kept no balance. Fit again.")
  }
  fit$balance
}

describe_methods <- function(fit) {
  check_fit(fit, or_bounds = TRUE)
  text <- call_python("methods", fit$source$saved)
  writeLines(strwrap(text))
  invisible(text)
}

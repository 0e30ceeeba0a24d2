skip_without_python <- function() {
  testthat::skip_if_not(reticulate::py_module_available("dmlcont"), "dmlcont is not in Python")
}

needs <- function(package) {
  testthat::skip_if(system.file(package = package) == "", paste("needs the R package", package))
}

# The true curve is 2t, and the unadjusted one 2.8t.
confounded <- function(n = 600) {
  set.seed(1)
  data <- data.frame(x = rnorm(n), z = runif(n, 1, 3), g = sample(c("a", "B", "c"), n, TRUE))
  data$t <- 0.5 * data$x + rnorm(n)
  data$y <- 2 * data$t + 2 * data$x + log(data$z) + (data$g == "B") + rnorm(n, sd = 0.5)
  data
}

doses <- c(-0.5, 0, 0.5)

# Least squares keeps the fits quick, and sees any change in the columns.
linear_learner <- function() {
  reticulate::import("sklearn.linear_model")$LinearRegression()
}

quick <- function(formula, data, ..., grid = doses) {
  dmlcont::dml(formula, data, grid = grid, learner = linear_learner(), ...)
}

expect_same_fit <- function(fit, other) {
  testthat::expect_equal(unname(coef(fit)), unname(coef(other)), tolerance = 1e-6)
  testthat::expect_equal(unname(vcov(fit)), unname(vcov(other)), tolerance = 1e-6)
}

in_new_r <- function(lines, env = character()) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(dmlcont)", lines), script)
  system2(file.path(R.home("bin"), "Rscript"), script, stdout = TRUE, stderr = TRUE, env = env)
}

# A panel with groups, an instrument, and a dose that a third of the rows do not get.
firms <- function(n = 1200) {
  set.seed(2)
  data <- data.frame(firm = rep(seq_len(n / 12), each = 12), year = rep(1:12, n / 12))
  data <- transform(data, x = rnorm(n), z = rnorm(n), w = runif(n, 1, 2), big = data$firm %% 2 == 0)
  data$t <- 0.4 * data$x + 0.7 * data$z + 0.7 * rnorm(n)
  data$aid <- pmax(data$t + 0.5, 0)
  data$y <- data$t * (1 + data$big) + data$x + sin(data$firm) + rnorm(n)
  data
}

numbers <- function(object) unlist(reticulate::py_to_r(object$to_numpy()$ravel("F")$tolist()))

in_python <- function(formula, data, ...) {
  reticulate::import("dmlcont", convert = FALSE)$dml(
    formula, as.list(data), learner = linear_learner(), ...
  )
}

expect_python <- function(ours, theirs) {
  testthat::expect_equal(unname(coef(ours)), numbers(theirs$params))
  testthat::expect_equal(c(vcov(ours)), numbers(theirs$cov_params()))
}

# Six years of n counties, which start in 2003, in 2005 or never.
rollout <- function(n = 150) {
  set.seed(3)
  data <- expand.grid(year = 2001:2006, county = seq_len(n), KEEP.OUT.ATTRS = FALSE)
  data$start <- c(2003, 2005, 0)[data$county %% 3 + 1]
  data$x <- rnorm(n)[data$county]
  data$dose <- runif(n, 1, 3)[data$county] * (data$start > 0)
  data$y <- data$dose * (data$year >= data$start) + data$x * data$year / 10 + rnorm(6 * n, sd = 0.3)
  data
}

quick_did <- function(data, start = ~start, ...) {
  dmlcont::dml_did(
    y ~ dose | x, data, ~county, "year", start,
    grid = c(1.5, 2, 2.5), learner = linear_learner(), ...
  )
}

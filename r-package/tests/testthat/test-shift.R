test_that("shifts give Python's numbers, and answer as any result does", {
  skip_without_python()
  data <- transform(confounded(), t = t + 6)
  shifts <- list(more = ~ t + 0.2 * (x > 0), cap = function(d) pmin(d$t, 6.5))
  fit <- dml_shift(y ~ log(t) | x + g, data, shifts, folds = 2)
  theirs <- reticulate::import("dmlcont", convert = FALSE)$dml_shift(
    "y ~ log(t) | x + g", as.list(data), list("t + 0.2 * (x > 0)", "pmin(t, 6.5)"), folds = 2
  )
  expect_python(fit, theirs)
  expect_python(least_squares(fit), theirs$least_squares())
  expect_equal(unname(coef(dose_contrast(fit, "more"))), unname(diff(coef(fit))))
  expect_equal(diagnostics(fit)$moved, c(mean(data$x > 0), mean(data$t > 6.5)))
  expect_equal(coef(pool_fits(list(fit, fit))), coef(fit))
  grDevices::pdf(NULL)
  expect_silent(plot(fit))
  grDevices::dev.off()
  expect_error(partial_effects(fit), "has no partial_effects")
  expect_error(dml_shift(y ~ t | x, data, list(mine = function(d) d$t + d$y)), "mine.*outcome")
  expect_error(dml_shift(y ~ t | x, data, list(mine = ~ t + nobody)), "mine.*nobody")
})

test_that("functions that share a name are told apart", {
  code_of <- dmlcont:::code_of
  more <- function(step) function(d) d$t + step
  expect_identical(code_of(more(1)), code_of(more(1)))
  expect_false(code_of(more(1)) == code_of(more(-1)))
  expect_false(code_of(function(d) d$t + 1) == code_of(function(d) d$t - 1))
})

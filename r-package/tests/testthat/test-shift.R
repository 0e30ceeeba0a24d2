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

test_that("both kinds of figure name a shift that is not reliable", {
  skip_without_python()
  shifts <- list(near = ~ t + 0.1, far = ~ t + 5)
  fit <- suppressWarnings(dml_shift(y ~ t | x, confounded(), shifts, folds = 2))
  file <- tempfile(fileext = ".pdf")
  grDevices::pdf(file, compress = FALSE, useKerning = FALSE)
  plot(fit)
  grDevices::dev.off()
  expect_true(any(grepl("Not reliable", readLines(file, warn = FALSE), useBytes = TRUE)))
  needs("ggplot2")
  built <- ggplot2::ggplot_build(ggplot2::autoplot(fit))
  expect_setequal(unlist(lapply(built$data, `[[`, "shape")), c(16, 21))
  expect_true("Not reliable" %in% built$plot$scales$get_scales("shape")$get_labels())
})

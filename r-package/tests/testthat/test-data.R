skip_without_python()
data <- confounded()

test_that("the defaults recover the curve, and leave R's seed alone", {
  seed <- .Random.seed
  expect_silent(fit <- dml(y ~ t | ., data, grid = doses))
  expect_equal(unname(coef(dose_contrast(fit))), c(1, 2), tolerance = 0.12)
  expect_identical(.Random.seed, seed)
  expect_same_fit(dml(y ~ t | ., data, grid = doses, n_jobs = 2), fit)
})

test_that("the arguments and their defaults are Python's", {
  python <- reticulate::py_eval("__import__('dmlcont').dml.__kwdefaults__")
  ours <- lapply(formals(dml)[-(1:2)], eval)
  expect_equal(ours[names(python)], python)
  expect_identical(setdiff(names(ours), names(python)), "subset")
})

test_that("every kind of NA drops its row", {
  data <- transform(
    data,
    count = as.integer(round(3 * z)), flag = x > 1, kind = factor(z > 2, labels = c("NA", "more")),
    day = as.Date("2020-01-01") + seq_along(y) %% 50
  )
  columns <- c("count", "flag", "g", "kind", "day", "x", "y")
  for (i in seq_along(columns)) data[i, columns[i]] <- NA
  data$z[8] <- NaN
  expect_warning(fit <- quick(y ~ t | ., data), "8", class = "dmlcont_warning")
  expect_identical(nobs(fit), 592L)
  expect_same_fit(fit, quick(y ~ t | ., data[-(1:8), ]))
  expect_error(quick(y ~ t | ., data, missing = "raise"), "flag", class = "dmlcont_data_error")
})

test_that("dates, times and factors equal their plain forms", {
  data$z <- round(100 * data$z)
  plain <- quick(y ~ t | x + z + g, data)
  start <- as.POSIXct("2020-01-01", tz = "UTC")
  day <- as.Date("2020-01-01") + data$z
  expect_same_fit(quick(y ~ t | x + day + ordered(g), data), plain)
  expect_same_fit(quick(y ~ t | x + as.POSIXlt(start + 3600 * z) + I(g), data), plain)
  unused <- factor(data$g, c("none", "a", "B", "c"))
  expect_same_fit(quick(y ~ t | x + as.difftime(z, units = "days") + unused, data), plain)
  expect_same_fit(quick(y ~ t | x + z + addNA(factor(g, c("a", "B"))), data), plain)
})

test_that("tibbles, data.tables and awkward names give the same fit", {
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  plain <- quick(y ~ t | ., data)
  for (names in list(c("\u00e2ge (years)", "if", "C"), c("a.b", "lambda", "1 + x | z"))) {
    names(data)[1:3] <- names
    expect_same_fit(quick(y ~ t | ., tibble::as_tibble(data)), plain)
    expect_same_fit(quick(y ~ t | ., data.table::as.data.table(data)), plain)
  }
})

test_that("weights, clusters and folds reach the fit", {
  ols <- linear_learner()
  weighted <- dml(y ~ t | x, data, doses, ols, weights = as.numeric(z > 1.5))
  expect_same_fit(weighted, quick(y ~ t | x, data[data$z > 1.5, ]))
  expect_identical(glance(dml(y ~ t | x, data, doses, ols, cluster = round(4 * z)))$n_clusters, 9L)
  expect_identical(glance(quick(y ~ t | x, data, folds = data$g))$folds, 3L)
  expect_error(dml(y ~ t | x, data, weights = 1:3), "600 rows", class = "dmlcont_data_error")
})

test_that("a known density gets the rows used, as R data", {
  data$y[1:3] <- NA
  seen <- NULL
  truth <- function(t, data) {
    seen <<- data
    dnorm(t, 0.5 * data$x)
  }
  expect_warning(fit <- quick(y ~ t | z, data, density = truth, n_jobs = 2), "3")
  expect_identical(seen, data[-(1:3), ])
  # The outcome model omits x, so only the density removes the confounding.
  expect_equal(unname(coef(dose_contrast(fit)))[2], 2, tolerance = 0.2)
})

test_that("a joint dose takes grids, widths and references by name", {
  crossed <- list(z = c(1.75, 2.25), t = c(-0.5, 0.5))
  fit <- quick(y ~ t + z | x + g, data, grid = crossed, bandwidth = c(z = 0.5, t = 0.8))
  expect_equal(unlist(fit$bandwidth[1, ]), c(t = 0.8, z = 0.5))
  expect_length(coef(fit), 4)
  expect_length(coef(quick(y ~ t + z | x + g, data, grid = data.frame(crossed))), 2)
  expect_lt(mean(coef(partial_effects(fit, "z"))), mean(coef(partial_effects(fit))) - 1)
  contrast <- dose_contrast(fit, c(z = 1.75, t = 0.5))
  expect_equal(unname(coef(contrast))[1], unname(coef(fit)[1] - coef(fit)["t=0.5, z=1.75"]))
  pdf(NULL)
  expect_silent(plot(fit))
  dev.off()
})

test_that("one number is a dose, whatever its name", {
  fit <- quick(y ~ t | x, data, grid = c("50%" = 0), bandwidth = c("75%" = 0.7))
  expect_identical(dim(vcov(fit)), c(1L, 1L))
  expect_equal(fit$bandwidth$t, 0.7)
})

test_that("Python's errors keep their words", {
  expect_error(dml(y ~ t | x, data, kernel = "box"), "'gaussian'.*'box'", class = "dmlcont_error")
  expect_error(dml(y ~ t | x, data, grid = 99), "99", class = "dmlcont_data_error")
})

test_that("missing values give the estimates that Python gets from the same table", {
  data <- transform(data, count = as.integer(round(3 * z)), flag = x > 1, kind = factor(g == "a"))
  levels(data$kind) <- c("other", "first")
  data$g <- ifelse(data$z > 2, "high", "low")
  columns <- c("count", "flag", "g", "kind")
  for (i in seq_along(columns)) data[i, columns[i]] <- NA
  path <- tempfile(fileext = ".csv")
  utils::write.csv(data, path, row.names = FALSE)
  python <- reticulate::py_run_string(local = TRUE, sprintf("
import warnings, dmlcont, pandas
with warnings.catch_warnings():
    warnings.simplefilter('ignore')
    fit = dmlcont.dml('y ~ t | .', pandas.read_csv(r'%s'), grid=[-0.5, 0, 0.5])
numbers = [*fit.params.tolist(), *fit.bse.tolist()]
", path))
  expect_warning(fit <- dml(y ~ t | ., data, doses), "Dropped 4 of 600", class = "dmlcont_warning")
  expect_equal(unname(c(coef(fit), sqrt(diag(vcov(fit))))), python$numbers, tolerance = 1e-6)
})

test_that("the Python function can be called directly", {
  fit <- reticulate::import("dmlcont", convert = FALSE)$dml("y ~ t | x + g", data, grid = doses)
  estimates <- reticulate::py_to_r(fit$params$tolist())
  expect_equal(estimates, unname(coef(dml(y ~ t | x + g, data, doses))))
})

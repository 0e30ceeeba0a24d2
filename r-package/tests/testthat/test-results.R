skip_without_python()
data <- confounded()
fit <- quick(y ~ t | x + z, data)
python <- reticulate::import("dmlcont", convert = FALSE)$dml(
  "y ~ t | x + z", as.list(data), grid = doses, learner = linear_learner()
)

test_that("every method reports Python's numbers", {
  pairs <- list(
    list(fit, python),
    list(fit$conventional, python$conventional),
    list(partial_effects(fit), python$partial_effects()),
    list(partial_effects(fit)$conventional, python$partial_effects()$conventional),
    list(dose_contrast(fit, 0), python$contrast(0))
  )
  for (pair in pairs) {
    ours <- pair[[1]]
    theirs <- pair[[2]]
    expect_equal(unname(coef(ours)), numbers(theirs$params))
    expect_equal(c(vcov(ours)), numbers(theirs$cov_params()))
    expect_equal(c(confint(ours)), numbers(theirs$conf_int()))
    expect_equal(c(confint(ours, uniform = TRUE)), numbers(theirs$conf_int(uniform = TRUE)))
    expect_equal(c(confint(ours, level = 0.8)), numbers(theirs$conf_int(0.2)))
    expect_equal(unname(coef(summary(ours))[, 4]), numbers(theirs$pvalues))
    expect_identical(nobs(ours), 600L)
  }
  expect_equal(unname(test_flat(fit)$statistic), reticulate::py_to_r(
    reticulate::import_builtins(convert = FALSE)$float(python$test_flat()$statistic)
  ))
  expect_equal(diagnostics(fit)$ess, numbers(python$diagnostics$ess))
  expect_identical(diagnostics(fit)$reliable, rep(TRUE, 3))
})

test_that("tables have R's usual shapes", {
  expect_identical(dimnames(confint(fit, "t=0", level = 0.9)), list("t=0", c("5 %", "95 %")))
  expect_output(print(fit), "t=-0.5")
  expect_error(confint(fit, level = 95), "between 0 and 1")
  expect_error(dose_contrast(fit, 0.75), "fit$grid", fixed = TRUE, class = "dmlcont_error")
  expect_error(test_flat(partial_effects(fit)), "result of dml")
})

test_that("broom finds the methods", {
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(fit, conf.level = 0.9)$conf.low, unname(confint(fit, level = 0.9)[, 1]))
  expect_identical(broom::tidy(fit)$t, doses)
  expect_false("conf.low" %in% names(broom::tidy(fit, conf.int = FALSE)))
  expect_identical(broom::glance(fit)$nobs, 600L)
})

test_that("a plot spans the band, and zero for a slope", {
  pdf(NULL)
  on.exit(dev.off())
  plot(fit, yaxs = "i")
  expect_equal(par("usr")[3:4], range(confint(fit, uniform = TRUE)))
  plot(partial_effects(fit), yaxs = "i")
  expect_identical(par("usr")[3], 0)
})

test_that("estimates without standard errors hold NA", {
  regression <- quick(y ~ t | x, data, method = "regression")
  expect_true(all(is.na(confint(regression))) && all(is.na(vcov(regression))))
  expect_false(anyNA(coef(regression)))
})

test_that("a result is whole in a new process, and its tables need no Python", {
  path <- normalizePath(tempfile(fileext = ".rds"), "/", mustWork = FALSE)
  saveRDS(fit, path)
  output <- in_new_r(c(
    sprintf("fit <- readRDS('%s')", path),
    "pdf(NULL); plot(fit); shown <- capture.output(fit, tidy(fit), glance(fit), confint(fit))",
    "stopifnot(!reticulate::py_available())",
    "later <- list(confint(fit, level = 0.5), dose_contrast(fit, 0.5), test_flat(fit))",
    sprintf("saveRDS(later, '%s')", path)
  ))
  expect_identical(output, character())
  expect_equal(
    readRDS(path), list(confint(fit, level = 0.5), dose_contrast(fit, 0.5), test_flat(fit))
  )
})

test_that("a Python without the package gets the install command", {
  skip_on_os("windows")
  bare <- tempfile()
  system2(reticulate::py_config()$python, c("-m", "venv", "--without-pip", bare))
  output <- in_new_r(
    "cat(tryCatch(dml(dist ~ speed, cars), dmlcont_error = conditionMessage))",
    env = c(paste0("RETICULATE_PYTHON=", bare, "/bin/python"), "PYTHONPATH=", "WORKON_HOME=none")
  )
  expect_match(output[1], "install_dmlcont(", fixed = TRUE)
  expect_error(install_dmlcont("dmlcont"), "must be a clone")
})

test_that("an environment that is too old is replaced, and another Python is named", {
  skip_on_os("windows")
  home <- tempfile()
  old <- file.path(home, "r-dmlcont", "bin")
  dir.create(old, recursive = TRUE)
  writeLines(c("#!/bin/sh", "exit 1"), file.path(old, "python"))
  Sys.chmod(file.path(old, "python"))
  file.create(file.path(old, c("activate", "../pyvenv.cfg")))
  inside <- paste0("WORKON_HOME=", home)
  output <- in_new_r("python <- dmlcont:::our_python(); cat(dmlcont:::is_recent(python))", inside)
  expect_identical(utils::tail(output, 1), "TRUE")

  other <- tempfile()
  system2(reticulate::py_config()$python, c("-m", "venv", "--without-pip", other))
  output <- in_new_r(
    "cat(tryCatch(dml(dist ~ speed, cars), dmlcont_error = conditionMessage))",
    env = c(inside, paste0("RETICULATE_PYTHON=", other, "/bin/python"), "PYTHONPATH=")
  )
  expect_match(output[1], "Sys.setenv(RETICULATE_PYTHON", fixed = TRUE)
  expect_match(output[2], paste0(basename(other), ".*because of RETICULATE_PYTHON"))
})

test_that("a file from the first release opens whole", {
  saved <- readRDS(test_path("format-1.rds"))
  old <- saved$fit
  expect_output(print(old), "t=0.5")
  expect_equal(tidy(partial_effects(old))[names(saved$slope$table)], saved$slope$table)
  expect_equal(vcov(dose_contrast(old, 0)), vcov(saved$contrast))
  expect_equal(confint(saved$contrast, level = 0.9), saved$limits)
  expect_equal(predict(old, data.frame(t = 0.5))[[1]], coef(old)[["t=0.5"]])
  expect_error(average_effect(old), "Fit again")
  expect_error(update(old, folds = 2), "holds no call")
  pdf(NULL)
  on.exit(dev.off())
  for (estimates in saved[c("fit", "slope", "contrast")]) expect_silent(plot(estimates))
  expect_silent(plot_diagnostics(old))
})

test_that("a file from the second release opens whole", {
  saved <- readRDS(test_path("format-2.rds"))
  old <- saved$fit
  expect_output(print(old), "Average effect")
  expect_equal(tidy(average_effect(old))[names(saved$average$table)], saved$average$table)
  expect_equal(vcov(group_differences(old)), vcov(saved$differences))
  expect_equal(confint(saved$differences, level = 0.9), saved$limits)
  expect_equal(tidy(partial_effects(old$groups[[1]]))$df, rep(Inf, 3))
  expect_error(least_squares(old), "Fit again")
  pdf(NULL)
  on.exit(dev.off())
  for (estimates in saved[c("fit", "average", "differences")]) expect_silent(plot(estimates))
})

test_that("a file from the third release opens whole", {
  saved <- readRDS(test_path("format-3.rds"))
  old <- saved$fit
  same <- function(estimates, table) expect_equal(tidy(estimates)[names(table)], table)
  expect_output(print(old), "Average effect")
  same(partial_effects(old), saved$slope)
  same(average_effect(old), saved$average)
  same(least_squares(old), saved$least_squares)
  same(group_differences(old), saved$differences)
  same(smoothed(old), saved$smoothed)
  expect_equal(confint(old, level = 0.9), saved$limits)
  expect_equal(predict(old, data.frame(t = 0.5))[[1]], coef(old)[["t=0.5"]])
  same(overall(saved$did), saved$overall)
  same(event_study(saved$did), saved$events$table)
  same(event_study(saved$did, slope = TRUE), saved$slopes)
  expect_equal(vcov(event_study(saved$did)), vcov(saved$events))
  expect_equal(test_pretrends(saved$did)$p.value, saved$pretrends)
  for (fit in saved[c("fit", "did")]) expect_output(describe_methods(fit), "dose")
  pdf(NULL)
  on.exit(dev.off())
  for (estimates in saved[c("fit", "did", "events")]) expect_silent(plot(estimates))
})

test_that("a result holds no row, even through do.call()", {
  wide <- cbind(data, secret = 123456.789)
  fit <- do.call(dml, list(y ~ t | x, wide, doses, linear_learner(), weights = wide$secret))
  expect_false(grepl("123456.789", rawToChar(serialize(fit, NULL, ascii = TRUE)), fixed = TRUE))
  expect_error(update(fit), "needs the argument data again")
})

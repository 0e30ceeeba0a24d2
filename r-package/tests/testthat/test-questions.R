skip_without_python()
data <- firms()
number <- function(value) reticulate::py_to_r(value)

test_that("a panel has Python's numbers", {
  fit <- quick(y ~ t | x | firm + big^year, data, cluster = ~firm, weights = ~w)
  python <- in_python(
    "y ~ t | x | firm + big:year", data, grid = doses, cluster = "firm", weights = "w"
  )
  expect_python(fit, python)
  expect_python(average_effect(fit), python$average_effect())
  ols <- lm(y ~ t + x + factor(firm) + factor(big):factor(year), data, weights = w)
  expect_equal(coef(average_effect(fit)), coef(ols)["t"], tolerance = 1e-6)
  expect_same_fit(
    quick(y ~ t | . | firm, data[c("y", "t", "firm")], cluster = ~firm),
    quick(y ~ t | 1 | factor(firm), data, cluster = "firm")
  )
})

test_that("two-way clusters have Python's numbers, and its three parts", {
  data$market <- (seq_len(1200) * 7) %% 41
  fit <- quick(y ~ t | x, data, cluster = ~ firm + market)
  expect_python(fit, in_python("y ~ t | x", data, grid = doses, cluster = c("firm", "market")))
  expect_identical(glance(fit)$folds, 3L)
  expect_output(describe_methods(fit), "Chiang")
  expect_same_fit(quick(y ~ t | x, data, cluster = c("firm", "market")), fit)
  expect_error(quick(y ~ t | x, data, cluster = ~ firm + year + big), "limit is two")
})

test_that("groups have Python's numbers", {
  fit <- quick(y ~ t | x, data, by = ~big)
  python <- in_python("y ~ t | x", data, grid = doses, by = "big")
  expect_python(group_differences(fit), python$group_differences())
  expect_python(partial_effects(fit$groups[["TRUE"]]), python$groups[TRUE]$partial_effects())
  expect_equal(test_parallel(fit)$p.value, number(python$test_parallel()$pvalue))
  expect_equal(test_linear(fit)$p.value, number(python$test_linear()$pvalue))
  expect_equal(unname(coef(group_differences(fit, "TRUE"))), -unname(coef(group_differences(fit))))
  expect_equal(
    unname(predict(fit, data.frame(t = 0.5, big = c(TRUE, FALSE)))),
    unname(c(coef(fit$groups[["TRUE"]])[3], coef(fit$groups[["FALSE"]])[3]))
  )
})

test_that("an instrumented fit has Python's numbers", {
  fit <- quick(y ~ t | ., data[c("y", "t", "x", "z")], instruments = ~z)
  python <- in_python("y ~ t | x", data, grid = doses, instruments = "z")
  expect_python(fit, python)
  expect_python(average_effect(fit), python$average_effect())
  expect_error(quick(y ~ t | x + exp(z), data, instruments = ~z), "z is also a covariate")
})

test_that("a mass at zero has Python's numbers, and so have the questions", {
  fit <- quick(y ~ aid | x + w, data, grid = c(0, 0.5, 1))
  python <- in_python("y ~ aid | x + w", data, grid = c(0, 0.5, 1))
  expect_python(dose_contrast(fit, 0), python$contrast(0))
  expect_equal(best_dose(fit, 0.5)$conf.low, numbers(python$best_dose(cost = 0.5)["conf.low"]))
  expect_equal(balance(fit)$x, numbers(python$balance["x"]))
  bounds <- confounding_bounds(dose_contrast(fit), 0.1, level = 0.9)
  expect_equal(
    bounds$conf.low, numbers(python$contrast()$confounding_bounds(0.1, alpha = 0.1)["conf.low"])
  )
  short <- average_effect(quick(y ~ aid | w, data, grid = 0.5))
  expect_gt(attr(confounding_bounds(average_effect(fit), like = short), "cf_y"), 0.2)
})

test_that("linear hypotheses are Wald tests", {
  fit <- quick(y ~ t | x, data)
  z <- tidy(dose_contrast(fit))[2, ]
  expected <- ((z$estimate - 1) / z$std.error)^2
  for (test in list(
    linear_hypothesis(fit, "t=0.5 - t=-0.5 = 1"),
    linear_hypothesis(fit, c(-1, 0, 1), rhs = 1),
    linear_hypothesis(fit, c("t=0.5" = 1, "t=-0.5" = -1), rhs = 1)
  )) {
    expect_equal(unname(test$statistic), expected)
  }
})

test_that("fits stand side by side, under names that stay text", {
  fit <- quick(y ~ t | x, data)
  table <- compare_fits("z_1 & <b>" = fit, A = quick(y ~ t, data, grid = 0.25))
  expect_identical(tidy(table)$model, c(rep("z_1 & <b>", 3), "A"))
  expect_output(print(table), "t=0.25")
  latex <- toLatex(table, caption = "100%")
  expect_s3_class(latex, "Latex")
  expect_true(all(c("\\caption{100\\%}", "\\toprule") %in% latex))
  expect_match(latex, "z\\_1 \\& ", fixed = TRUE, all = FALSE)
  expect_match(toLatex(average_effect(fit)), "toprule", all = FALSE)
})

test_that("mice pools the fits, as pool_fits() does", {
  skip_if_not_installed("mice")
  data$x[1:150] <- NA
  imputed <- mice::mice(data[c("y", "t", "x")], m = 3, maxit = 1, printFlag = FALSE, seed = 1)
  fits <- with(imputed, dml(y ~ t | x, grid = doses, learner = linear_learner()))
  expect_silent(theirs <- summary(mice::pool(fits)))
  ours <- tidy(pool_fits(fits))
  expect_equal(ours[c("estimate", "std.error")], theirs[c("estimate", "std.error")],
    ignore_attr = TRUE
  )
})

test_that("no export masks another package's", {
  for (package in c("broom", "mice", "testthat", "stats")) {
    skip_if_not_installed(package)
    for (name in intersect(getNamespaceExports("dmlcont"), getNamespaceExports(package))) {
      expect_identical(getExportedValue("dmlcont", name), getExportedValue(package, name))
    }
  }
})

test_that("strata, degrees of freedom and the weak-instrument set are Python's", {
  survey <- transform(firms(480), region = (firm - 1) %/% 4)
  fit <- quick(y ~ t | x, survey, cluster = ~firm, strata = ~region, instruments = ~z)
  theirs <- in_python(
    "y ~ t | x", survey, grid = doses, cluster = "firm", strata = "region", instruments = "z"
  )
  expect_python(fit, theirs)
  expect_equal(tidy(fit)$df, numbers(theirs$df))
  expect_equal(unname(unlist(anderson_rubin(fit, 0.9))), numbers(theirs$anderson_rubin(0.1)))
  plain <- quick(y ~ t | x, survey, small_sample = FALSE)
  expect_equal(tidy(plain)$df, rep(Inf, 3))
  expect_equal(coef(least_squares(plain))[["t"]], coef(lm(y ~ t + x, survey))[["t"]])
})

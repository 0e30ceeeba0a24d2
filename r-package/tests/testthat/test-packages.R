# Beside the packages that our users work with.

skip_without_python()
data <- firms()

test_that("a survey design gives its weights, clusters and strata", {
  needs("survey")
  data$region <- data$firm %% 5
  design <- survey::svydesign(~firm, strata = ~region, weights = ~w, data = data)
  fit <- quick(y ~ t | x, design)
  theirs <- in_python(
    "y ~ t | x", data, grid = doses, weights = "w", cluster = "firm", strata = "region"
  )
  expect_python(fit, theirs)
  narrow <- survey::svydesign(
    ~firm, strata = ~region, weights = ~w, data = data[c("y", "t", "x", "firm", "region", "w")]
  )
  expect_same_fit(quick(y ~ t | ., narrow), fit)
  plain <- quick(y ~ t | x, design, folds = 1, small_sample = FALSE)
  expected <- coef(summary(survey::svyglm(y ~ t + x, design)))["t", 1:2]
  found <- tidy(average_effect(plain))
  expect_equal(c(found$estimate, found$std.error), unname(expected), tolerance = 1e-6)

  expect_error(quick(y ~ t, design, cluster = ~year), "sets the cluster")
  expect_error(quick(y ~ t, survey::as.svrepdesign(design)), "with replicate weights")
  finite <- survey::svydesign(~firm, fpc = rep(500, nrow(data)), data = data)
  expect_warning(quick(y ~ t | x, finite), "finite-population correction")
})

test_that("mice's intervals are those of pool_fits()", {
  needs("mice")
  data$x[1:300] <- NA
  imputed <- mice::mice(data[c("y", "t", "x")], m = 5, maxit = 1, printFlag = FALSE, seed = 1)
  fits <- with(imputed, dml(y ~ t | x, grid = doses, learner = linear_learner()))
  expect_equal(df.residual(fits$analyses[[1]]), min(tidy(fits$analyses[[1]])$df))
  theirs <- summary(mice::pool(fits))
  ours <- tidy(pool_fits(fits))
  expect_equal(qt(0.975, theirs$df) * theirs$std.error, ours$conf.high - ours$estimate,
    tolerance = 0.01
  )
})

test_that("modelsummary sets a fit beside feols", {
  needs("modelsummary")
  fit <- quick(y ~ t | x | firm + year, data, cluster = ~firm, method = "auto") |>
    suppressWarnings()
  ols <- fixest::feols(y ~ t + x | firm + year, data, cluster = ~firm)
  models <- list(ols = ols, dml = average_effect(fit))
  table <- modelsummary::modelsummary(models, output = "data.frame", fmt = 5, conf_level = 0.9)
  expect_identical(table$dml[1], table$ols[1])
  shared <- table[table$term %in% c("Num.Obs.", "FE: firm", "FE: year"), ]
  expect_identical(shared$dml, c("1200", "X", "X"))
  expect_identical(table$dml[table$term == "Std.Errors"], "by: firm")
  expect_identical(sum(table$part == "gof" & table$dml != ""), 4L)
})

test_that("modelsummary marks an estimate that is not reliable, and gives it no stars", {
  needs("modelsummary")
  expect_warning(fit <- quick(y ~ t | x, data, grid = c(0.5, 3.3)), "Few rows")
  expect_identical(tidy(fit)$reliable, c(TRUE, FALSE))
  fit$table$p.value <- 0
  cells <- function(...) modelsummary::modelsummary(fit, output = "data.frame", ...)
  table <- cells(stars = TRUE, coef_map = c("t=0.5" = "Low", "t=3.3" = "High"), fmt = 2)
  expect_identical(table$term[c(1, 3)], c("Low", "High"))
  expect_identical(table[[4]][c(1, 3)], paste0(sprintf("%.2f", coef(fit)), c("***", "\u2020")))
  expect_identical(table[[4]][table$term == "\u2020"], "Not reliable")
  expect_identical(cells(exponentiate = TRUE)[[4]][3], sprintf("%.3f\u2020", exp(coef(fit)[[2]])))
  for (fmt in list("%.1e", modelsummary::fmt_significant(2), modelsummary::fmt_statistic(p = 1))) {
    marked <- grepl("^[-+.e0-9]+\u2020$", cells(fmt = fmt, gof_map = NA)[[4]])
    expect_identical(marked, c(FALSE, FALSE, TRUE, FALSE))
  }
  latex <- suppressWarnings(modelsummary::modelsummary(fit, output = "latex_tabular"))
  expect_match(as.character(latex), sprintf("\\num{%.3f}\u2020", coef(fit)[[2]]), fixed = TRUE)
  expect_equal(sort(modelsummary::modelplot(fit, draw = FALSE)$estimate), unname(coef(fit)))
  plain <- modelsummary::modelsummary(average_effect(fit), output = "data.frame")
  expect_false(any(grepl("\u2020", unlist(plain))))
})

test_that("every new kind of estimate goes into modelsummary", {
  needs("modelsummary")
  did <- quick_did(rollout())
  fit <- quick(y ~ t | x, data)
  each <- list(did, overall(did), event_study(did), smoothed(fit), least_squares(fit))
  table <- modelsummary::modelsummary(each, output = "data.frame")
  expect_true(all(c("treatment", "event=0", "t=0.5", "t", "Treated units") %in% table$term))
})

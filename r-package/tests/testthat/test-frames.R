# Programs rely on the columns of our frames. A column may be added, and never goes.

skip_without_python()
data <- firms()
inference <- c("estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high", "reliable")

test_that("every frame has its columns", {
  fit <- quick(y ~ t | x, data, by = ~big)
  did <- quick_did(rollout())
  has <- function(frame, ...) {
    expect_s3_class(frame, "data.frame")
    expect_identical(intersect(names(frame), c(...)), c(...), label = deparse1(substitute(frame)))
  }
  curves <- list(fit, fit$conventional, partial_effects(fit), dose_contrast(fit), smoothed(fit))
  for (each in curves) {
    has(tidy(each), "term", "t", inference, "df")
    has(as.data.frame(each), "term", "t", inference, "df")
    has(each$grid, "t")
    has(each$bandwidth, "t")
    has(each$uniform, "low", "high")
  }
  for (each in list(average_effect(fit), least_squares(fit), overall(did))) {
    has(tidy(each), "term", inference, "df")
  }
  has(tidy(did), "term", "dose", inference, "df")
  has(tidy(event_study(did)), "term", "event", inference, "df")
  has(tidy(fit$groups[[1]]), "term", "big", "t", inference, "df")
  has(tidy(group_differences(fit)), "term", "big", "t", inference, "df")
  has(tidy(group_differences(fit, of = "average")), "term", "big", inference, "df")
  has(tidy(compare_fits(fit, fit)), "model", "term", "t", inference, "df")
  has(as.data.frame(compare_fits(fit, fit)), "model", "term", "t", inference, "df")
  has(best_dose(fit), "term", "t", inference, "best", "plausible", "df")
  has(fit$bandwidth_sensitivity, "term", "t", "factor", inference, "df")
  has(
    confounding_bounds(fit),
    "term", "estimate", "lower", "upper", "conf.low", "conf.high", "robustness"
  )
  has(anderson_rubin(quick(y ~ t | x, data, instruments = ~z)), "conf.low", "conf.high")
  has(balance(fit), "x", "big[T.True]")
  overlap <- c("n_local", "ess", "floored", "max_weight", "imbalance", "reliable")
  has(diagnostics(fit), overlap)
  has(diagnostics(did), overlap)
  about <- c(
    "formula", "outcome", "nobs", "n_dropped", "n_clusters", "weighted", "n_covariates",
    "n_doses", "n_unreliable", "method", "learner", "density", "density_floor", "kernel",
    "bandwidth_rule", "dose_scale", "folds", "repeats", "random_state", "outcome_r2",
    "split_spread", "correction", "n_second_clusters", "fixed_effects", "additivity_p",
    "instruments", "first_stage_f", "by", "imputations", "n_strata", "small_sample", "smoothed"
  )
  has(glance(fit), about)
  has(
    glance(did), about, "n_units", "n_treated", "n_periods", "n_cohorts", "controls", "pretrends_p"
  )
  has(
    dmlcont:::model_parameters.dmlcont_estimates(fit),
    "Parameter", "Coefficient", "SE", "CI_low", "CI_high", "Statistic", "p", "reliable"
  )
  needs("ggplot2")
  has(
    ggplot2::autoplot(fit)$data, "term", "dose", "estimate", "conf.low", "conf.high", "band.low",
    "band.high", "reliable", "series", "apart"
  )
})

test_that("a dose's name hides none of our columns", {
  grid <- c(0, 0.2, 3.3)
  fit <- suppressWarnings(quick(y ~ t | x, data, grid = grid))
  pdf(NULL)
  on.exit(dev.off())
  for (name in c("df", "reliable", "estimate", "term", "conf.low")) {
    data[[name]] <- data$t
    named <- suppressWarnings(quick(paste("y ~", name, "| x"), data, grid = grid))
    expect_identical(tidy(named)[[paste0(name, "_dose")]], grid)
    expect_equal(tidy(named)[c(inference, "df")], tidy(fit)[c(inference, "df")])
    expect_equal(df.residual(named), min(tidy(fit)$df[1:2]))
    expect_equal(confint(named, level = 0.9), confint(fit, level = 0.9), ignore_attr = TRUE)
    newdata <- stats::setNames(data.frame(0.1), name)
    expect_equal(predict(named, newdata, se.fit = TRUE), predict(fit, 0.1, se.fit = TRUE))
    expect_equal(dmlcont:::plot_data(named)[-1], dmlcont:::plot_data(fit)[-1])
  }
})

test_that("nor does it in a result that an earlier release saved", {
  old <- readRDS(test_path("format-3.rds"))$named
  for (each in old[c("df", "reliable", "group")]) {
    # At another level, the table comes from Python.
    expect_equal(tidy(each, conf.int = FALSE), tidy(each, conf.int = FALSE, conf.level = 0.9))
  }
  expect_identical(df.residual(old$df), min(old$df$table$df_))
  expect_identical(df.residual(old$group), min(old$group$table$df_))
  expect_identical(df.residual(old$reliable), old$reliable$table$df[1])
  expect_identical(dmlcont:::plot_data(old$reliable)$reliable, c(TRUE, FALSE))
  expect_equal(tidy(old$compared)$df_dose, c(-0.5, 0.5, NA))

  # The releases before that had no degrees of freedom, and the first no column reliable.
  old$df$table[c("reliable", "df_")] <- NULL
  expect_identical(df.residual(old$df), Inf)
})

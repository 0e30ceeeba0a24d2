skip_without_python()
data <- confounded()
ols <- linear_learner()
fit <- dml(y ~ t | x, data, grid = c(-0.5, -0.25, 0, 0.25, 0.5), learner = ols)

test_that("subset works as in lm()", {
  expected <- quick(y ~ t | x + z, data[data$z > 1.5, ])
  expect_same_fit(dml(y ~ t | x + z, data, doses, ols, subset = z > 1.5), expected)
  expect_same_fit(dml(y ~ t | x + z, data, doses, ols, subset = which(z > 1.5)), expected)
  data$keep <- ifelse(data$z > 1.5, TRUE, NA)
  expect_same_fit(dml(y ~ t | x + z, data, doses, ols, subset = keep), expected)
  rooted <- suppressWarnings(dml(y ~ t | x + log(z - 1.5), data, doses, ols, subset = z > 1.5))
  expect_identical(nobs(rooted), nobs(expected))
  expect_error(dml(y ~ t | x, data, subset = z > 9), "leaves no row")
})

test_that("update() changes arguments and each part of the formula", {
  expect_equal(formula(fit), y ~ t | x, ignore_formula_env = TRUE)
  expect_same_fit(update(fit, . ~ . + z, grid = doses), quick(y ~ t | x + z, data))
  new <- function(formula, old = fit) deparse1(update(old, formula, evaluate = FALSE)$formula)
  expect_identical(new(log(.) ~ .), "log(y) ~ t | x")
  expect_identical(new(. ~ . | . - x), "y ~ t")
  expect_identical(new(. ~ z | . | g), "y ~ z | x | g")
  expect_identical(new(~ . - z, quick(y ~ t | ., data)), "y ~ t | . - z")
})

test_that("predict() has the shapes of predict.lm()", {
  newdata <- data.frame(t = c(0.25, NA, 0.1, 0.25), row.names = letters[1:4])
  found <- predict(fit, newdata, se.fit = TRUE, interval = "confidence", level = 0.9)
  expect_identical(dimnames(found$fit), list(letters[1:4], c("fit", "lwr", "upr")))
  expect_equal(found$fit["d", -1], confint(fit, "t=0.25", 0.9), ignore_attr = TRUE)
  expect_identical(is.na(unname(found$se.fit)), c(FALSE, TRUE, FALSE, FALSE))
  expect_identical(predict(fit), coef(fit))
  logged <- quick(y ~ log(z) | x, data, grid = log(2))
  expect_equal(unname(predict(logged, data.frame(z = 2))), unname(coef(logged)))
  expect_error(predict(fit, data.frame(t = 3)), "outside")
})

test_that("tidy() gives the band, and no argument is ignored in silence", {
  expect_equal(tidy(fit, uniform = TRUE)$conf.low, unname(confint(fit, uniform = TRUE)[, 1]))
  expect_true(all(tidy(fit, uniform = TRUE)$conf.low < tidy(fit)$conf.low))
  expect_identical(as.data.frame(fit), tidy(fit))
  for (method in list(tidy, glance, summary, coef, vcov, confint, nobs, predict, as.data.frame)) {
    expect_warning(method(fit, alpha = 0.1), "alpha", class = "dmlcont_warning")
  }
  expect_warning(tidy(fit, exponentiate = TRUE), "exponentiate")
})

test_that("without data, the variables come from the formula's environment", {
  expect_same_fit(
    with(data, dml(y ~ t | x + g, grid = doses, learner = ols, weights = z)),
    quick(y ~ t | x + g, data, weights = ~z)
  )
  expect_error(dml(y ~ t | .), "Give data")
})

test_that("without data, a quoted name is found where the variables are", {
  panel <- transform(firms(), region = firm %% 5, fold = firm %% 3)
  inside <- with(panel, dml(
    y ~ t | x, grid = doses, learner = ols,
    weights = "w", cluster = "firm", strata = "region", by = "big", folds = "fold"
  ))
  expect_same_fit(inside, quick(
    y ~ t | x, panel, weights = ~w, cluster = ~firm, strata = ~region, by = ~big, folds = "fold"
  ))
  expect_same_fit(
    with(rollout(), dml_did(
      y ~ dose | x, unit = "county", time = "year", start = "start", grid = 2, learner = ols
    )),
    dml_did(y ~ dose | x, rollout(), ~county, ~year, ~start, grid = 2, learner = ols)
  )
  firm <- panel$firm
  expect_error(dml(y ~ t | x, panel[c("y", "t", "x")], cluster = "firm"), "no column firm")
  expect_error(with(panel, dml(y ~ t | x, cluster = "plant")), "no column plant")
})

test_that("a column stays in the dot if a role takes only a part of what it says", {
  narrow <- transform(data[c("y", "t", "x")], id = rep(1:100, 6))
  count <- function(...) glance(quick(y ~ t | ., narrow, ...))$n_covariates
  expect_identical(count(cluster = ~ factor(id)), 1L)
  expect_identical(count(cluster = ~id, weights = ~ I(1 * (x > -1.5))), 1L)
  expect_identical(count(cluster = ~id, by = ~ I(x > 0)), 2L)
  narrow$id <- NULL
  expect_identical(count(strata = ~ cut(x, 3)), 1L)
})

test_that("the learner linear and the wide grid work, through update() too", {
  linear <- update(fit, learner = "linear")
  expect_same_fit(linear, fit)
  wide <- suppressWarnings(update(linear, grid = "wide"))
  usual <- update(wide, grid = NULL)$grid$t
  expect_true(all(usual %in% wide$grid$t))
  expect_true(min(wide$grid$t) < min(usual) && max(wide$grid$t) > max(usual))
  expect_identical(suppressWarnings(update(wide, . ~ . + z))$grid, wide$grid)
  expect_error(update(fit, grid = "broad"), "or be \"wide\"")

  did <- dml_did(y ~ dose | x, rollout(1500), ~county, ~year, ~start, grid = 2, learner = "linear")
  expect_same_fit(did, update(did, learner = ols))
  expect_gt(nrow(update(did, grid = "wide")$grid), nrow(update(did, grid = NULL)$grid))
})

test_that("a hypothesis that cannot be read gets R's words", {
  unknown <- "t=0.55 is not one of names(coef(x))"
  expect_error(linear_hypothesis(fit, "t=0.5 - t=0.55 = 1e-3"), unknown, fixed = TRUE)
  expect_error(linear_hypothesis(fit, "dose = 0"), "^dose is not one of")
  wrong <- list("t=0.5 * t=0 = 1", c(1, -1), rep(0, 5), c(NA, 1, 1, 1, 1))
  for (hypothesis in wrong) expect_error(linear_hypothesis(fit, hypothesis), "cannot be read.*rhs")
  expect_s3_class(linear_hypothesis(fit, "t=0.5 - t=-0.5 = 0"), "htest")
})

test_that("a factor with two levels is a 0/1 outcome", {
  data$state <- factor(ifelse(data$y > 0, "employed", "out"), c("out", "other", "employed"))
  expect_same_fit(quick(state ~ t | x, data), quick(I(y > 0) ~ t | x, data))
})

test_that("SPSS's user-missing values are missing, inside a term too", {
  skip_if_not_installed("haven")
  data$y <- exp(data$y)
  coded <- data
  coded$y <- haven::labelled_spss(replace(data$y, 1:3, 1e6), c(refused = 1e6), na_values = 1e6)
  coded$x <- haven::labelled_spss(replace(data$x, 4, -98), na_range = c(-99, -90))
  expect_warning(found <- quick(log(y) ~ t | x, coded), "Dropped 4 of 600")
  expect_same_fit(found, quick(log(y) ~ t | x, data[-(1:4), ]))
  data$sex <- haven::labelled(rep(1:2, 300), c(woman = 1, man = 2))
  expect_named(quick(log(y) ~ t | x, data, by = ~sex)$groups, c("woman", "man"))
})

test_that("remedies are R's", {
  expect_error(dml(y ~ t, transform(data, t = format(t))), "as.numeric", fixed = TRUE)
  expect_warning(quick(y ~ I(t + x) | x, data, grid = 3), "average_effect(fit)", fixed = TRUE)
  expect_warning(quick(y ~ t | x | g, data), "cluster = ~g", fixed = TRUE)
  data$code <- format(round(data$z, 1))
  expect_error(quick(y ~ t | x + code, data), "factor(code)", fixed = TRUE)
  expect_silent(quick(y ~ t | x + factor(code), data))
})

test_that("base plots can be added to, and contrasts show their reference", {
  pdf(NULL)
  on.exit(dev.off())
  plot(fit)
  limits <- par("usr")
  expect_silent(plot(partial_effects(fit), add = TRUE, col = "red"))
  expect_identical(par("usr"), limits)
  plot(dose_contrast(fit), xaxs = "i")
  expect_identical(par("usr")[1], -0.5)
  expect_silent(plot(fit, bounds = confounding_bounds(fit)))
  expect_silent(plot(compare_fits(average_effect(fit), average_effect(fit))))
  expect_silent(plot_diagnostics(fit))
})

test_that("autoplot() returns a ggplot that can be added to", {
  skip_if_not_installed("ggplot2")
  grouped <- quick(y ~ aid | x, firms(), grid = c(0, 0.5, 1), by = ~big)
  contrast <- dose_contrast(fit, 0.1)
  each <- list(
    fit, partial_effects(grouped), contrast, grouped, group_differences(grouped),
    average_effect(fit), compare_fits(A = fit, B = fit$conventional)
  )
  pdf(NULL)
  on.exit(dev.off())
  for (estimates in each) expect_silent(print(ggplot2::autoplot(estimates) + ggplot2::theme_bw()))
  rows <- ggplot2::autoplot(contrast, bounds = confounding_bounds(contrast))$data
  expect_identical(rows$estimate[rows$dose == 0.1], 0)
  rows <- ggplot2::autoplot(grouped)$data
  expect_identical(levels(rows$series), c("All", "big=FALSE", "big=TRUE"))
  expect_identical(rows$dose[rows$apart], c(0, 0, 0))
})

test_that("a lag of the outcome is a covariate, and a function of it is not", {
  panel <- firms()
  before <- function(v) c(NA, utils::head(v, -1))
  panel$last <- ave(panel$y, panel$firm, FUN = before)
  suppressWarnings({
    expect_same_fit(
      quick(y ~ t | x + ave(y, firm, FUN = before), panel), quick(y ~ t | x + last, panel)
    )
  })
  for (term in c("ave(y, firm)", "I(y > 3)", "poly(y, 2)", "rank(y)", "cut(y, 3)")) {
    expect_error(quick(paste("y ~ t | x +", term), panel), "also among the covariates")
  }
})

test_that("a power among the instruments is a power", {
  panel <- firms()
  suppressWarnings({
    expect_same_fit(
      quick(y ~ t | x, panel, instruments = ~ z + z^2),
      quick(y ~ t | x, panel, instruments = ~ z + I(z^2))
    )
  })
})

test_that("there are no residuals, and the error says why", {
  fit <- quick(y ~ t | x, confounded())
  expect_error(residuals(fit), "holds no row of the data")
  expect_error(fitted(average_effect(fit)), "holds no row of the data")
})

test_that("a dose with a few values is fitted and drawn", {
  arms <- transform(confounded(), t = rep(c(0, 5, 20), 200))
  fit <- dml(y ~ t, arms)
  expect_equal(unname(coef(fit)), unname(c(tapply(arms$y, arms$t, mean))))
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot(fit))
  expect_silent(print(ggplot2::autoplot(dose_contrast(fit))))
})

test_that("no term silently means something else than it says", {
  set.seed(2)
  people <- data.frame(age = runif(300, 20, 60), z = rnorm(300, 2))
  people$t <- 0.1 * people$age * people$z + rnorm(300)
  people$y <- people$age + rnorm(300)
  fit <- function(...) suppressWarnings(quick(..., data = people, grid = 8))
  expect_same_fit(fit(y ~ t | . | I(age > 40)), fit(y ~ t | age + z | I(age > 40)))
  expect_warning(quick(y ~ t | ., transform(people, x = sin(age)), instruments = ~ I(z * age)),
    "The dot leaves out z and age"
  ) |> suppressWarnings()
  expect_identical(glance(fit(y ~ t | age, instruments = ~ I(z * age)))$n_covariates, 1L)
  expect_error(fit(y ~ lag(t)), "shifts nothing")
  centred <- suppressWarnings(quick(y ~ I(t - quantile(t, 0.5)), people))
  expect_error(predict(centred, data.frame(t = 7:9)), "depends on all the rows")
})

test_that("pip's Python can load ssl under R's library path", {
  skip_without_python()
  python <- reticulate::py_exe()
  setting <- dmlcont:::own_libraries(python)
  expect_equal(system2(python, c("-c", shQuote("import ssl")), env = setting), 0)
})

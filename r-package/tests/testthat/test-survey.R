# Designs from the package survey, and their subpopulations.

skip_without_python()
needs("survey")

# The effect differs by stratum, so the units that a subset leaves out matter to its variance.
set.seed(4)
people <- data.frame(psu = rep(1:60, each = 20), w = runif(1200, 1, 2), age = runif(1200, 15, 65))
people$layer <- people$psu %% 4
people$t <- people$age / 10 + rnorm(1200)
people$y <- people$age / 10 + people$t * people$layer + rnorm(1200)
clustered <- survey::svydesign(~psu, strata = ~layer, weights = ~w, data = people)
elements <- survey::svydesign(~1, strata = ~layer, weights = ~w, data = people)

plain <- function(data, ...) {
  suppressWarnings(quick(y ~ t | age, data, grid = 4, folds = 1, small_sample = FALSE, ...)) # nolint
}

expect_svyglm <- function(estimates, design, formula = y ~ t + age) {
  expected <- suppressWarnings(coef(summary(survey::svyglm(formula, design))))[2, 1:2]
  found <- tidy(estimates)
  testthat::expect_equal(c(found$estimate, found$std.error), unname(expected), tolerance = 1e-6)
}

test_that("the units outside a design's subset stay in the design, and are not counted as rows", {
  for (design in list(clustered, elements)) {
    for (inside in list(people$psu <= 16, people$psu <= 4, people$psu <= 30 & people$layer > 0)) {
      fit <- plain(design[inside, ])
      expect_svyglm(average_effect(fit), design[inside, ])
      expect_identical(c(nobs(fit), glance(fit)$n_dropped), c(sum(inside), 0L))
    }
  }
})

test_that("the argument subset leaves the design whole too", {
  part <- subset(clustered, psu <= 16)
  expected <- plain(part)
  expect_same_fit(plain(clustered, subset = psu <= 16), expected)
  expect_same_fit(plain(subset(clustered, psu <= 40), subset = psu <= 16), expected)
  by_hand <- plain(people, weights = ~w, cluster = ~psu, strata = ~layer, subset = psu <= 16)
  expect_same_fit(by_hand, expected)

  unweighted <- plain(people, strata = ~layer, subset = psu <= 16)
  design <- survey::svydesign(~1, strata = ~layer, weights = rep(1, 1200), data = people)
  expect_svyglm(average_effect(unweighted), subset(design, psu <= 16))
  expect_false(glance(unweighted)$weighted)
})

test_that("missing values in a subset are counted among its own rows", {
  part <- subset(update(clustered, y = replace(y, psu %in% c(1, 50), NA)), psu <= 16)
  expect_svyglm(average_effect(plain(part)), part)
  expect_warning(quick(y ~ t | age, part, grid = 4), "Dropped 20 of 320 rows") |> suppressWarnings()
})

test_that("a calibrated design's subset is the same subpopulation", {
  calibrated <- survey::calibrate(clustered, ~age, c(1800, 72000))
  part <- subset(calibrated, psu <= 16 & age > 20)
  people$w <- stats::weights(calibrated)
  same_weights <- survey::svydesign(~psu, strata = ~layer, weights = ~w, data = people)
  fit <- suppressWarnings(
    quick(y ~ t | log(age - 20), part, grid = 4, folds = 1, small_sample = FALSE)
  )
  expected <- subset(same_weights, psu <= 16 & age > 20)
  expect_svyglm(average_effect(fit), expected, y ~ t + log(age - 20))
  expect_identical(c(nobs(fit), glance(fit)$n_dropped), c(nrow(expected), 0L))
})

test_that("a rollout's subset keeps the panel's other units", {
  panel <- transform(rollout(300), layer = county %% 4, w = 1 + county %% 7)
  panel <- panel[panel$year %in% 2002:2003 & panel$start != 2005, ]
  panel$y <- panel$y + 3 * panel$layer * (panel$year == 2003 & panel$start > 0)
  counties <- transform(panel[panel$year == 2003, ], change = y - panel$y[panel$year == 2002])
  expected <- survey::svydesign(~1, strata = ~layer, weights = ~w, data = counties)
  did <- function(data, ...) {
    dml_did(y ~ dose, data, ~county, ~year, ~start, grid = 2, small_sample = FALSE, ...)
  }
  design <- survey::svydesign(~county, strata = ~layer, weights = ~w, data = panel)
  rows <- survey::svydesign(~1, strata = ~layer, weights = ~w, data = panel)
  fits <- suppressWarnings(list(
    did(subset(design, county <= 120)),
    did(rows, subset = county <= 120),
    did(panel, weights = w * (county <= 120), strata = ~layer)
  ))
  for (fit in fits) {
    expect_svyglm(overall(fit), subset(expected, county <= 120), change ~ I(start > 0))
    expect_same_fit(average_effect(fit), average_effect(fits[[1]]))
  }
  expect_warning(did(subset(rows, county <= 120)), "ids = ~county") |> suppressWarnings()
})

test_that("the dot leaves out a design's own columns, and no other", {
  left_out <- function(design) {
    sort(attr(suppressWarnings(dmlcont:::survey_roles(design)), "sources"))
  }
  totals <- data.frame(old = c(FALSE, TRUE), Freq = c(900, 900))
  changed <- list(
    subset(clustered, age >= 18), update(clustered, old = age > 60),
    survey::calibrate(clustered, ~age, c(1800, 72000)), survey::trimWeights(clustered, 1.8),
    survey::postStratify(update(clustered, old = age > 40), ~old, totals)
  )
  for (design in changed) expect_identical(left_out(design), c("layer", "psu", "w"))
  adults <- changed[[1]]
  expect_same_fit(quick(y ~ t | ., adults, grid = 4), quick(y ~ t | age, adults, grid = 4))

  # survey has names of its own for parts that were not given as formulas.
  more <- transform(people, V1 = age, id = age, weights = age, probs = age, strata = age, size = 90)
  made <- function(...) left_out(subset(survey::svydesign(..., data = more), age >= 18))
  expect_identical(made(~1, weights = more$w), "w")
  expect_identical(made(~1, probs = more$w / 2, strata = more$layer), c("layer", "w"))
  nested <- made(more$psu, strata = ~layer, probs = ~ I(1 / w), nest = TRUE)
  expect_identical(nested, c("layer", "psu", "w"))
  expect_identical(made(~psu, fpc = ~size), c("psu", "size"))
  expect_identical(made(~1, strata = ~ I(age > 40), weights = ~w), "w")
})

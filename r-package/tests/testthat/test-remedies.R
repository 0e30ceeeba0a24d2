# A call that a message suggests runs in R, and keeps what the user gave.

skip_without_python()

suggested <- function(expression, entry) {
  texts <- tryCatch(testthat::capture_warnings(expression), error = conditionMessage)
  found <- regmatches(texts, regexpr(paste0(entry, "(\\((?:[^()]|(?1))+\\))"), texts, perl = TRUE))
  str2lang(found[1])
}

panel <- transform(rollout(), w = 1 + county %% 3, state = county %/% 3, z = sin(county * year))
panel$now <- panel$dose * (panel$year >= panel$start)

test_that("it has the user's own arguments, and none of R's defaults", {
  call <- suggested(dml(y ~ now | z | county + year, panel), "dml_did")
  expect_identical(call, quote(dml_did(y ~ now | z, panel, unit = ~county, time = ~year)))

  call <- suggested(dml(
    y ~ now | poly(z, 2) + (x > 0) | county + year, panel, seq(1.5, 2.5, 0.5), "linear",
    weights = 1 / w, cluster = state, subset = county > 9
  ), "dml_did")
  expected <- suppressWarnings(dml_did(
    y ~ now | poly(z, 2) + (x > 0), panel, ~county, ~year, grid = c(1.5, 2, 2.5),
    learner = "linear", weights = 1 / w, cluster = state, subset = county > 9
  ))
  expect_same_fit(suppressWarnings(eval(call)), expected)
})

test_that("it keeps a design, and adds nothing that the design sets", {
  needs("survey")
  moving <- transform(panel, dose = dose + z^2)
  design <- survey::svydesign(~state, weights = ~w, data = moving)
  call <- suggested(dml_did(y ~ dose, subset(design, county > 9), ~county, ~year, grid = 2), "dml")
  expected <- quote(dml(y ~ dose | 1 | county + year, subset(design, county > 9), grid = 2))
  expect_identical(call, expected)
  expect_identical(glance(suppressWarnings(eval(call)))$n_clusters, 48L)
})

test_that("it has no data where the user gave none, and holds no rows", {
  call <- suggested(with(panel, dml(y ~ now | z | county + year)), "dml_did")
  expect_identical(call, quote(dml_did(y ~ now | z, unit = ~county, time = ~year)))
  values <- list(y ~ now | z | county + year, panel, weights = panel$w)
  call <- suggested(do.call(dml, values), "dml_did")
  expect_identical(call$weights, quote(weights))
  expect_identical(call[[3]], quote(data))
})

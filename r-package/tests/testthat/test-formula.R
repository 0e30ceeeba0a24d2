skip_without_python()
data <- confounded()

test_that("terms see the caller's functions and variables", {
  bend <- function(value) pmin(value, knot)
  knot <- 2
  outside <- data$x
  ready <- transform(data, bent = pmin(z, 2), square = x^2, kind = g %in% c("a", "c"))
  expect_same_fit(
    quick(y ~ t | outside + bend(z) + I(x^2) + I(g %in% c("a", "c")), data),
    quick(y ~ t | x + bent + square + kind, ready)
  )
})

test_that("matrices and interactions span what model.matrix() spans", {
  terms <- ~ poly(x, 2) * g + splines::ns(z, df = 3) + z:I(x > 0)
  ready <- data.frame(data[c("y", "t")], model.matrix(terms, data)[, -1])
  fit <- quick(y ~ t | poly(x, 2) * g + splines::ns(z, df = 3) + z:I(x > 0), data)
  expect_same_fit(fit, quick(y ~ t | ., ready))
})

test_that("a transformed dose is in its own units, under its own name", {
  data$`the dose` <- exp(data$t)
  fit <- quick(2 * y ~ log(`the dose`) | x, data)
  expect_named(coef(fit), paste0("log(the dose)=", c("-0.5", "0", "0.5")))
  expect_equal(unname(coef(fit)), 2 * unname(coef(quick(y ~ t | x, data))), tolerance = 1e-6)
})

test_that("a dot leaves out the outcome, the dose, and columns with another role", {
  data <- transform(data, w = z, school = seq_along(y) %% 60, part = seq_along(y) %% 3, id = NA)
  expect_same_fit(
    dml(I(y + 0) ~ I(t) | . - id, data, doses, weights = w, cluster = "school", folds = "part"),
    dml(y ~ t | x + z + g, data, doses, weights = data$w, cluster = data$school, folds = data$part)
  )
  expect_same_fit(quick(y ~ t | ., data[c("y", "t")]), quick(y ~ t, data))
})

test_that("a term that handles missing values keeps its rows, and poly() drops them", {
  data$z[1:5] <- NA
  expect_identical(nobs(quick(y ~ t | x + is.na(z) + ifelse(is.na(z), 0, z), data)), 600L)
  expect_warning(fit <- quick(y ~ t | x + poly(z, 2), data), "5", class = "dmlcont_warning")
  expect_same_fit(fit, quick(y ~ t | x + poly(z, 2), data[-(1:5), ]))
})

test_that("a trend for each unit is least squares on its dummies and their slopes", {
  panel <- firms(480)
  expected <- coef(lm(y ~ t + x + factor(firm) * year + factor(year), panel))[["t"]]
  written <- c(
    y ~ t | x | firm[year] + year, y ~ t | x | factor(firm)[I(year - 6)] + year,
    y ~ t | x + factor(firm):year | firm + year
  )
  for (formula in written) {
    fit <- suppressWarnings(quick(formula, panel, cluster = ~firm))
    expect_equal(unname(coef(average_effect(fit))), expected)
  }
})

test_that("a formula that cannot work names the cause", {
  refused <- function(formula, words) {
    expect_error(suppressWarnings(dml(formula, data)), words, class = "dmlcont_data_error")
  }
  refused(~ t | x, "no outcome")
  refused(y ~ t | x | g | z, "at most three")
  refused(y ~ t | x + (1 | g), "in parentheses")
  refused(y ~ x | g | t ~ z, "dml.y ~ t . x . g, data, instruments = ~z.")
  refused(y ~ t | x | g[[z]], "single brackets")
  refused(y ~ t | x + g[z], "third part")
  refused(y ~ t:z | x, "joint dose")
  refused(y ~ . | x, "covariates only")
  refused(y ~ poly(t, 2) | x, "2 columns")
  refused(y ~ t | xx, "no column xx. Did you mean x")
  refused(y ~ t | . - zz, "no column zz")
  refused(y ~ t | c, "no column c")
  refused(y ~ t | x + I(t^2), "dose t is also among")
  refused(y ~ t | x:y, "outcome y is also among")
  refused(y ~ t | x + offset(z), "offset")
  refused(y ~ t | log(x), paste("in", sum(data$x < 0), "rows"))
  refused(y ~ t | mean(x), "has length 1")
  refused(y ~ t | nowhere(x), "nowhere")
})

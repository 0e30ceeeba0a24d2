workers <- transform(confounded(900), pay = ifelse(t + sin(1:900) > -0.5, exp(y), 0))
workers <- workers[c("pay", "t", "x", "g")]

test_that("bounds give Python's numbers, however the selection is written", {
  skip_without_python()
  data <- workers
  grid <- c(-0.5, 0, 0.5)
  fit <- dml_lee_bounds(log(pay) ~ t | . - g, data, selected = ~ pay > 0, grid = grid, folds = 2)
  theirs <- reticulate::import("dmlcont", convert = FALSE)$dml_lee_bounds(
    "log(pay) ~ t | x", as.list(data), selected = data$pay > 0, grid = grid, folds = 2
  )
  ends <- c("lower", "upper", "conf.low", "conf.high")
  of_python <- function(bounds) numbers(bounds$tidy(0.1)$filter(items = as.list(ends)))
  in_r <- function(bounds) unname(unlist(tidy(bounds, conf.level = 0.9)[ends]))
  expect_equal(in_r(fit), of_python(theirs))
  expect_equal(in_r(dose_contrast(fit, 0)), of_python(theirs$contrast(0)))
  expect_python(fit$selection, theirs$selection)

  data$pay[data$pay == 0] <- NA
  expect_equal(tidy(update(fit, selected = NULL)), tidy(fit))
  restored <- unserialize(serialize(fit, NULL))
  expect_equal(confint(restored, level = 0.9), confint(fit, level = 0.9))
  expect_output(print(restored), "dose_contrast(fit) bounds", fixed = TRUE)
  expect_output(describe_methods(restored), "Lee (2009)", fixed = TRUE)
  expect_match(toString(toLatex(restored)), "trimmed")
  expect_equal(c(nobs(fit), nrow(diagnostics(fit)), nrow(as.data.frame(fit))), c(900, 3, 3))

  expect_error(pool_fits(list(fit, fit)), "pool cannot take the bounds")
  expect_error(compare_fits(fit, fit), "compare cannot take the bounds")
  expect_error(average_effect(fit), "needs a curve")
  expect_error(coef(fit), "not single estimates")
  expect_error(fitted(fit), "no residuals or fitted values")
  expect_error(dml_lee_bounds(pay ~ t | x, data, selected = ~x), "must be 0 or 1")
  expect_error(dml_lee_bounds(pay ~ t | x | g, data), "fixed effects")
})

test_that("dml names the bounds in R's words, and they have groups and figures", {
  skip_without_python()
  data <- transform(workers, pay = ifelse(pay > 0, pay, NA), half = rep(1:2, 450))
  told <- capture_warnings(dml(log(pay) ~ t | x, data, grid = c(0, 0.5), by = ~half, folds = 2))
  call <- sub(".*call (dml_lee_bounds.*)[.]$", "\\1", grep("dml_lee_bounds", told, value = TRUE))
  fit <- eval(str2lang(call))
  expect_equal(names(fit$groups), c("1", "2"))
  expect_equal(glance(fit$groups[["2"]])$nobs, 450)
  grDevices::pdf(NULL)
  expect_silent(plot(fit))
  expect_silent(plot(dose_contrast(fit), selection = FALSE))
  needs("ggplot2")
  expect_silent(print(ggplot2::autoplot(fit)))
  grDevices::dev.off()
})

test_that("the bounds on the effect of two arms are drawn with a width", {
  skip_without_python()
  needs("ggplot2")
  data <- transform(workers, arm = as.numeric(t > 0))
  fit <- dml_lee_bounds(log(pay) ~ arm, data, selected = ~ pay > 0, folds = 2)
  layers <- ggplot2::ggplot_build(ggplot2::autoplot(dose_contrast(fit)))$data
  bar <- Filter(function(layer) "xmin" %in% names(layer), layers)[[1]]
  expect_equal(c(bar$xmax - bar$xmin, bar$ymax), c(0.01, tidy(dose_contrast(fit))$upper))
})

test_that("the outcome is evaluated on the selected rows alone", {
  skip_without_python()
  data <- transform(workers, works = pay > 0, high = pay > median(pay[pay > 0]))
  data <- transform(data, coded = ifelse(works, pay, -9), gaps = ifelse(works, pay, NA))
  bounds <- function(formula, selected = ~works) {
    fit <- dml_lee_bounds(formula, data, selected, c(0, 0.5), "linear", folds = 2, repeats = 1)
    tidy(fit)
  }
  high <- bounds(high ~ t | x)
  expect_equal(bounds(I(pay > median(pay)) ~ t | x), high)
  expect_equal(bounds(I(gaps > median(gaps)) ~ t | x, NULL), high)
  expect_equal(expect_silent(bounds(log(coded) ~ t | x)), bounds(log(gaps) ~ t | x, NULL))
})

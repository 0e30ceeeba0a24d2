skip_without_python()
data <- rollout()
fit <- quick_did(data)

test_that("a rollout's numbers are Python's", {
  theirs <- reticulate::import("dmlcont", convert = FALSE)$dml_did(
    "y ~ dose | x", as.list(data), unit = "county", time = "year", start = "start",
    grid = c(1.5, 2, 2.5), learner = linear_learner()
  )
  expect_python(fit, theirs)
  expect_python(overall(fit), theirs$overall())
  expect_python(event_study(fit), theirs$event_study())
  expect_python(event_study(fit, 2), theirs$event_study(2))
  expect_python(event_study(fit, slope = TRUE), theirs$event_study(slope = TRUE))
  expect_python(smoothed(fit), theirs$smoothed())
  expect_equal(test_pretrends(fit)$p.value, reticulate::py_to_r(theirs$test_pretrends()$pvalue))
  expect_error(overall(quick(y ~ t, confounded())), "a result of dml_did")
  expect_error(predict(event_study(fit), 1), "An event study has no doses")
})

test_that("time may be dates or an ordered factor, and the start one period", {
  months <- seq(as.Date("2019-11-01"), by = "month", length.out = 6)
  on_clock <- function(times) {
    transform(data, year = times[year - 2000], start = times[ifelse(start > 0, start - 2000, NA)])
  }
  seasons <- c("spring", "summer", "fall", "winter", "thaw", "bloom")
  clocks <- list(months, as.POSIXct(format(months), "Asia/Tokyo"), ordered(seasons, seasons))
  for (times in clocks) {
    expect_equal(tidy(event_study(quick_did(on_clock(times)))), tidy(event_study(fit)))
  }
  early <- data$start < 2005
  once <- quick_did(data[early, ])
  expect_same_fit(quick_did(data[early, ], 2003), once)
  expect_same_fit(quick_did(on_clock(months)[early, ], months[3]), once)
})

test_that("its arguments are found as dml()'s are, and update() keeps the design", {
  bare <- dml_did(y ~ dose | ., data, county, year, start, grid = 2, learner = linear_learner())
  expect_identical(glance(bare)$n_covariates, 1L)
  expect_identical(event_study(update(bare, window = c(-1, 1)))$grid$event, c(0, 1))
  expect_error(dml_did(y ~ dose, data), "needs the panel's unit and time")
  expect_error(quick_did(rbind(data, data[1, ])), "county=1", class = "dmlcont_data_error")
})

test_that("each result is drawn, and is whole after saveRDS()", {
  path <- tempfile()
  saveRDS(fit, path)
  again <- readRDS(path)
  by_group <- quick(y ~ t | x, firms(), by = ~big)
  each <- list(
    again, overall(again), event_study(again), smoothed(again), least_squares(again),
    compare_fits(event_study(again, 1.5), event_study(again, 2.5)),
    group_differences(by_group, of = "average"), partial_effects(smoothed(by_group))
  )
  expect_equal(each[[3]], event_study(fit))
  pdf(NULL)
  on.exit(dev.off())
  for (result in each) {
    expect_silent(plot(result))
    expect_silent(print(ggplot2::autoplot(result)))
  }
  expect_match(ggplot2::autoplot(again)$labels$y, "Effect on y")
})

test_that("an event study has a legend, and only its reliable intervals set the scale", {
  needs("ggplot2")
  events <- event_study(fit)
  events$table$reliable[1] <- FALSE
  events$table[1, c("conf.low", "conf.high")] <- events$uniform[1, ] <- c(-500, 500)
  events$table[2, c("estimate", "conf.low", "conf.high")] <- events$uniform[2, ] <- NA
  shown <- range(events$uniform[-1, ], coef(events), na.rm = TRUE)
  built <- ggplot2::ggplot_build(ggplot2::autoplot(events))
  expect_equal(built$layout$panel_params[[1]]$y.range, shown + c(-0.05, 0.05) * diff(shown))
  keys <- lapply(c("shape", "linewidth", "linetype"), function(aesthetic) {
    built$plot$scales$get_scales(aesthetic)$get_labels()
  })
  expect_setequal(unlist(keys), c(
    "Estimate", "Not reliable", "No estimate", "Base period", "Start",
    "95% pointwise interval", "95% uniform band"
  ))
  both <- ggplot2::autoplot(compare_fits(event_study(fit, 1.5), event_study(fit, 2.5)))
  expect_match(both$labels$y, "dose=1.5.*dose=2.5")
  pdf(NULL)
  on.exit(dev.off())
  plot(events, yaxs = "i")
  expect_equal(par("usr")[3:4], shown)
})

test_that("exposed controls are named in R's words, and matched as Python matches them", {
  exposed <- transform(data, dose = ifelse(start > 0, dose, 1 + county %% 21 / 10))
  exposed$y <- exposed$y + exposed$dose * (exposed$year >= 2003)
  expect_warning(quick_did(exposed), "match_dose = TRUE") |> suppressWarnings()
  theirs <- reticulate::import("dmlcont", convert = FALSE)$dml_did(
    "y ~ dose | x", as.list(exposed), unit = "county", time = "year", start = "start",
    grid = c(1.5, 2, 2.5), learner = linear_learner(), match_dose = TRUE
  )
  matched <- quick_did(exposed, match_dose = TRUE)
  expect_python(matched, theirs)
  expect_python(event_study(matched, slope = TRUE), theirs$event_study(slope = TRUE))
  expect_equal(unname(coef(average_effect(matched))), 1, tolerance = 0.15)
})

test_that("anticipation moves the base period", {
  early <- quick_did(data, anticipation = 1)
  expect_identical(event_study(early)$grid$event, c(-4, -3, -1, 0, 1, 2, 3))
  expect_output(print(summary(event_study(early))), "event=-2 +0 +\\(base\\)")
  expect_error(quick_did(data, anticipation = 4), "anticipation = 3", class = "dmlcont_data_error")
})

test_that("a dose that steps from its own level gets a call that works", {
  steps <- transform(data, dose = 5 + dose * (year >= start))
  refusal <- tryCatch(dml_did(y ~ dose | x, steps, ~county, ~year, learner = "linear"), error = c)
  call <- regmatches(refusal$message, regexpr("dml_did\\(.*?\\)", refusal$message))
  expect_match(call, "first_change = TRUE")
  expect_equal(coef(overall(eval(str2lang(call)))), coef(overall(fit)), tolerance = 0.01)
  expect_error(quick_did(steps, first_change = TRUE), "cannot be combined with start")
})

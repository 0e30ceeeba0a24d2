skip_without_python()
skip_if_not(reticulate::py_module_available("rpy2"), "rpy2 is not in Python")
data <- confounded()

test_that("an R model goes through Python and back", {
  learner <- reticulate::import("dmlcont.learners")$RLearner(
    fit = "function(x, y) lm(y ~ ., x)", predict = "function(model, x) predict(model, x)"
  )
  seed <- .Random.seed
  expect_silent(fit <- dml(y ~ t | x, data, doses, learner, density = "multigps", n_jobs = 2))
  expect_identical(.Random.seed, seed)
  expect_same_fit(fit, quick(y ~ t | x, data, density = "multigps"))
})

test_that("R may free Python objects while a learner runs", {
  learner <- reticulate::import("dmlcont.learners")$RLearner(
    fit = "function(x, y) { options(dmlcont.litter = NULL); gc(); mean(y) }",
    predict = "function(model, x) rep(model, nrow(x))"
  )
  options(dmlcont.litter = linear_learner())
  expect_length(coef(dml(y ~ t, data, doses, learner, folds = 2)), 3)
  expect_null(getOption("dmlcont.litter"))
})

test_that("grf goes through Python and back", {
  skip_if(system.file(package = "grf") == "", "needs the R package grf")
  fit <- dml(y ~ t | ., data, doses, learner = "grf", n_jobs = 2)
  expect_identical(glance(fit)$learner, "grf")
  expect_equal(unname(coef(dose_contrast(fit)))[2], 2, tolerance = 0.2)
})

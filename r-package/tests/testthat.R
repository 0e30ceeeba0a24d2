library(testthat)
library(dmlcont)

test_check("dmlcont")

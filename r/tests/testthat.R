library(testthat)
library(mrlang)

test_check("mrlang")

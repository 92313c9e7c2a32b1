test_that("a plan finds the marks for a target", {
  needs_command()
  plan <- mr_plan("petersen", weeks,
    marked = c(50, 200), target_cv = 0.08, method = "classical", replicates = 2, seed = 1, cores = 1
  )
  efficiency <- sum(weeks$recaptured) / sum(weeks$released)
  expect_equal(plan$needed$marked, (1 - efficiency) / efficiency / 0.08^2 / sum(weeks$released > 0), tolerance = 0.15)
  expect_output(print(plan), "For a CV of 8%: marked = ")
  skip_if_not_installed("ggplot2")
  expect_equal(ggplot2::layer_data(ggplot2::autoplot(plan))$y, plan$designs$cv)
})

test_that("simulated data can be fitted, and calibrated", {
  needs_command()
  made <- mr_simulate("petersen", weeks, values = list(abundance = 50000, efficiency = 0.5), seed = 1)
  expect_equal(chapman(made$data$data), made$truth[["total_with_marked"]], tolerance = 0.06)
  scores <- mr_calibrate("petersen", made$data, replicates = 20, method = "classical", level = 0.5, seed = 1, cores = 1)
  expect_equal(scores[1, c("name", "scored", "level")], data.frame(name = "total", scored = 20, level = 0.5))
  expect_lt(abs(scores$relative_bias[1]), 0.02)
})

test_that("sensitivity refits with the values that are given", {
  needs_command()
  changes <- mr_sensitivity("petersen", weeks, vary = list(available = 0.5), seed = 1, cores = 1)
  expect_equal(changes$change_in_median[changes$change == "available = 0.5"], -0.5, tolerance = 0.05)
})

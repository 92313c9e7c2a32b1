test_that("a data frame gives the answer that the command gives for the file", {
  fit <- smooth_fit()
  path <- system.file("extdata", "simulated-weeks.csv", package = "mrlang")
  arguments <- c("fit", "pspline", path, "--seed", "1", "--json")
  printed <- processx::run(mr_command(), arguments, env = child_environment())$stdout
  expected <- jsonlite::parse_json(printed)$estimates
  expect_identical(summary(fit)$name, names(expected))
  expect_equal(as.list(summary(fit)[1, names(expected$total)]), expected$total)
  expect_true(fit$reliable)
  expect_output(print(fit), "Total: 1[0-9]{2},000.*The fit converged")
  expect_false(any(grepl("--out", fit$text, fixed = TRUE)))
})

test_that("posterior finds in the draws what the summary says", {
  skip_if_not_installed("posterior")
  fit <- smooth_fit()
  draws <- posterior::as_draws(fit)
  expect_identical(posterior::variables(draws), summary(fit)$name)
  expect_equal(posterior::nchains(draws), 4)
  for (name in c("total", "efficiency[12]")) {
    chains <- posterior::extract_variable_matrix(draws, name)
    expect_equal(median(chains), cell(fit, name, "median"))
    # This holds only if the chains and iterations are in their true order.
    expect_equal(posterior::ess_bulk(chains), cell(fit, name, "ess"), tolerance = 0.01)
  }
})

test_that("a fit plots after saveRDS, and names its plots", {
  path <- withr::local_tempfile()
  saveRDS(smooth_fit(), path)
  withr::local_pdf(NULL)
  grDevices::dev.control("enable")
  plot(readRDS(path), "efficiency")
  drawn <- unlist(lapply(grDevices::recordPlot()[[1]], function(step) as.list(step[[2]])), recursive = FALSE)
  picture <- Find(function(x) inherits(x, "nativeRaster"), drawn)
  expect_gt(ncol(picture), 1.5 * nrow(picture))
  expect_gt(length(unique(as.vector(unclass(picture)))), 50)
  expect_error(plot(smooth_fit(), "eficiency"), "Did you mean `efficiency`", class = "mrlang_input_error")
})

test_that("results are saved, opened, and never replaced unasked", {
  fit <- smooth_fit()
  folder <- file.path(withr::local_tempdir(), "Rivi\u00e8re du Loup", "2024 & 'more'")
  mr_save(fit, folder)
  expect_identical(summary(mr_open(folder)), summary(fit))

  writeLines("mine", file.path(folder, "summary.csv"))
  expect_error(mr_save(fit, folder), "force = TRUE", class = "mrlang_input_error")
  expect_identical(readLines(file.path(folder, "summary.csv")), "mine")
  mr_save(fit, folder, force = TRUE)
  expect_gt(length(readLines(file.path(folder, "summary.csv"))), 50)
  expect_setequal(list.files(folder, all.files = TRUE, no.. = TRUE), names(fit$files))
  expect_error(mr_save(fit, file.path(folder, "summary.csv", "inside")), "cannot write here")
})

test_that("on Windows, a file that is held open leaves the folder as it was", {
  skip_on_os(c("mac", "linux", "solaris"))
  folder <- withr::local_tempdir()
  paths <- file.path(folder, names(smooth_fit()$files))
  for (path in paths) writeLines("mine", path)
  held <- withr::local_connection(file(paths[length(paths)], "r"))
  expect_error(mr_save(smooth_fit(), folder, force = TRUE), "Close any program")
  expect_identical(unlist(lapply(paths, readLines)), rep("mine", length(paths)))
})

test_that("the report opens in the browser, by an address that no shell would act on", {
  opened <- NULL
  withr::local_options(browser = function(url) opened <<- url)
  file <- file.path(withr::local_tempdir(), "$(creek) report.html")
  mr_report(smooth_fit(), file, open = TRUE)
  expect_match(paste(readLines(file, warn = FALSE), collapse = ""), "P-spline run")
  skip_on_os("windows")
  expect_no_match(opened, "[$( ]")
  expect_identical(utils::URLdecode(opened), paste0("file://", normalizePath(file)))
})

test_that("an unreliable fit says so wherever it is used", {
  needs_command()
  made <- with_warnings(mr_fit("pspline", weeks, seed = 1, draws = 10, warmup = 10, checks = "none"))
  fit <- made$value
  expect_false(fit$reliable)
  expect_true("mrlang_unreliable" %in% made$classes)
  expect_output(print(fit), "Do not trust")
  expect_warning(summary(fit), "NOT RELIABLE", class = "mrlang_unreliable")
  expect_warning(mr_draws(fit), class = "mrlang_unreliable")
  expect_warning(mr_compare(good = smooth_fit(), fit, rank = FALSE), "do not trust the fit fit\\.")

  folder <- mr_save(fit, withr::local_tempdir())
  problem <- expect_error(quietly(mr_open(folder, unreliable = "error")), class = "mrlang_unreliable")
  expect_identical(problem$result$result$estimates, fit$result$estimates)
})

test_that("a pooled fit of uneven weeks warns, shows progress, and is set beside the spline", {
  needs_command()
  progress <- capture_messages(made <- with_warnings(mr_fit("petersen", weeks, seed = 1, progress = TRUE)))
  expect_match(progress, "Compiling|Sampling", all = FALSE)
  pooled <- made$value
  ours <- Filter(function(x) inherits(x, "mrlang_warning"), made$warnings)
  expect_gt(length(ours), 0)
  expect_identical(vapply(ours, `[[`, "", "code"), pooled$warnings$code[pooled$warnings$level == "warning"])

  table <- suppressWarnings(mr_compare(pooled, smooth = smooth_fit(), rank = FALSE))
  expect_identical(table$fit, c("pooled", "smooth"))
  expect_equal(table$median, c(cell(pooled, "total", "median"), cell(smooth_fit(), "total", "median")))
})

test_that("a batch fits each part, and says which failed", {
  needs_command()
  doubled <- transform(weeks, unmarked = 2 * unmarked)
  broken <- transform(weeks, recaptured = released + 1)
  rivers <- c("Tr\u00e9guier", "Oir", "Broken")
  all <- cbind(rbind(weeks, doubled, broken), river = factor(rep(rivers, each = nrow(weeks))))
  made <- with_warnings(mr_batch("petersen", all, by = "river", method = "classical", cores = 2))
  totals <- made$value[made$value$name %in% "total_with_marked", ]
  expect_identical(totals$river, rivers[1:2])
  expect_equal(totals$estimate, c(chapman(weeks), chapman(doubled)))
  expect_match(made$value$error[made$value$river == "Broken"], "recaptured")
  expect_match(conditionMessage(made$warnings[[match("mrlang_unreliable", made$classes)]]), "Broken: failed")
})

test_that("a hindcast gives a row for each earlier year", {
  needs_command()
  runs <- expand.grid(day = 100:140, year = 2018:2023)
  runs$count <- round((1000 + 150 * (runs$year %% 3)) * dnorm(runs$day, 118 + runs$year %% 4, 6))
  past <- mr_hindcast("run_forecast", runs, as_of = c(2023, 120), years = 1, seed = 1)
  expect_equal(c(past$year, past$total), c(2022, sum(runs$count[runs$year == 2022])))
  expect_true(past$covered)
})

test_that("rvars go by label, and never by position", {
  skip_if_not_installed("posterior")
  fit <- smooth_fit()
  draws <- mr_draws(fit)
  for (form in list(fit, draws, posterior::as_draws(fit))) {
    rvars <- posterior::as_draws_rvars(form)
    expect_identical(names(rvars$abundance), as.character(weeks$week))
    expect_identical(as.vector(posterior::draws_of(rvars$abundance["12"])), draws[["abundance[12]"]])
    expect_identical(as.vector(posterior::draws_of(rvars$total)), draws$total)
    expect_equal(posterior::nchains(rvars), 4)
  }
  names <- c("total", "total[2014]", "total[2016]", "run[2014,9]", "run[2016,9]", "run[2016,10]", "share[Lake, upper]")
  rvars <- posterior::as_draws_rvars(labelled(list2DF(structure(lapply(1:7, rep, 3), names = names))))
  expect_identical(names(rvars), c("total", "total_by", "run", "share"))
  expect_equal(mean(rvars$run), matrix(c(4, 5, NA, 6), 2, dimnames = list(c("2014", "2016"), c("9", "10"))))
  expect_identical(names(rvars$share), "Lake, upper")
})

test_that("a fit is never saved over its own table", {
  needs_command()
  table <- file.path(withr::local_tempdir(), "summary.csv")
  write.csv(weeks, table, row.names = FALSE)
  fit <- quietly(mr_fit("petersen", table, method = "classical"))
  expect_error(mr_save(fit, dirname(table), force = TRUE), "one of this fit's inputs", class = "mrlang_input_error")
  expect_error(mr_report(fit, table, open = FALSE, force = TRUE), "cannot have this ending")
  expect_identical(read.csv(table), weeks)
})

test_that("a set of models is ranked and averaged, and a rate is predicted", {
  needs_command()
  deer <- data.frame(history = c("1010", "1100", "1011"), mass = rep(c(1, 2, 3), each = 3))
  deer$count <- c(10, 6, 4, 14, 4, 2, 18, 1, 1)
  vary <- list(survival_by = list(NULL, "time"), survival_covariates = c("none", "mass"))
  ranked <- suppressMessages(mr_compare("known_fate", deer, vary = vary, method = "ml", c_hat = 1.5, cores = 1))
  expect_equal(c(nrow(ranked), sum(ranked$weight)), c(4, 1))
  expect_true("survival[2]" %in% mr_averaged(ranked)$name)

  fit <- mr_fit("known_fate", deer, survival_by = "none", survival_covariates = "mass", method = "ml")
  curve <- mr_predict(fit, rate = "survival", over = "mass", range = c(1, 3), points = 3)
  died <- c(10, 6, 2)
  lived <- c(24, 30, 37)
  expect_equal(curve$estimate, unname(fitted(glm(cbind(lived, died) ~ I(1:3), binomial))), tolerance = 1e-4)
  withr::local_pdf(NULL)
  expect_invisible(plot(curve))
})

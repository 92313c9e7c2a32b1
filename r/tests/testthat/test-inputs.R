test_that("factors, awkward labels and NA in a tibble arrive intact", {
  needs_command()
  skip_if_not_installed("tibble")
  latin1 <- iconv("\u00c5lesund", "UTF-8", "latin1")
  labels <- c("Rivi\u00e8re, \"haute\"", "\u9bad\u5ddd", "$(touch made); `x`", latin1, "a\\b [1]")
  table <- tibble::tibble(
    site = factor(labels), released = 100L, recaptured = c(10, 12, 9, 11, 50), unmarked = c(500, NA, 1e5, 40, 7)
  )
  checked <- quietly(mr_check("petersen", table, set_aside = labels[c(1, 5)]))
  expect_identical(checked$tables$data$site, enc2utf8(labels))
  expect_identical(checked$tables$data$unmarked, table$unmarked)
  expect_output(print(checked), "No faults found")
})

test_that("dates and times keep their day, in tables and in settings", {
  needs_command()
  days <- as.Date("2024-05-01") + 7 * (seq_len(nrow(weeks)) - 1)
  dated <- cbind(date = days, weeks[-1])
  fit <- quietly(mr_fit("petersen", dated, method = "classical", set_aside = days[2:3], tag_loss = NULL))
  kept <- transform(weeks, released = replace(released, 2:3, 0), recaptured = replace(recaptured, 2:3, 0))
  expect_equal(cell(fit, "total"), chapman(kept) - sum(kept$released))

  # In UTC these are the day before.
  dated$date <- as.POSIXct(format(days), tz = "Pacific/Auckland")
  expect_identical(quietly(mr_check("petersen", dated))$tables$data$date, days)
})

test_that("a factor's own order is followed, and an alphabetical one is not", {
  months <- c("May", "April", "June")
  expect_identical(rows_in_order(data.frame(month = factor(months)), "data"), 1:3)
  by_hand <- data.frame(month = factor(months, levels = c("April", "May", "June")))
  expect_message(rows <- rows_in_order(by_hand, "data"), "sorted by the levels of `month`")
  expect_identical(rows, c(2L, 1L, 3L))
})

test_that("long numbers keep every digit, and accents survive a session with no encoding", {
  expect_identical(as.numeric(encode_vector(c(9007199254740991, 0.1), "x", "x")$cells), c(9007199254740991, 0.1))
  skip_on_os("windows")
  withr::local_locale(c(LC_CTYPE = "C"))
  bytes <- charToRaw("\u00e9")
  expect_identical(charToRaw(as_utf8(rawToChar(bytes), "x")), bytes)
  expect_error(as_utf8(rawToChar(as.raw(0xe9)), "x"), "fileEncoding")
})

test_that("a study may be a file or a text, and a table a path with options", {
  needs_command()
  folder <- file.path(withr::local_tempdir(), "Saison d'\u00e9t\u00e9 (2024)")
  dir.create(folder)
  withr::local_dir(folder)
  write.csv2(stats::setNames(weeks, sub("unmarked", "Wild fish", names(weeks))), "- weeks.csv", row.names = FALSE)
  text <- 'use petersen(data = "- weeks.csv")'
  writeLines(text, "my study (2).mr")
  for (study in c(text, "my study (2).mr")) {
    fit <- quietly(mr_fit(study, method = "classical", read = list(column.unmarked = "Wild fish")))
    expect_equal(cell(fit, "total_with_marked"), chapman(weeks))
  }
})

test_that("explain and models show the model", {
  needs_command()
  expect_output(print(mr_explain("pspline", list(data = weeks), efficiency_covariates = "flow")), "flow")
  expect_match(mr_models("pspline"), "jumps_after", all = FALSE)
})

test_that("a fault is an error with mrlang's message, and names the data frame's own row", {
  needs_command()
  wrong <- weeks
  wrong$recaptured[3] <- 9999
  expect_error(mr_fit("pspline", wrong), "table `data`, row 3, column `recaptured`", class = "mrlang_input_error")
  expect_error(mr_fit("pspline", weeks, jump_after = 22), "Did you mean `jumps_after`")
  expect_error(mr_fit("pspline"), "In R, .*NAME = my_table")
})

test_that("values that could be misread are refused", {
  refused <- function(pattern, ...) expect_error(mr_fit("pspline", ...), pattern, class = "mrlang_input_error")
  refused("`tag_loss` is NA", weeks, tag_loss = NA)
  refused("has names", weeks, known_efficiency = c("12" = 0.1, "11" = 0.2))
  refused("needs a name", weeks, 22)
  refused("given twice", weeks, closed = 11, settings = list(closed = 12))
  refused("one number", weeks, seed = 1:2)
  refused("a data frame or the path", 1:3)
  refused("column `lags`.*list or a matrix", transform(weeks, lags = I(matrix(0, nrow(weeks), 2))))
})

test_that("a length of time takes the unit that its header names", {
  needs_command()
  days <- rep_len(c(7, 3.5, 5), nrow(weeks))
  seasons <- function(...) rbind(data.frame(year = 2014, weeks, ...), data.frame(year = 2015, weeks, ...))
  seen <- function(...) quietly(mr_check("smolt_seasons", seasons(...)))$tables$seasons
  expect_equal(seen(hours_fished = as.difftime(days, units = "days"))$effort, rep(days / 7, 2))
  expect_equal(seen(days_fished = as.difftime(24 * days, units = "hours"))$effort, rep(days / 7, 2))
  expect_error(seen(effort = as.difftime(days, units = "days")), "7 days", class = "mrlang_input_error")
  unused <- data.frame(weeks, soak = as.difftime(days, units = "days"))
  expect_equal(cell(quietly(mr_fit("petersen", unused, method = "classical")), "total_with_marked"), chapman(weeks))
  expect_error(mr_check("smolt_seasons", weeks, full_effort = as.difftime(7, units = "days")), "unit would be lost")
})

test_that("a data frame finds the models that can read it", {
  needs_command()
  found <- mr_models_for(weeks)
  expect_identical(found$model[1], "smolt_run")
  expect_identical(found$reads[match(c("pspline", "river_survival", "cjs"), found$model)], c(TRUE, NA, FALSE))
  expect_identical(found$left_out[found$model == "pspline"], "flow")
})

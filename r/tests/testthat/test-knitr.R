knit <- function(..., document = new.env()) {
  needs_command()
  skip_if_not_installed("knitr")
  withr::local_dir(withr::local_tempdir())
  document$weeks <- weeks
  suppressMessages(knitr::knit(text = c(...), envir = document, quiet = TRUE))
}

test_that("a chunk with Quarto's options is fitted, shown and kept", {
  document <- new.env()
  page <- quietly(knit(
    "```{mrlang}", "#| data: weeks", "#| output.var: pooled", "#| engine.opts: {method: classical}",
    "use petersen()", "```",
    document = document
  ))
  expect_match(page, "use petersen\\(\\).*Total: ")
  expect_equal(cell(document$pooled, "total_with_marked"), chapman(weeks))
})

test_that("a fault names the chunk and its line", {
  expect_error(knit("```{mrlang creek, data = weeks}", "", "use psplin()", "```"), "<chunk creek>:2")
})

test_that("an unreliable fit stops a document that hides its warnings", {
  header <- "```{mrlang, data = weeks, warning = FALSE, engine.opts = list(seed = 1, draws = 10, checks = 'none')}"
  expect_error(quietly(knit(header, "use pspline()", "```")), class = "mrlang_unreliable")
})

test_that("a chunk may be left unfitted, but not cached", {
  expect_match(knit("```{mrlang, eval = FALSE}", "use nothing()", "```"), "use nothing")
  expect_error(knit("```{mrlang, cache = TRUE}", "use pspline()", "```"), "cache = FALSE")
})

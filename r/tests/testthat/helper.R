weeks <- read.csv(system.file("extdata", "simulated-weeks.csv", package = "mrlang"))

# In CI a missing command is a failure.
needs_command <- function() {
  if (!nzchar(Sys.getenv("CI"))) {
    tryCatch(mr_command(), mrlang_setup_error = function(problem) skip("the mrlang command is not installed"))
  }
}

# One fit, made when a test first asks for it.
smooth_fit <- local({
  fit <- NULL
  function() {
    needs_command()
    if (is.null(fit)) fit <<- mr_fit("pspline", weeks, seed = 1, checks = "quick")
    fit
  }
})

cell <- function(fit, name, field = "estimate") {
  estimates <- suppressWarnings(summary(fit))
  estimates[[field]][estimates$name == name]
}

chapman <- function(table) {
  with(table, (sum(released) + 1) * (sum(unmarked) + sum(recaptured) + 1) / (sum(recaptured) + 1) - 1)
}

# The value of `code`, and every warning that it raised.
with_warnings <- function(code) {
  raised <- list()
  value <- withCallingHandlers(code, warning = function(condition) {
    raised[[length(raised) + 1]] <<- condition
    invokeRestart("muffleWarning")
  })
  list(value = value, warnings = raised, classes = vapply(raised, function(x) class(x)[1], ""))
}

quietly <- function(code) suppressWarnings(code, classes = "mrlang_warning")

shell_script <- function(path, ...) {
  skip_on_os("windows")
  dir.create(dirname(path), recursive = TRUE, showWarnings = FALSE)
  writeLines(c("#!/bin/sh", ...), path)
  Sys.chmod(path, "755")
  path
}

# mrlang's faults and warnings, as R's.

LONGEST_MESSAGE <- 8170

# Messages speak of the command's flags. This is how each is spelt in R.
FLAGS_IN_R <- c(
  "--set" = "`--set NAME=VALUE` is the argument `NAME = VALUE`",
  "--data" = "`--data NAME=FILE` is the argument `NAME = my_table`, with a data frame or a path",
  "--read" = "`--read NAME=VALUE` is `read = list(NAME = \"VALUE\")`",
  "--by" = "`--by COLUMN` is `by = \"COLUMN\"`",
  "--share" = "`--share TABLE` is `share = \"TABLE\"`",
  "--method" = "`--method NAME` is `method = \"NAME\"`",
  "--draws" = "`--draws N` is `draws = N`",
  "--warmup" = "`--warmup N` is `warmup = N`",
  "--target-accept" = "`--target-accept P` is `target_accept = P`",
  "--value" = "`--value NAME=NUMBER` is `values = list(NAME = NUMBER)`",
  "--cost" = "`--cost NAME=NUMBER` is `costs = list(NAME = NUMBER)`",
  "--no-rank" = "`--no-rank` is `rank = FALSE`",
  "--force" = "`--force` is `force = TRUE`"
)

with_r_advice <- function(text) {
  named <- vapply(names(FLAGS_IN_R), grepl, logical(1), x = text, fixed = TRUE)
  if (any(named)) paste0(text, "\n  In R, ", paste(FLAGS_IN_R[named], collapse = "; "), ".") else text
}

# R would cut a message at 1,000 characters, and with it the advice at its end.
stop_in_full <- function(condition) {
  before <- options(warning.length = LONGEST_MESSAGE)
  on.exit(options(before))
  stop(condition)
}

input_fault <- function(...) stop_in_full(errorCondition(paste0(...), class = "mrlang_input_error"))

of_level <- function(notices, level) Filter(function(notice) notice$level == level, notices)

notice_text <- function(notice) paste0("(", notice$code, ") ", notice$message)

# Notes stay in what is printed. Notices of the level "unreliable" go to `distrust`.
raise_warnings <- function(notices, prefix = "") {
  for (notice in of_level(notices, "warning")) {
    text <- with_r_advice(paste0(prefix, notice_text(notice)))
    warning(warningCondition(text, code = notice$code, class = "mrlang_warning"))
  }
}

# Documents often hide warnings, so there an unreliable fit is an error unless the author says otherwise.
unreliable_action <- function(given) {
  action <- given %||% if (knitting()) "error" else "warning"
  if (!identical(action, "error") && !identical(action, "warning")) {
    input_fault("`unreliable` must be \"warning\" or \"error\".")
  }
  action
}

knitting <- function() isTRUE(getOption("knitr.in.progress"))

distrust <- function(what, reasons, action = "warning", result = NULL) {
  text <- with_r_advice(paste(c(paste0("NOT RELIABLE: do not trust ", what, "."), reasons), collapse = "\n  "))
  if (action == "error") {
    text <- paste0(text, "\n  To go on with it all the same, give `unreliable = \"warning\"`.")
    stop_in_full(errorCondition(text, result = result, class = "mrlang_unreliable"))
  }
  warning(warningCondition(text, class = "mrlang_unreliable"))
}

reasons_to_distrust <- function(notices) vapply(of_level(notices, "unreliable"), notice_text, character(1))

warn_if_unreliable <- function(fit, action = "warning") {
  if (!fit$reliable) distrust("this fit", reasons_to_distrust(fit$result$warnings), action, fit)
}

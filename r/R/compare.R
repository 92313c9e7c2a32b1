# Choosing among models.

mr_compare <- function(..., vary = NULL, c_hat = NULL, rank = TRUE) {
  scoring <- list(rank = one_flag(rank, "rank"))
  if (!is.null(c_hat)) scoring$c_hat <- encode_option(c_hat, "c_hat")
  result <- if (is.null(vary)) {
    # A fit with no name takes that of its variable.
    labels <- vapply(as.list(substitute(list(...)))[-1], function(x) if (is.name(x)) as.character(x) else "", "")
    compare_fits(list(...), labels, scoring)
  } else {
    compare_settings(..., vary = vary, scoring = scoring)
  }
  table <- records_frame(result$fits)
  if (length(result$averaged)) {
    averaged <- records_frame(result$averaged, c("estimate", "sd", "lower", "median", "upper"))
    attr(table, "averaged") <- list2DF(c(list(name = names(result$averaged)), averaged))
  }
  if (!all(table$reliable)) distrust(paste("the fit", toString(table$fit[!table$reliable])), character())
  for (note in result$notes) message(note)
  table
}

mr_averaged <- function(comparison) {
  attr(comparison, "averaged") %||% input_fault("`comparison` must be a ranking from mr_compare().")
}

compare_fits <- function(fits, labels, scoring) {
  if (length(fits) == 1 && is.list(fits[[1]]) && !inherits(fits[[1]], "mrlang_fit")) {
    fits <- fits[[1]]
    labels <- character(length(fits))
  }
  given <- names(fits) %||% character(length(fits))
  labels <- ifelse(nzchar(given), given, ifelse(nzchar(labels), labels, paste("fit", seq_along(fits))))
  labels <- make.unique(as_utf8(labels, "The name of a fit"))
  Map(require_fit, fits, labels)
  names(fits) <- sprintf("saved%d", seq_along(fits))
  ask(c(list(action = "compare", names = I(labels)), scoring), fits)$result
}

compare_settings <- function(study, data = NULL, ..., vary, scoring, read = list(), settings = list(), progress = NULL) {
  request <- c(study_request("compare", study, data, list(...), read, settings), scoring)
  each <- function(values, name) encode_value(lapply(as.list(values), function(value) value %||% "none"), name)
  request$vary <- encode_each(named_values(vary, "Every setting in `vary`"), each)
  ask(request, progress = wants_progress(progress))$result
}

# Looking at a study before fitting it, and fitting several.

as_text <- function(reply) structure(reply$text, class = "mrlang_text")

print.mrlang_text <- function(x, ...) {
  writeLines(x)
  invisible(x)
}

mr_models <- function(model = NULL) {
  request <- list(action = "models")
  if (!is.null(model)) request$model <- one_text(model, "model")
  as_text(ask(request))
}

mr_models_for <- function(data, read = list()) {
  tables <- if (is.list(data) && !is.data.frame(data)) named_values(data, "Every table") else list(data = data)
  reply <- ask(list(
    action = "models_for",
    tables = encode_each(tables, encode_table),
    read = encode_each(named_values(read, "Every option in `read`"), encode_value)
  ))
  in_words <- function(model) replace(model, c("left_out", "needs"), lapply(model[c("left_out", "needs")], toString))
  records_frame(lapply(reply$models, in_words))
}

mr_new <- function(folder, model = NULL) {
  request <- list(action = "new", folder = one_path(folder, "folder"))
  if (!is.null(model)) request$model <- one_text(model, "model")
  ask(request)
  invisible(file.path(folder, "study.mr"))
}

mr_explain <- function(study, data = NULL, ..., read = list(), settings = list()) {
  as_text(ask(study_request("explain", study, data, list(...), read, settings)))
}

mr_check <- function(study, data = NULL, ..., read = list(), settings = list()) {
  reply <- ask(study_request("check", study, data, list(...), read, settings))
  raise_warnings(reply$warnings)
  if (length(reasons <- reasons_to_distrust(reply$warnings))) distrust("a fit of these data", reasons)
  checked <- list(
    tables = lapply(reply$tables, decode_table),
    warnings = records_frame(reply$warnings, c("level", "code", "message")),
    text = reply$text
  )
  structure(checked, class = "mrlang_check")
}

print.mrlang_check <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

decode_table <- function(columns) {
  decode <- function(column) {
    cells <- vapply(column$cells, function(cell) cell %||% NA_character_, character(1))
    switch(column$type, number = as.numeric(cells), date = as.Date(cells), cells)
  }
  list2DF(structure(lapply(columns, decode), names = vapply(columns, `[[`, character(1), "name")))
}

mr_batch <- function(study, data = NULL, ..., by = NULL, files = NULL, share = NULL, out = NULL, force = FALSE,
                     read = list(), settings = list(), unreliable = NULL, progress = NULL) {
  action <- unreliable_action(unreliable)
  request <- study_request("batch", study, data, list(...), read, settings)
  each <- function(values, check, name) I(vapply(values, check, character(1), name, USE.NAMES = FALSE))
  request$by <- each(by, one_text, "by")
  request$files <- each(files, one_path, "files")
  request$share <- each(share, one_text, "share")
  request$force <- one_flag(force, "force")
  if (!is.null(out)) request$out <- one_path(out, "out")
  reply <- ask(request, progress = wants_progress(progress))

  table <- records_frame(reply$rows, seq_along(reply$header))
  names(table) <- as.character(reply$header)
  table$error <- as.character(table$error)
  failed <- !vapply(reply$fits, function(fit) is.null(fit$error), logical(1))
  if (all(failed)) {
    input_fault("None of the fits could be made. The first fault was:\n", with_r_advice(reply$fits[[1]]$error))
  }
  raise_warnings(reply$warnings)
  reasons <- reasons_to_distrust(reply$warnings)
  for (i in seq_along(reply$fits)) {
    fit <- reply$fits[[i]]
    prefix <- paste0(names(reply$fits)[i], ": ")
    raise_warnings(fit$warnings, prefix)
    own <- c(reasons_to_distrust(fit$warnings), if (failed[i]) paste("failed:", fit$error))
    reasons <- c(reasons, paste0(prefix, own, recycle0 = TRUE))
  }
  if (length(reasons)) distrust("these parts of the batch", reasons, action, table)
  table
}

mr_hindcast <- function(study, data = NULL, ..., years = 10, read = list(), settings = list(), progress = NULL) {
  request <- study_request("hindcast", study, data, list(...), read, settings)
  request$years <- encode_option(years, "years")
  result <- ask(request, progress = wants_progress(progress))$result
  raise_warnings(result$warnings)
  table <- records_frame(result$years)
  doubted <- table$year[table$reliable %in% FALSE]
  if (length(doubted)) distrust(paste("the forecast of", toString(doubted)), character())
  table
}

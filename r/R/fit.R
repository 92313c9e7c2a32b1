# A fit, and what can be done with it. It holds its own files, so it outlives the session in saveRDS().

mr_fit <- function(study, data = NULL, ..., read = list(), settings = list(), unreliable = NULL, progress = NULL) {
  action <- unreliable_action(unreliable)
  request <- study_request("fit", study, data, list(...), read, settings)
  announce(ask(request, progress = wants_progress(progress), collect = as_fit), action)
}

mr_open <- function(folder, unreliable = NULL) {
  action <- unreliable_action(unreliable)
  announce(ask(list(action = "open", folder = one_path(folder, "folder")), collect = as_fit), action)
}

wants_progress <- function(progress) one_flag(progress %||% (interactive() && !knitting()), "progress")

as_fit <- function(reply, folder) {
  paths <- list.files(file.path(folder, "result"), full.names = TRUE)
  fit <- list(
    reliable = reply$result$diagnostics$reliable,
    warnings = records_frame(reply$result$warnings, c("level", "code", "message")),
    result = reply$result,
    plots = as.character(reply$plots),
    inputs = as.character(reply$inputs),
    text = reply$text[!startsWith(reply$text, "--out ")],
    shown = c(reply$shown, lapply(reply$tables, decode_table)),
    files = structure(lapply(paths, read_bytes), names = basename(paths))
  )
  structure(fit, class = "mrlang_fit")
}

announce <- function(fit, action) {
  raise_warnings(fit$result$warnings)
  warn_if_unreliable(fit, action)
  fit
}

require_fit <- function(fit, name = "fit") {
  if (!inherits(fit, "mrlang_fit")) input_fault("`", name, "` must be a result of mr_fit() or mr_open().")
}

# A row for each record, and a column for each field that any has. A null is NA.
records_frame <- function(records, fields = unique(unlist(lapply(records, names)))) {
  column <- function(field) {
    cells <- lapply(unname(records), function(record) record[[field]] %||% NA)
    if (!length(cells)) character() else if (all(vapply(cells, is.atomic, logical(1)))) unlist(cells) else I(cells)
  }
  columns <- lapply(fields, column)
  # JSON does not tell 12 from 12.0, nor a column of missing numbers from any other.
  columns <- lapply(columns, function(x) if (is.integer(x) || (is.logical(x) && all(is.na(x)))) as.numeric(x) else x)
  list2DF(structure(columns, names = fields))
}

print.mrlang_fit <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

plot.mrlang_fit <- function(x, y = NULL, ...) {
  warn_if_unreliable(x)
  request <- list(action = "plot")
  if (!is.null(y)) request$name <- one_text(y, "y")
  picture <- ask(request, list(saved = x), collect = function(reply, folder) {
    pixels <- readBin(file.path(folder, "pixels"), "integer", reply$height * reply$width, endian = "little")
    structure(pixels, dim = c(reply$height, reply$width), class = "nativeRaster", channels = 4L)
  })
  before <- graphics::par(mar = c(0, 0, if (x$reliable) 0 else 1.5, 0))
  on.exit(graphics::par(before))
  graphics::plot.new()
  graphics::plot.window(c(0, ncol(picture)), c(0, nrow(picture)), xaxs = "i", yaxs = "i", asp = 1)
  graphics::rasterImage(picture, 0, 0, ncol(picture), nrow(picture))
  if (!x$reliable) graphics::title("NOT RELIABLE: do not trust this fit", col.main = "red")
  invisible(x)
}

mr_save <- function(fit, folder, force = FALSE) {
  require_fit(fit)
  write_files(fit$files, file.path(one_path(folder, "folder"), names(fit$files)), one_flag(force, "force"), fit$inputs)
  invisible(folder)
}

mr_report <- function(fit, file = tempfile("report", fileext = ".html"), open = interactive(), force = FALSE,
                      level = NULL) {
  require_fit(fit)
  path <- one_path(file, "file")
  ending <- tolower(tools::file_ext(path))
  if (!ending %in% c("html", "htm", "docx")) {
    input_fault(path, ": a report cannot have this ending.\n  End the name in .docx for Word, or in .html for a web page.")
  }
  content <- fit$files[["report.html"]]
  if (ending == "docx" || !is.null(level)) {
    request <- list(action = "report", name = paste0("report.", ending))
    if (!is.null(level)) request$level <- encode_option(level, "level")
    content <- ask(request, list(saved = fit), collect = function(reply, folder) read_bytes(file.path(folder, request$name)))
  }
  write_files(list(content), path, one_flag(force, "force"), fit$inputs)
  if (one_flag(open, "open")) open_in_browser(normalizePath(path))
  invisible(file)
}

# Outside Windows, browseURL() hands its argument to a shell. An encoded address has nothing that a shell would act on.
open_in_browser <- function(path) {
  if (!on_windows()) {
    parts <- vapply(strsplit(path, "/", fixed = TRUE)[[1]], utils::URLencode, "", reserved = TRUE, repeated = TRUE)
    path <- paste0("file://", paste(parts, collapse = "/"))
  }
  utils::browseURL(path)
}

# All the files are written or none is, so a folder never holds parts of two fits.
write_files <- function(contents, paths, force, inputs) {
  folder <- dirname(paths[1])
  if (any(dir.exists(paths))) input_fault(paths[dir.exists(paths)][1], " is a folder.\n  Choose another name.")
  taken <- file.exists(paths)
  needed <- paths[taken][tools::md5sum(paths[taken]) %in% inputs]
  if (length(needed)) input_fault(needed[1], " is one of this fit's inputs.\n  Choose another place.")
  if (any(taken) && !force) {
    input_fault(
      folder, " already holds ", paste(basename(paths[taken]), collapse = ", "), ".\n",
      "  Choose another place, or replace what is there with `force = TRUE`."
    )
  }
  drafts <- tempfile(rep(".new", length(paths)), folder)
  olds <- tempfile(rep(".old", length(paths)), folder)
  set_aside <- placed <- logical(length(paths))
  on.exit(suspendInterrupts({
    if (!all(placed)) {
      file.remove(paths[placed])
      file.rename(olds[set_aside], paths[set_aside])
    } else {
      file.remove(olds[set_aside])
    }
    file.remove(drafts[file.exists(drafts)])
  }))
  # R reports a failure to write or rename as a warning.
  tryCatch(
    {
      if (!dir.exists(folder)) dir.create(folder, recursive = TRUE)
      Map(writeBin, contents, drafts)
      for (i in which(taken)) set_aside[i] <- file.rename(paths[i], olds[i])
      for (i in seq_along(paths)) placed[i] <- file.rename(drafts[i], paths[i])
    },
    warning = function(problem) {
      input_fault(
        folder, ": cannot write here (", conditionMessage(problem), ").\n",
        "  Close any program that has these files open, or choose another folder."
      )
    }
  )
}

# A study as a chunk of R Markdown or Quarto.

.onLoad <- function(libname, pkgname) {
  register <- function(...) knitr::knit_engines$set(mrlang = knit_study)
  if (isNamespaceLoaded("knitr")) register() else setHook(packageEvent("knitr", "onLoad"), register)
}

knit_study <- function(options) {
  if (isFALSE(options$eval)) {
    return(knitr::engine_output(options, options$code, ""))
  }
  if (options$cache > 0) {
    input_fault(
      "A mrlang chunk cannot be cached: knitr would keep the old answer after the data changed.\n",
      "  Give this chunk the option `cache = FALSE`."
    )
  }
  document <- knitr::knit_global()
  # The last line break marks even a study of one line as text.
  study <- structure(c(options$code, ""), label = paste0("<chunk ", options$label, ">"))
  arguments <- c(list(study, chunk_data(options[["data"]], document)), own_options(options$engine.opts))
  fit <- do.call(mr_fit, arguments)
  if (!is.null(options$output.var)) assign(options$output.var, fit, envir = document)
  if (!is_markdown() || options$results == "hide") {
    return(knitr::engine_output(options, options$code, paste(fit$text, collapse = "\n")))
  }
  options$results <- "asis"
  knitr::engine_output(options, options$code, as_markdown(fit$shown))
}

# What knitr's engines for TikZ, files and other programs find in `engine.opts`.
KNITR_OPTIONS <- c(
  "template", "classoption", "extra.preamble", "convert", "convert.opts", "dvisvgm.opts",
  "file", "append", "lang", "command", "input", "ext", "clean", "args", "args1", "args2", "output"
)

# All of a document's engines share its global `engine.opts`, which may hold an entry for each, or one line of flags.
own_options <- function(given) {
  if (identical(given, knitr::opts_chunk$get("engine.opts"))) {
    others <- c(setdiff(names(knitr::knit_engines$get()), "mrlang"), KNITR_OPTIONS)
    given <- if (!is.null(names(given))) given[!names(given) %in% others]
  }
  given <- as.list(given)
  if ("mrlang" %in% names(given)) as.list(given[["mrlang"]]) else given
}

# Options written in YAML, as in Quarto, give a data frame by its name.
chunk_data <- function(data, document) {
  if (is.list(data) && !is.data.frame(data)) {
    return(lapply(data, chunk_data, document))
  }
  named <- if (is.character(data) && length(data) == 1 && nzchar(data)) get0(data, document)
  if (is.data.frame(named)) named else data
}

# In a document, a fit or a plan is its answer in sentences, and a table. Within a line it is the first sentence.
knit_print.mrlang_fit <- function(x, inline = FALSE, ...) as_document(x, at_level(x)$shown, inline)

knit_print.mrlang_plan <- function(x, inline = FALSE, ...) as_document(x, x$shown, inline)

is_markdown <- function() (knitr::opts_knit$get("out.format") %||% "markdown") %in% c("markdown", "jekyll")

as_document <- function(x, shown, inline) {
  if (!is_markdown()) {
    return(if (inline) shown$sentences[[1]] else knitr::normal_print(x))
  }
  doubt <- if (isFALSE(x$reliable)) " (NOT RELIABLE)"
  knitr::asis_output(if (inline) paste0(sub("\\.$", "", as_plain(shown$sentences[[1]])), doubt) else as_markdown(shown))
}

as_markdown <- function(shown) {
  rows <- vapply(shown$table, function(row) paste0("| ", paste(as_plain(row), collapse = " | "), " |"), "")
  rule <- paste0("|:------", strrep("|---:", length(shown$table[[1]]) - 1), "|")
  paragraph <- function(lines) paste(as_plain(lines), collapse = " ")
  paste(c("", paragraph(shown$sentences), "", rows[1], rule, rows[-1], "", paragraph(shown$after), ""), collapse = "\n")
}

# A label must stay text, whatever Markdown would make of it.
as_plain <- function(text) {
  text <- gsub("\\s+", " ", gsub("`", "", as.character(unlist(text)), fixed = TRUE))
  gsub("([][\\\\*_{}<>#|$~^@&!+-])", "\\\\\\1", text, perl = TRUE)
}

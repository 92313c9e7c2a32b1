# The commands that simulate or refit a study. Each takes a study, or a fit in its place.

experiment <- function(action, study, data, given, read, settings, arguments, progress = FALSE, more = list()) {
  request <- study_request(action, study, data, given, read, settings)
  arguments <- Filter(function(x) length(x) > 0, arguments)
  request$arguments <- encode_each(arguments, encode_argument)
  saved <- if (inherits(study, "mrlang_fit")) list(saved = study) else list()
  ask(c(request, Filter(Negate(is.null), more)), saved, wants_progress(progress))
}

# These have a name for each of their values.
NAMED_ARGUMENTS <- c("vary", "values", "costs")

encode_argument <- function(value, name) {
  if (!name %in% NAMED_ARGUMENTS) {
    return(encode_value(value, name))
  }
  list(named = encode_each(named_values(value, paste0("Every value in `", name, "`")), encode_value))
}

out_folder <- function(out, force) list(out = if (!is.null(out)) one_path(out, "out"), force = one_flag(force, "force"))

mr_simulate <- function(study, data = NULL, ..., values = list(), truth = NULL, read = list(), settings = list()) {
  reply <- experiment("simulate", study, data, list(...), read, settings, list(values = values, truth = truth))
  truth <- vapply(reply$truth, function(x) x %||% NA_real_, numeric(1))
  list(data = lapply(reply$tables, decode_table), settings = reply$settings, truth = truth, seed = reply$seed)
}

mr_calibrate <- function(study, data = NULL, ..., replicates = 200, fitted = NULL, values = list(), truth = NULL,
                         quantities = NULL, out = NULL, force = FALSE, read = list(), settings = list(),
                         progress = NULL) {
  arguments <- list(replicates = replicates, values = values, truth = truth, quantities = as.list(quantities))
  more <- c(out_folder(out, force), list(fitted = if (!is.null(fitted)) study_part(fitted)))
  result <- experiment("calibrate", study, data, list(...), read, settings, arguments, progress, more)$result
  scores <- lapply(result$quantities, function(score) {
    measures <- score[c("relative_bias", "relative_rmse", "relative_width", "coverage")]
    errors <- structure(lapply(measures, `[[`, "error"), names = paste0(names(measures), "_error"))
    c(score["scored"], lapply(measures, `[[`, "value"), errors, list(ranks_p = score$ranks$p))
  })
  table <- list2DF(c(list(name = names(scores)), records_frame(scores)))
  table[c("level", "failed", "unreliable")] <- result[c("level", "failed", "unreliable")]
  raise_warnings(result$warnings)
  failures <- if (result$failed * 10 > result$replicates) paste(result$failures, "failed:", names(result$failures))
  if (length(reasons <- c(reasons_to_distrust(result$warnings), failures))) {
    distrust("this calibration", reasons, unreliable_action(NULL), table)
  }
  table
}

mr_sensitivity <- function(study, data = NULL, ..., vary = list(), against = NULL, quantity = NULL, read = list(),
                           settings = list(), progress = NULL) {
  more <- list(against = lapply(as.list(against), study_part))
  names(more$against) <- NULL
  arguments <- list(vary = lapply(vary, as.list), quantity = quantity)
  result <- experiment("sensitivity", study, data, list(...), read, settings, arguments, progress, more)$result
  table <- records_frame(result$changes, c("change", "median", "lower", "upper", "change_in_median", "matters", "method", "reliable"))
  table$quantity <- result$quantity
  if (!table$reliable[1]) distrust("the fit that these changes start from", character(), unreliable_action(NULL), table)
  table
}

mr_plan <- function(study, data = NULL, ..., vary = list(), target_cv = NULL, within = NULL, change = NULL,
                    chance = NULL, costs = list(), budget = NULL, values = list(), quantity = NULL, replicates = NULL,
                    out = NULL, force = FALSE, read = list(), settings = list(), progress = NULL) {
  arguments <- mget(c("vary", "target_cv", "within", "change", "chance", "costs", "budget", "values", "quantity", "replicates"))
  reply <- experiment("plan", study, data, list(...), read, settings, arguments, progress, out_folder(out, force))
  result <- reply$result
  frame <- function(records, fields) {
    records <- lapply(records, lapply, function(x) if (is.list(x)) toString(x) else x)
    records_frame(records, c(as.character(reply$varied), fields))
  }
  plan <- structure(class = "mrlang_plan", list(
    designs = frame(result$designs, c("cv", "cv_error", "estimate", "chance", "cost", "failed", "unreliable")),
    needed = frame(result$needed, c("cv", "cost", "note")),
    result = result, text = reply$text, shown = reply$shown
  ))
  raise_warnings(result$warnings)
  if (length(reasons <- reasons_to_distrust(result$warnings))) distrust("this plan", reasons, unreliable_action(NULL), plan)
  plan
}

print.mrlang_plan <- function(x, ...) {
  writeLines(x$text)
  invisible(x)
}

autoplot.mrlang_plan <- function(object, ...) {
  designs <- object$designs
  main <- object$result$varied
  others <- setdiff(intersect(names(designs), names(object$result$levers)), main)
  designs$design <- do.call(paste, c(lapply(others, function(name) paste(name, "=", designs[[name]])), sep = ", ", ""))
  designs$design <- sub(", $", "", designs$design)
  along <- if (length(object$result$costs)) "cost" else main
  ggplot2::ggplot(designs, ggplot2::aes(.data[[along]], .data$cv)) +
    (if (length(others)) ggplot2::aes(colour = .data$design)) +
    ggplot2::geom_line(na.rm = TRUE) +
    ggplot2::geom_point(na.rm = TRUE) +
    (if (!is.null(object$result$target_cv)) ggplot2::geom_hline(yintercept = object$result$target_cv, linetype = "dotted")) +
    ggplot2::labs(x = along, y = paste("CV of", object$result$quantity))
}

# A rate over a range of a covariate.

mr_predict <- function(study, data = NULL, ..., rate, over, range = NULL, points = 25, at = list(), read = list(),
                       settings = list(), unreliable = NULL, progress = NULL) {
  action <- unreliable_action(unreliable)
  if (missing(rate) || missing(over)) {
    input_fault("Name the rate and the covariate, as in `rate = \"survival\", over = \"length\"`.")
  }
  is_fit <- inherits(study, "mrlang_fit")
  request <- study_request("predict", if (is_fit) "saved" else study, data, list(...), read, settings)
  request$is_saved <- is_fit
  request$rate <- one_text(rate, "rate")
  request$over <- one_text(over, "over")
  request$range <- encode_value(as.list(range), "range")
  request$points <- encode_option(points, "points")
  request$at <- encode_each(named_values(at, "Every value in `at`"), encode_value)
  result <- ask(request, if (is_fit) list(saved = study) else list(), wants_progress(progress))$result
  table <- structure(records_frame(result$rows), rate = rate, over = over, reliable = result$reliable)
  class(table) <- c("mrlang_prediction", class(table))
  raise_warnings(result$warnings)
  if (!result$reliable) distrust("this prediction", reasons_to_distrust(result$warnings), action, table)
  table
}

plot.mrlang_prediction <- function(x, y = NULL, xlab = attr(x, "over"), ylab = attr(x, "rate"), ylim = NULL, ...) {
  over <- match("estimate", names(x)) - 1
  rows <- as.data.frame(x)[!is.na(x$estimate), ]
  strata <- rows[seq_len(over - 1)]
  labels <- if (length(strata)) do.call(paste, c(unname(Map(paste, names(strata), strata)), sep = ", ")) else ""
  series <- split(rows, factor(labels, unique(labels)))
  colours <- grDevices::hcl.colors(length(series), "Dark 3")
  ylim <- ylim %||% range(rows$estimate, rows$lower, rows$upper, na.rm = TRUE)
  graphics::plot(rows[[over]], rows$estimate, type = "n", xlab = xlab, ylab = ylab, ylim = ylim, ...)
  for (i in seq_along(series)) {
    part <- series[[i]]
    shade <- grDevices::adjustcolor(colours[i], 0.2)
    graphics::polygon(c(part[[over]], rev(part[[over]])), c(part$lower, rev(part$upper)), col = shade, border = NA)
    graphics::lines(part[[over]], part$estimate, col = colours[i], lwd = 2)
  }
  if (length(series) > 1) graphics::legend("bottomright", names(series), col = colours, lwd = 2, bty = "n")
  if (isFALSE(attr(x, "reliable"))) graphics::title(sub = "NOT RELIABLE: do not trust this fit", col.sub = "red")
  invisible(x)
}

# A fit as data frames, as words and as a ggplot.

# The same fit with intervals at this level. A fit from an earlier release is brought up to date on the way.
at_level <- function(fit, level = NULL) {
  require_fit(fit)
  if (!is.null(fit$shown) && (is.null(level) || identical(level, fit$result$level))) {
    return(fit)
  }
  request <- list(action = "open")
  if (!is.null(level)) request$level <- encode_option(level, "level")
  restated <- ask(request, list(saved = fit), collect = as_fit)
  restated$inputs <- fit$inputs
  restated
}

trusted_at <- function(fit, level) {
  fit <- at_level(fit, level)
  warn_if_unreliable(fit)
  fit
}

summary.mrlang_fit <- function(object, level = NULL, ...) {
  estimates <- trusted_at(object, level)$result$estimates
  table <- records_frame(estimates)
  reported <- ifelse(is.na(table$median), table$estimate, table$median)
  list2DF(c(list(name = names(estimates), reported = reported), table[union(c("lower", "upper"), names(table))]))
}

mr_table <- function(fit, result = NULL, level = NULL) {
  table <- trusted_at(fit, level)$shown$strata
  if (is.null(result)) {
    return(table)
  }
  results <- names(table)[paste0(names(table), "_lower") %in% names(table)]
  if (!one_text(result, "result") %in% results) {
    input_fault("This fit has no `", result, "` by stratum.\n  It has: ", toString(results), ".")
  }
  table <- without_blanks(table[!is.na(table[[result]]), , drop = FALSE])
  rownames(table) <- NULL
  table
}

without_blanks <- function(table) table[!vapply(table, function(column) all(is.na(column)), logical(1))]

mr_methods <- function(fit, level = NULL) trusted_at(fit, level)$shown$methods

tidy.mrlang_fit <- function(x, conf.level = NULL, ...) trusted_at(x, conf.level)$shown$estimates

glance.mrlang_fit <- function(x, ...) {
  fit <- trusted_at(x, NULL)
  result <- fit$result
  more <- list(
    conf.level = result$level %||% 0.95, method = result$method, reliable = fit$reliable,
    warnings = sum(fit$warnings$level != "note"), max.rhat = result$diagnostics$max_rhat,
    min.ess = result$diagnostics$min_ess, divergences = result$diagnostics$divergences,
    logLik = result$likelihood$log_likelihood, AIC = result$likelihood$aic
  )
  estimates <- fit$shown$estimates
  headline <- estimates[estimates$term == fit$shown$headline, TIDY_COLUMNS[1:5]]
  list2DF(c(headline, lapply(more, `%||%`, NA_real_)))
}

TIDY_COLUMNS <- c("term", "estimate", "std.error", "conf.low", "conf.high", "result", "label")
utils::globalVariables(".data")

autoplot.mrlang_fit <- function(object, result = NULL, level = NULL, ...) {
  fit <- trusted_at(object, level)
  every <- fit$shown$estimates[!is.na(fit$shown$estimates$estimate), ]
  result <- if (is.null(result)) usual_result(fit, every) else one_text(result, "result")
  if (!result %in% every$result) {
    input_fault("This fit has no result `", result, "`.\n  It has: ", toString(unique(every$result)), ".")
  }
  rows <- every[every$result == result, ]
  strata <- setdiff(names(without_blanks(rows)), TIDY_COLUMNS)
  for (name in c(strata, "label")) if (is.character(rows[[name]])) rows[[name]] <- factor(rows[[name]], unique(rows[[name]]))
  # The longest strata go along the bottom, and any others get a panel each.
  along <- c(strata[order(-vapply(rows[strata], function(x) length(unique(x)), 1))], "label")[1]
  others <- setdiff(strata, along)
  interval <- paste0(100 * (fit$result$level %||% 0.95), "% interval")
  ggplot2::ggplot(rows, ggplot2::aes(.data[[along]], .data$estimate, ymin = .data$conf.low, ymax = .data$conf.high)) +
    ggplot2::geom_pointrange(na.rm = TRUE) +
    (if (length(others)) ggplot2::facet_wrap(ggplot2::vars(!!!lapply(others, as.name)))) +
    ggplot2::labs(
      x = if (length(strata)) along, y = paste0(fit$shown$titles[[result]], " (", interval, ")"),
      caption = if (!fit$reliable) "NOT RELIABLE: do not trust this fit"
    )
}

# That of the report's first plot, if it is a result, and otherwise the headline.
usual_result <- function(fit, every) c(intersect(fit$plots, every$result), every$result)[1]

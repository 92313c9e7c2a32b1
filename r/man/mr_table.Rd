\name{mr_table}
\alias{mr_table}
\alias{mr_methods}
\alias{tidy.mrlang_fit}
\alias{glance.mrlang_fit}
\alias{autoplot.mrlang_fit}
\title{Put a fit in your own report}
\description{
The table by stratum, the methods paragraph, and methods for \code{tidy} and \code{glance} (of \pkg{broom} or
\pkg{generics}) and for \code{autoplot} (of \pkg{ggplot2}). Each leads with the figure that is printed, which for a
Bayesian fit is the median. In a knitted document a fit prints as sentences and a table.
}
\usage{
mr_table(fit, result = NULL, level = NULL)
mr_methods(fit, level = NULL)
\method{tidy}{mrlang_fit}(x, conf.level = NULL, ...)
\method{glance}{mrlang_fit}(x, ...)
\method{autoplot}{mrlang_fit}(object, result = NULL, level = NULL, ...)
}
\arguments{
\item{fit, x, object}{A result of \code{\link{mr_fit}} or \code{mr_open}.}
\item{result}{The name of a result, such as \code{"abundance"}.}
\item{level, conf.level}{That of the intervals, such as 0.9. The default is the fit's own.}
\item{...}{Not used.}
}
\value{
\code{mr_table} returns a data frame with a row for each stratum: its labels, such as \code{week} and \code{year}, its
data, and each result with its \code{_lower}, \code{_upper} and \code{_sd}. Results with different strata are stacked,
unless \code{result} picks one table. \code{mr_methods} returns one piece of text.

\code{tidy} returns a row for each estimate, with \code{term}, \code{estimate}, \code{std.error}, \code{conf.low},
\code{conf.high}, its \code{result}, its \code{label} in words and its strata. \code{glance} returns one row, with the
headline and the state of the fit. \code{autoplot} returns a ggplot, whose data are rows of \code{tidy}.
}

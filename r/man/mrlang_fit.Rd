\name{mrlang_fit}
\alias{mrlang_fit}
\alias{summary.mrlang_fit}
\alias{plot.mrlang_fit}
\alias{mr_draws}
\alias{mr_report}
\alias{mr_save}
\alias{mr_open}
\title{Use a fit}
\description{
A fit is a list. \code{reliable} says whether it can be trusted, \code{warnings} is a data frame of its warnings and
notes, \code{plots} names its plots, and \code{result} is all that \command{mrlang fit --json} prints. It holds its own
draws and report, so \code{saveRDS} keeps it whole. If it is not reliable, \code{summary}, \code{plot} and
\code{mr_draws} each warn again.
}
\usage{
\method{summary}{mrlang_fit}(object, level = NULL, ...)
\method{plot}{mrlang_fit}(x, y = NULL, ...)
mr_draws(fit)
mr_report(fit, file = tempfile("report", fileext = ".html"),
          open = interactive(), force = FALSE, level = NULL)
mr_save(fit, folder, force = FALSE)
mr_open(folder, unreliable = NULL)
}
\arguments{
\item{object, x, fit}{A result of \code{\link{mr_fit}} or \code{mr_open}.}
\item{y}{One of \code{x$plots}. The default is the first.}
\item{...}{Not used.}
\item{file}{Where to write the report. It is a Word document if this ends in \file{.docx}, or a page if in \file{.html}.}
\item{level}{That of the intervals, such as 0.9. The default is the fit's own.}
\item{open}{Whether to open the report in the browser.}
\item{folder}{A folder of results, as \command{mrlang fit --out} writes.}
\item{force}{Whether to replace files that are already there.}
\item{unreliable}{As in \code{\link{mr_fit}}.}
}
\value{
\code{summary} returns a data frame with a row for each estimate: \code{name}, \code{reported} (the figure that is printed),
\code{lower} and \code{upper} (its central interval), \code{estimate} (the posterior mean), \code{sd}, \code{median} and
the JSON's other fields. What does not exist is \code{NA}, with a \code{reason}.

\code{mr_draws} returns a data frame with a column for each estimate, and \code{.chain}, \code{.iteration} and
\code{.draw}. The \pkg{posterior} package accepts it, and accepts the fit itself. In
\code{as_draws_rvars}, strata keep their labels as \code{dimnames}.

\code{mr_report} and \code{mr_save} return the path invisibly, and \code{mr_open} returns a fit.
}

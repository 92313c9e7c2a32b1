\name{mr_batch}
\alias{mr_batch}
\alias{mr_compare}
\title{Fit many seasons, or compare fits}
\description{
\code{mr_batch} fits a study to each value of a column, or to each of many files, on all cores. \code{mr_compare} sets
fits side by side, and ranks them by PSIS-LOO.
}
\usage{
mr_batch(study, data = NULL, ..., by = NULL, files = NULL, share = NULL,
         out = NULL, force = FALSE, read = list(), settings = list(),
         unreliable = NULL, progress = NULL)
mr_compare(..., rank = TRUE)
}
\arguments{
\item{study, data, read, settings, progress}{As in \code{\link{mr_fit}}.}
\item{...}{For \code{mr_batch}, as in \code{\link{mr_fit}}. For \code{mr_compare}, two or more fits, or a list of them.}
\item{by}{The column that splits the tables, or several.}
\item{share}{The names of tables that every fit is to use whole.}
\item{files}{The paths of the main table of each fit, in place of \code{data} and \code{by}.}
\item{out}{A folder for the results. A batch that was stopped resumes from it.}
\item{force}{Whether to replace the results of another batch in \code{out}.}
\item{unreliable}{As in \code{\link{mr_fit}}. It applies if any fit fails or cannot be trusted.}
\item{rank}{\code{FALSE} shows only the totals, as for fits of different data.}
}
\value{
A data frame. That of \code{mr_batch} has a row for each estimate of each fit, with \code{reliable}, the codes of its
\code{warnings}, and the \code{error} of a fit that failed. That of \code{mr_compare} has a row for each fit, the best
first.
}

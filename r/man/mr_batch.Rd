\name{mr_batch}
\alias{mr_batch}
\title{Fit many seasons}
\description{
\code{mr_batch} fits a study to each value of a column, or to each of many files, on all cores.
}
\usage{
mr_batch(study, data = NULL, ..., by = NULL, files = NULL, share = NULL,
         out = NULL, force = FALSE, read = list(), settings = list(),
         unreliable = NULL, progress = NULL)
}
\arguments{
\item{study, data, read, settings, progress}{As in \code{\link{mr_fit}}.}
\item{...}{As in \code{\link{mr_fit}}.}
\item{by}{The column that splits the tables, or several.}
\item{share}{The names of tables that every fit is to use whole.}
\item{files}{The paths of the main table of each fit, in place of \code{data} and \code{by}.}
\item{out}{A folder for the results. A batch that was stopped resumes from it.}
\item{force}{Whether to replace the results of another batch in \code{out}.}
\item{unreliable}{As in \code{\link{mr_fit}}. It applies if any fit fails or cannot be trusted.}
}
\value{
A data frame with a row for each estimate of each fit, with \code{reliable}, the codes of its
\code{warnings}, and the \code{error} of a fit that failed.
}

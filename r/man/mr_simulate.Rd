\name{mr_simulate}
\alias{mr_simulate}
\alias{mr_calibrate}
\alias{mr_sensitivity}
\title{Test a study by simulating and refitting it}
\description{
\code{mr_simulate} makes up a study like yours, in which the truth is known. \code{mr_calibrate} fits many of them, to
see whether the intervals hold the truth. \code{mr_sensitivity} shows how far the answer moves with each prior.
}
\usage{
mr_simulate(study, data = NULL, ..., values = list(), truth = NULL,
            read = list(), settings = list())
mr_calibrate(study, data = NULL, ..., replicates = 200, fitted = NULL,
             values = list(), truth = NULL, quantities = NULL, out = NULL,
             force = FALSE, read = list(), settings = list(), progress = NULL)
mr_sensitivity(study, data = NULL, ..., vary = list(), against = NULL,
               quantity = NULL, read = list(), settings = list(), progress = NULL)
}
\arguments{
\item{study, data, ..., read, settings, progress}{As in \code{\link{mr_fit}}. The study may be a fit.}
\item{values}{True values of parameters, such as \code{list(efficiency = 0.1)}.}
\item{truth}{Whether the truth is drawn from the \code{"fit"} or the \code{"priors"}. With \code{values} it is the priors.}
\item{replicates}{How many studies to simulate.}
\item{fitted}{The study or model to fit, if not the one that makes the data.}
\item{quantities, quantity}{The results to score or to follow. The default is what the study reports.}
\item{out}{A folder for the results, from which a run that was stopped resumes.}
\item{force}{Whether to replace what is there.}
\item{vary}{Values of settings to refit with, such as \code{list(concentration = c(0.1, 1))}.}
\item{against}{Other studies or models to fit to the same data.}
}
\value{
\code{mr_simulate} returns a list, whose \code{data} and \code{settings} can go to \code{mr_fit}, with the \code{truth}
and the \code{seed}. \code{mr_calibrate} returns a data frame of each result's bias, error, width and \code{coverage}.
\code{mr_sensitivity} returns a data frame with the \code{median} and the interval under each change.
}

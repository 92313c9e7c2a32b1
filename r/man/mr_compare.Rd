\name{mr_compare}
\alias{mr_compare}
\alias{mr_averaged}
\title{Choose among models, and average them}
\description{
\code{mr_compare} ranks fits of the same data: by AICc for maximum likelihood, and otherwise by PSIS-LOO. With
\code{vary}, it first fits every combination of some settings, on all cores. \code{mr_averaged} gives the results
averaged over the fits, by their weights.
}
\usage{
mr_compare(..., vary = NULL, c_hat = NULL, rank = TRUE)
mr_averaged(comparison)
}
\arguments{
\item{...}{Two or more fits, or a list of them. With \code{vary}, a study, its data and its options, as in \code{\link{mr_fit}}.}
\item{vary}{The values to try for each setting, as in \code{list(survival_by = c("none", "time"))}. A value that is
itself several goes in a list: \code{list("time", c("time", "group"))}.}
\item{c_hat}{The overdispersion, for QAICc.}
\item{rank}{\code{FALSE} shows only the estimates, as for fits of different data.}
\item{comparison}{A result of \code{mr_compare}.}
}
\value{
A data frame, with a row for each fit, the best first. That of \code{mr_averaged} has a row for each result.
}

\name{mr_predict}
\alias{mr_predict}
\alias{plot.mrlang_prediction}
\title{A rate over a range of a covariate}
\description{
Fits a study, and gives one of its rates over a range of a covariate, with its interval. Other covariates are at their
means. \code{plot} draws the curve with its band.
}
\usage{
mr_predict(study, data = NULL, ..., rate, over, range = NULL, points = 25,
           at = list(), read = list(), settings = list(), unreliable = NULL,
           progress = NULL)
\method{plot}{mrlang_prediction}(x, y = NULL, xlab = attr(x, "over"),
     ylab = attr(x, "rate"), ylim = NULL, ...)
}
\arguments{
\item{study}{As in \code{\link{mr_fit}}, or a fit, which is then made again in the same way.}
\item{data, read, settings, unreliable, progress}{As in \code{\link{mr_fit}}.}
\item{...}{As in \code{\link{mr_fit}}. For \code{plot}, graphical parameters.}
\item{rate, over}{The names of the rate and of the covariate.}
\item{range}{The lowest and the highest value. By default those of the data.}
\item{points}{The number of values.}
\item{at}{Values for other covariates, or labels of strata, as in \code{list(weight = 2, time = 3)}.}
\item{x}{A result of \code{mr_predict}.}
\item{y}{Not used.}
\item{xlab, ylab, ylim}{As in \code{\link[graphics]{plot.default}}.}
}
\value{
A data frame with any strata, the covariate, \code{estimate}, \code{sd}, \code{lower} and \code{upper}.
}

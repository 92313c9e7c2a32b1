\name{mr_hindcast}
\alias{mr_hindcast}
\title{See how a forecast would have done in earlier years}
\description{
Forecasts each earlier year from the years before it, and from its own counts up to the same day as this year's.
}
\usage{
mr_hindcast(study, data = NULL, ..., years = 10, read = list(),
            settings = list(), progress = NULL)
}
\arguments{
\item{study, data, ..., read, settings, progress}{As in \code{\link{mr_fit}}. The study is \code{"run_forecast"}, or one that uses it.}
\item{years}{How many of the latest years to forecast.}
}
\value{
A data frame with a row for each \code{year}. It has the final \code{total}, the forecast's \code{median}, \code{lower}
and \code{upper}, whether the interval \code{covered} the total, and what two simple rules gave: \code{last_total}, and
the count so far \code{expanded} by the mean share that had passed.
}

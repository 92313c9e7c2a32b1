\name{mr_plan}
\alias{mr_plan}
\alias{autoplot.mrlang_plan}
\title{Plan a study}
\description{
Gives the precision to expect from more or less field work, and finds the design that meets a target or a budget.
}
\usage{
mr_plan(study, data = NULL, ..., vary = list(), target_cv = NULL,
        within = NULL, change = NULL, chance = NULL, costs = list(),
        budget = NULL, values = list(), quantity = NULL, replicates = NULL,
        out = NULL, force = FALSE, read = list(), settings = list(),
        progress = NULL)
\method{autoplot}{mrlang_plan}(object, ...)
}
\arguments{
\item{study, data, read, settings, progress}{As in \code{\link{mr_fit}}. The study may be a fit. A library model needs
no data if there are \code{values}.}
\item{...}{As in \code{\link{mr_fit}}, and the sizes to try: \code{marked}, \code{sample_size}, \code{effort},
\code{occasions}, \code{passes}, \code{sites} or \code{every}.}
\item{vary}{Anything else to vary, such as \code{list(trials = list(c(10, 12), c(11, 15)))}.}
\item{target_cv}{The CV to reach.}
\item{within}{Or how near the truth to come, such as 0.25.}
\item{change}{Or the change to see between two years, such as -0.3.}
\item{chance}{How often. The default is 0.9 for \code{within}, and a power of 0.8 for \code{change}.}
\item{costs}{The cost of one of each thing, such as \code{c(marked = 5, sample_size = 1)}.}
\item{budget}{Find the most precise design that costs this much.}
\item{values}{What to assume, such as \code{list(total = 2000)}.}
\item{quantity}{The result to plan for. The default is the headline.}
\item{replicates}{The fits of each design.}
\item{out}{A folder for the report, as a web page and for Word.}
\item{force}{Whether to replace what is there.}
\item{object}{A plan.}
}
\value{
A list. \code{designs} is a data frame of the designs that were tried, with the \code{cv} of each. \code{needed} has
those that meet the aim, the best first if there are costs. \code{result} is all that \command{mrlang plan --json} prints.
}

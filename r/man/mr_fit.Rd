\name{mr_fit}
\alias{mr_fit}
\alias{mr_check}
\alias{mr_explain}
\alias{mr_models}
\alias{mr_models_for}
\alias{mr_new}
\title{Fit, check or explain a study}
\description{
\code{mr_fit} fits a study. \code{mr_check} does everything short of fitting, and shows the tables as the model sees
them. \code{mr_explain} shows the model and every prior. \code{mr_models} lists the library's models, or shows one with
its columns and settings. \code{mr_models_for} says which of them can read a table.
\code{mr_new} writes a study file and a sample table to start from.
}
\usage{
mr_fit(study, data = NULL, ..., read = list(), settings = list(),
       unreliable = NULL, progress = NULL)
mr_check(study, data = NULL, ..., read = list(), settings = list())
mr_explain(study, data = NULL, ..., read = list(), settings = list())
mr_models(model = NULL)
mr_models_for(data, read = list())
mr_new(folder, model = NULL)
}
\arguments{
\item{study}{The name of a library model, the path of a \file{.mr} file, or the text of a study. Files that a text
names are found from the working folder.}
\item{data}{The main table, as a data frame or a path, or a named list of several. Row names are not used.}
\item{...}{Settings of the model, such as \code{jumps_after = 22}; more tables, such as \code{recaptures = tags}; and
the options \code{method}, \code{seed}, \code{level}, \code{chains}, \code{draws}, \code{warmup}, \code{target_accept}, \code{cores},
\code{checks}, \code{guide} and \code{engine}. \code{NULL} leaves the default, and \code{"none"} is the language's
\code{none}. \code{set.seed} has no effect on a fit, so give \code{seed}.}
\item{read}{How to read the tables, such as \code{list(sheet = "2021", column.unmarked = "Wild fish")}.}
\item{settings}{A list of settings, for any that shares its name with an argument or an option.}
\item{unreliable}{Whether a fit that cannot be trusted is a \code{"warning"} or an \code{"error"}. It is a warning by
default, but an error while a document is being knitted, because documents often hide warnings.}
\item{progress}{Whether to show progress. By default it shows at the console, and not in scripts or documents.}
\item{folder}{Where to write them.}
\item{model}{The name of a library model.}
}
\value{
\code{mr_fit} returns an \code{\link{mrlang_fit}}. \code{mr_check} returns a list with the data frames \code{tables}
and \code{warnings}. \code{mr_models_for} returns a data frame with a row for each model: whether it \code{reads} the
table, and the columns \code{left_out}, what else it \code{needs}, or the \code{reason} that it cannot.
\code{mr_new} returns the study file's path, and the others lines of text.
}
\section{Conditions}{
A fault in the input is an error of class \code{mrlang_input_error}. Each of mrlang's warnings has the class
\code{mrlang_warning}, and a \code{code}. A fit that cannot be trusted signals \code{mrlang_unreliable}. A missing or
mismatched command is an \code{mrlang_setup_error}, and a command that ends without an answer is an \code{mrlang_crash}.
}
\examples{
\donttest{
weeks <- read.csv(system.file("extdata", "simulated-weeks.csv", package = "mrlang"))
mr_fit("petersen", weeks, method = "classical")
}
}

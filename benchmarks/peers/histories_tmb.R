# usage: Rscript histories_tmb.R FOLDER SECONDS. Prints the log likelihood, and the seconds that a gradient takes.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
if (!file.exists(TMB::dynlib("histories"))) invisible(TMB::compile("histories.cpp", flags = "-O2"))
dyn.load(TMB::dynlib("histories"))

numbers <- function(name) scan(paste0(name, ".txt"), quiet = TRUE)
rows <- function(name) unname(as.matrix(read.table(paste0(name, ".txt"))))
data <- list(seen = rows("seen"), first = numbers("first"), count = numbers("count"), covariate = numbers("covariate"))
start <- list(
  logit_survival = numbers("logit_survival"), logit_capture = numbers("logit_capture"),
  log_move = rows("log_move") * 1.0, slope = numbers("slope")
)
model <- TMB::MakeADFun(data, start, DLL = "histories", silent = TRUE)

calls <- 0
began <- Sys.time()
while ((spent <- as.numeric(Sys.time() - began, units = "secs")) < as.numeric(arguments[2]) || calls == 0) {
  for (call in 1:10) model$gr(model$par)
  calls <- calls + 10
}
cat(sprintf('\n{"log_likelihood": %.12g, "seconds": %.6g}\n', -model$fn(model$par), spent / calls))

# usage: Rscript homes_tmb.R FOLDER SECONDS. Prints the log likelihood, and the CPU seconds that a gradient takes.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
if (!file.exists(TMB::dynlib("homes"))) invisible(TMB::compile("homes.cpp", flags = "-O2"))
dyn.load(TMB::dynlib("homes"))

rows <- function(name) unname(as.matrix(read.table(paste0(name, ".txt"))))
numbers <- scan("numbers.txt", quiet = TRUE)
data <- list(squares = rows("squares"), caught = rows("caught"), cell = numbers[1])
start <- list(log_density = numbers[2], logit_g0 = numbers[3], log_sigma = numbers[4])
model <- TMB::MakeADFun(data, start, DLL = "homes", silent = TRUE)

calls <- 0
now <- function() sum(proc.time()[1:2])
began <- now()
while ((spent <- now() - began) < as.numeric(arguments[2]) || calls == 0) {
  # TMB skips the forward pass at the point that it last saw.
  for (call in 1:10) model$gr(model$par + 1e-6 * call)
  calls <- calls + 10
}
cat(sprintf('\n{"log_likelihood": %.12g, "seconds": %.6g}\n', -model$fn(model$par), spent / calls))

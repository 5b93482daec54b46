# Fit a quantile with an intercept on demand, as worker.py describes:
# Rscript quantreg_worker.R FOLDER ROWS COLUMNS QUANTILE METHOD
suppressPackageStartupMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
x <- cbind(matrix(numbers("A"), as.integer(arguments[2]), as.integer(arguments[3])), 1)
y <- numbers("b")

options(warn = -1)
input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  start <- Sys.time()
  fit <- rq.fit(x, y, tau = as.numeric(arguments[4]), method = arguments[5])
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  writeBin(as.double(fit$coefficients), "beta")
  cat(seconds, "\n")
  flush(stdout())
}

# Builds the state-space template. Then, for each line read, it fits the model with standard errors and prints JSON.
# Usage: Rscript state_space.R BUILD_DIR INPUTS.json
suppressMessages(library(TMB))
here <- normalizePath(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))))
args <- commandArgs(trailingOnly = TRUE)
inputs <- jsonlite::fromJSON(args[2])
setwd(args[1])
invisible(file.copy(file.path(here, "state_space.cpp"), "."))
compile_s <- system.time(compile("state_space.cpp", "-O2", framework = "TMBad", safebounds = FALSE))[["elapsed"]]
dyn.load(dynlib("state_space"))

input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  seconds <- system.time({
    model <- MakeADFun(inputs$data, inputs$start, random = c("log_n", "log_f"), DLL = "state_space", silent = TRUE)
    fit <- nlminb(model$par, model$fn, model$gr, control = list(iter.max = 2000, eval.max = 4000))
    report <- sdreport(model, fit$par)
  })[["elapsed"]]
  last <- max(which(names(report$value) == "ssb"))
  answers <- list(seconds = seconds, compile_s = compile_s, objective = fit$objective, ssb_error = report$sd[last],
                  gradient = max(abs(report$gradient.fixed)))
  cat("answers", jsonlite::toJSON(answers, auto_unbox = TRUE, digits = 12), "\n")
  flush(stdout())
}

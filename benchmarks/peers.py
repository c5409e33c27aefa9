"""TMB's side of the benchmark."""

import json
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parent
TMB = HERE / "tmb"

# The baseline, adapted: unbounded deviations as random effects, with their sd estimated.
_TEMPLATE_CHANGES = {
    "  PARAMETER_VECTOR(x); ": "  PARAMETER_VECTOR(u);\n  PARAMETER(sigma_r);\n  PARAMETER_VECTOR(x); ",
    " sigma_r = 0.3,": "",
    "x.size() - first_deviation": "u.size()",
    "x(first_deviation + y)": "u(y)",
    "x(first_deviation + i)": "u(i)",
}
_RANDOM_EFFECTS = """
p <- read("parameters")[1:22, ]
data$backward <- 1
timings$fit_s <- seconds({
  # As in jaxassess, the search starts from the joint mode with the sd held, and from its Hessian.
  joint <- MakeADFun(data, list(u = numeric(31), sigma_r = 0.3, x = p$start), map = list(sigma_r = factor(NA)),
                     DLL = "baseline", silent = TRUE)
  near <- suppressWarnings(nlminb(joint$par, joint$fn, joint$gr, scale = 1 / c(rep(1, 31), p$start),
                                  lower = c(rep(-3, 31), p$lower), upper = c(rep(3, 31), p$upper),
                                  control = list(iter.max = 2000, eval.max = 4000)))$par
  size <- pmax(abs(near), 0.01)
  curvature <- optimHess(near, joint$fn, joint$gr, list(ndeps = 1e-5 * size)) * outer(size, size)
  root <- diag(0.05, 23)
  root[-1, -1] <- size[32:53] * t(chol(solve(curvature)[32:53, 32:53]))
  model <- MakeADFun(data, list(u = near[1:31], sigma_r = 0.3, x = near[32:53]), random = "u",
                     DLL = "baseline", silent = TRUE)
  at <- function(z) model$par + drop(root %*% z)
  fit <- nlminb(numeric(23), function(z) model$fn(at(z)), function(z) drop(model$gr(at(z)) %*% root))
  best <- at(fit$par)
  hessian <- optimHess(best, model$fn, model$gr, list(ndeps = 1e-4 * best))
})
answers <- list(objective = fit$objective, sd = best[[1]])
cat(jsonlite::toJSON(c(timings, answers), auto_unbox = TRUE, digits = 12), "\\n")
"""

# For each line read, the seconds of a variant's gradient, or of the usual variant's tape and fit.
_TURNS = """
p <- read("parameters")
tape <- function(backward) MakeADFun(c(data, backward = backward), list(x = p$start), DLL = "baseline", silent = TRUE)
models <- list(forward = tape(0), backward = tape(1))
fit <- function(model) {
  best <- suppressWarnings(nlminb(p$start, model$fn, model$gr, lower = p$lower, upper = p$upper,
    scale = 1 / ifelse(p$start == 0, 1, p$start), control = list(iter.max = 2000, eval.max = 4000)))$par
  optimHess(best, model$fn, model$gr, list(ndeps = 1e-5 * pmax(abs(best), 0.01)))
}
gradient <- function(model) median(sapply(1:15, function(i) {
  start <- Sys.time()
  model$gr(p$start * (1 + i * 1e-9))
  as.numeric(Sys.time() - start, units = "secs")
}))
input <- file("stdin", "r")
while (length(asked <- readLines(input, 1))) {
  cat("seconds", if (asked == "fit") seconds(fit(tape(0))) else gradient(models[[asked]]), "\\n")
  flush(stdout())
}
"""


def has_tmb():
    probe = ["Rscript", "-e", "library(TMB); library(jsonlite)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def _command(script, folder):
    data = shutil.copytree(HERE.parent / "models/macquarie", folder / "data")
    shutil.copy(TMB / "parameters.csv", data)
    return ["Rscript", script, folder / "build", data]


def _run(script, folder):
    ran = subprocess.run(_command(script, folder), stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(ran.stdout.strip().splitlines()[-1])


def _after_setup(code, folder):
    setup = (TMB / "baseline.R").read_text().partition('parameters <- read("parameters")')[0]
    (folder / "script.R").write_text(setup + code)
    return folder / "script.R"


@contextmanager
def taking_turns(folder):
    """Yields `seconds(what)`, for "forward", "backward" or "fit". TMB is idle between calls. NaN without R."""
    if not has_tmb():
        yield lambda what: float("nan")
        return
    shutil.copy(TMB / "baseline.cpp", folder)
    command = _command(_after_setup(_TURNS, folder), folder)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as worker:

        def seconds(what):
            print(what, file=worker.stdin, flush=True)
            return float(next(line for line in worker.stdout if line.startswith("seconds")).split()[1])

        seconds("forward")  # It answers once it has compiled.
        yield seconds


def baseline(folder):
    return _run(TMB / "baseline.R", folder)


def random_effects(folder):
    template = (TMB / "baseline.cpp").read_text()
    for old, new in _TEMPLATE_CHANGES.items():
        assert old in template, old
        template = template.replace(old, new)
    (folder / "baseline.cpp").write_text(template)
    return _run(_after_setup(_RANDOM_EFFECTS, folder), folder)


def ss3_times(folder):
    """Each real or simple model's name, SS3's milliseconds for a gradient, and its seconds for a fit with errors."""
    lines = (folder / "README.md").read_text().splitlines() if folder.is_dir() else []
    rows = [[cell.strip(" `") for cell in line.split("|")] for line in lines if line.startswith("| `")]
    return [
        (row[1], float(row[7]), row[8].rpartition("/")[2].strip())
        for row in rows
        if len(row) == 11 and row[1] != "growth_timevary"
    ]

"""TMB's side of the benchmark."""

import json
import shutil
import subprocess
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


def has_tmb():
    probe = ["Rscript", "-e", "library(TMB); library(jsonlite)"]
    return bool(shutil.which("Rscript")) and subprocess.run(probe, capture_output=True).returncode == 0


def _run(script, folder):
    data = shutil.copytree(HERE.parent / "models/macquarie", folder / "data")
    shutil.copy(TMB / "parameters.csv", data)
    ran = subprocess.run(
        ["Rscript", script, folder / "build", data], stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(ran.stdout.strip().splitlines()[-1])


def baseline(folder):
    return _run(TMB / "baseline.R", folder)


def random_effects(folder):
    template = (TMB / "baseline.cpp").read_text()
    for old, new in _TEMPLATE_CHANGES.items():
        assert old in template, old
        template = template.replace(old, new)
    (folder / "baseline.cpp").write_text(template)
    setup = (TMB / "baseline.R").read_text().partition('parameters <- read("parameters")')[0]
    (folder / "random.R").write_text(setup + _RANDOM_EFFECTS)
    return _run(folder / "random.R", folder)

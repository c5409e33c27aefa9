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
fixed <- rbind(data.frame(start = 0.3, lower = 0.01, upper = 2), read("parameters")[1:22, 3:5])
start <- list(u = numeric(31), sigma_r = 0.3, x = fixed$start[-1])
timings$fit_s <- seconds({
  model <- MakeADFun(c(data, backward = 1), start, random = "u", DLL = "baseline", silent = TRUE)
  fit <- with(fixed, nlminb(start, model$fn, model$gr, lower = lower, upper = upper, scale = 1 / start,
                            control = list(iter.max = 2000, eval.max = 4000)))
  hessian <- optimHess(fit$par, model$fn, model$gr, list(ndeps = 1e-5 * fit$par))
  report <- sdreport(model, fit$par, hessian)
})
answers <- list(objective = fit$objective, sd = fit$par[[1]], depletion_se = report$sd[[2]])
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

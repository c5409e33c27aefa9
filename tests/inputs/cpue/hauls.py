"""Simulated hauls, and glmmTMB's index for them."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd

FORMULA = "cpue ~ year + area + month + depth + (1 | year:area)"
_GLMMTMB = """
suppressMessages(library(glmmTMB))
d <- read.csv("hauls.csv"); for (name in c("year", "area", "month")) d[[name]] <- factor(d[[name]])
formula <- cpue ~ year + area + month + depth + (1 | year:area)
seconds <- system.time(m <- glmmTMB(formula, d, family = Gamma("log")))[[3]]
g <- expand.grid(year = levels(d$year), area = levels(d$area))
g$month <- names(which.max(table(d$month))); g$depth <- median(d$depth)
value <- tapply(predict(m, g, type = "response", allow.new.levels = TRUE), g$year, mean)
write.csv(data.frame(value, objective = -as.numeric(logLik(m)), seconds))
"""


def simulate(size, years, areas, seed=0):
    random = np.random.default_rng(seed)
    year, area, month = (random.integers(levels, size=size) for levels in (years, areas, 6))
    depth = random.normal(0.1 * year - 0.05 * years, 1)
    mean = (
        -0.05 * year
        + random.normal(0, 0.3, areas)[area]
        + 0.1 * month
        + 0.3 * depth
        + random.normal(0, 0.2, (years, areas))[year, area]
    )
    table = {"year": 2000 + year, "area": [f"A{each}" for each in area], "month": month + 1, "depth": depth}
    return pd.DataFrame(table | {"cpue": random.gamma(4, np.exp(mean) / 4)})


def glmmtmb(hauls, folder):
    """value by year, with the objective and the fit's seconds; None without R or glmmTMB."""
    if not shutil.which("Rscript"):
        return None
    hauls.to_csv(folder / "hauls.csv", index=False)
    (folder / "fit.R").write_text(_GLMMTMB)
    ran = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True)
    if "no package called" in ran.stderr:
        return None
    assert ran.returncode == 0, ran.stderr
    return pd.read_csv(io.StringIO(ran.stdout))

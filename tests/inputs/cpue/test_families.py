"""Offsets, counts, the Tweedie and several random effects, on simulated hauls."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import jaxassess as ja

TERMS = " ~ year + depth + offset(log(hooks))"
EFFECTS = " + (1 | vessel/trip) + (1 | skipper)"
_GLMMTMB = """
suppressMessages(library(glmmTMB))
d <- read.csv("hauls.csv"); d$year <- factor(d$year)
m <- glmmTMB({formula}, d, family = {family})
g <- data.frame(year = levels(d$year), depth = median(d$depth), hooks = 1, vessel = NA, trip = NA, skipper = NA)
p <- predict(m, g, type = "response", re.form = NA, se.fit = TRUE)
write.csv(data.frame(value = p$fit, cv = p$se.fit / p$fit, objective = -as.numeric(logLik(m)), scatter = sigma(m)))
"""


def simulate(size=600):
    random = np.random.default_rng(0)
    year, vessel, trip, skipper = (random.integers(levels, size=size) for levels in (5, 8, 3, 6))
    depth, hooks = random.normal(size=size), random.uniform(500, 1500, size) * (1 + year / 2)
    effects = random.normal(0, 0.4, 8)[vessel] + random.normal(0, 0.3, (8, 3))[vessel, trip]
    mean = hooks * np.exp(-6.5 - 0.15 * year + 0.3 * depth + effects + random.normal(0, 0.3, 6)[skipper])
    amounts = random.poisson(mean**0.5)
    labels = {"vessel": vessel, "trip": trip, "skipper": skipper}
    return pd.DataFrame(
        {
            "year": 2001 + year,
            **{name: [f"{name}{each}" for each in levels] for name, levels in labels.items()},
            "depth": depth,
            "hooks": hooks,
            "fish": random.negative_binomial(3, 3 / (3 + mean)),
            "kg": random.gamma(amounts, mean**0.5),
        }
    )


HAULS = simulate()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("response", "family", "theirs", "scatter"),
    [("fish", "negative_binomial", "nbinom2", "size"), ("kg", "tweedie", "tweedie", "dispersion")],
)
def test_nested_and_crossed_effects_with_an_offset_match_glmmtmb(response, family, theirs, scatter, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("needs R with glmmTMB")
    HAULS.to_csv(tmp_path / "hauls.csv", index=False)
    (tmp_path / "fit.R").write_text(_GLMMTMB.format(formula=response + TERMS + EFFECTS, family=theirs))
    ran = subprocess.run(["Rscript", "fit.R"], cwd=tmp_path, capture_output=True, text=True)
    if "no package called" in ran.stderr:
        pytest.skip("needs R with glmmTMB")
    assert ran.returncode == 0, ran.stderr
    wanted = pd.read_csv(io.StringIO(ran.stdout))
    fit = ja.fit(ja.CPUEModel(HAULS, response + TERMS + EFFECTS, family))
    assert fit.converged
    assert fit.objective == pytest.approx(wanted["objective"][0], abs=1e-4)
    assert fit.values[scatter] == pytest.approx(wanted["scatter"][0], rel=1e-3)
    np.testing.assert_allclose(ja.cpue_index(fit)[["value", "cv"]], wanted[["value", "cv"]], rtol=1e-3)
    again = ja.evaluate(fit.model.simulate(fit.values), fit.values)
    assert stats.kstest(ja.residuals(again)["quantile"], "norm").pvalue > 0.01


def test_a_poisson_index_per_hook_matches_statsmodels():
    fit = ja.fit(ja.CPUEModel(HAULS, "fish" + TERMS, "poisson"))
    centred = HAULS.assign(depth=HAULS["depth"] - HAULS["depth"].median())
    glm = smf.glm(
        "fish ~ 0 + C(year) + depth", centred, exposure=HAULS["hooks"], family=sm.families.Poisson()
    ).fit()
    assert fit.objective == pytest.approx(-glm.llf)
    index = ja.cpue_index(fit)
    np.testing.assert_allclose(index["value"], np.exp(glm.params[:-1]), rtol=1e-5)
    np.testing.assert_allclose(index["cv"], glm.bse[:-1], rtol=1e-3)


def test_a_saved_model_keeps_its_family_and_offset(tmp_path):
    model = ja.CPUEModel(HAULS, "kg" + TERMS + EFFECTS, "tweedie", power=1.4)
    read = ja.load(ja.save_model(model, tmp_path))
    assert (read.formula, read.power, read.cv) == (model.formula, 1.4, None)
    np.testing.assert_array_equal(read.parameters["start"], model.parameters["start"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("kg ~ year", {"family": "poisson"}, "not a whole number"),
        ("fish ~ year + offset(hooks)", {"family": "poisson"}, "too large to be a logarithm"),
        ("fish ~ year + offset(log(depth))", {"family": "poisson"}, "Effort must be above zero"),
        ("fish ~ year * offset(log(hooks))", {"family": "poisson"}, "a term of its own"),
        ("fish ~ year + offset(hooks.sum())", {"family": "poisson"}, "an offset may use"),
        ("fish ~ year + (1 | vessel) + (1 | vessel/trip)", {"family": "poisson"}, "there twice"),
        ("fish ~ year + (depth | vessel)", {"family": "poisson"}, "random effects are intercepts"),
        ("fish ~ year", {"family": "poisson", "size": 2}, "has no `size`"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(ja.InputError, match=message):
        ja.CPUEModel(HAULS, formula, **options).check()

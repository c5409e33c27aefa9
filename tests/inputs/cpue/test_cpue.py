import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import jaxassess as ja
from tests.inputs.cpue import hauls
from tests.stocks import population

HAULS = hauls.simulate(1500, 8, 5)


def test_a_delta_lognormal_index_with_a_smooth_term_matches_statsmodels():
    table = HAULS.assign(
        cpue=HAULS["cpue"] * (np.random.default_rng(0).random(1500) < 0.9 - 0.05 * (HAULS["year"] - 2000))
    )
    fit = ja.fit(
        ja.CPUEModel(table, "cpue ~ year + area + bs(depth, df=4)", "delta_lognormal", density=["area"])
    )
    terms = " ~ C(year) + area + bs(depth, df=4)"
    amount = smf.ols("np.log(cpue.where(cpue > 0))" + terms, table).fit()
    presence = smf.glm("I(1 * (cpue > 0))" + terms, table, family=sm.families.Binomial()).fit()
    cells = (
        table[["year"]]
        .drop_duplicates()
        .merge(table[["area"]].drop_duplicates(), how="cross")
        .assign(depth=table["depth"].median())
    )
    wanted = (
        (np.exp(amount.predict(cells) + amount.ssr / amount.nobs / 2) * presence.predict(cells))
        .groupby(cells["year"])
        .mean()
    )
    np.testing.assert_allclose(ja.cpue_index(fit)["value"], wanted, rtol=1e-5)
    assert (
        stats.kstest(
            ja.residuals(ja.evaluate(fit.model.simulate(fit.values), fit.values))["quantile"], "norm"
        ).pvalue
        > 0.01
    )


def test_a_gamma_index_its_errors_and_influence_match_statsmodels():
    fit = ja.fit(ja.CPUEModel(HAULS, "cpue ~ year + depth", "gamma"))
    table = HAULS.assign(depth=HAULS["depth"] - HAULS["depth"].median())
    glm = smf.glm("cpue ~ 0 + C(year) + depth", table, family=sm.families.Gamma(sm.families.links.Log())).fit(
        scale=float(fit.values["cv"] ** 2)
    )
    index = ja.cpue_index(fit)
    np.testing.assert_allclose(index["value"], np.exp(glm.params[:-1]), rtol=1e-5)
    np.testing.assert_allclose(index["cv"], glm.bse[:-1], rtol=0.01)
    depth = HAULS.groupby("year")["depth"].mean() - HAULS["depth"].mean()
    np.testing.assert_allclose(
        ja.cpue_influence(fit)["influence"], np.exp(glm.params["depth"] * depth), rtol=1e-5
    )
    assert not population(observations={"cpue": ja.Index(index)})._problem.notes


@pytest.mark.thorough
def test_a_random_year_by_area_effect_matches_glmmtmb(tmp_path):
    table = HAULS.query("year != 2003 or area != 'A2'")
    theirs = hauls.glmmtmb(table, tmp_path)
    if theirs is None:
        pytest.skip("needs R with glmmTMB")
    fit = ja.fit(ja.CPUEModel(table, hauls.FORMULA, "gamma", factors=["month"], density=["area"]))
    assert fit.objective == pytest.approx(theirs["objective"][0], abs=1e-4)
    np.testing.assert_allclose(ja.cpue_index(fit)["value"], theirs["value"], rtol=0.005)


def test_forward_selection_adds_what_matters_and_no_more():
    table = HAULS.assign(noise=np.random.default_rng(1).normal(size=1500))
    best, steps = ja.select_terms(ja.CPUEModel(table, "cpue ~ year"), ["noise", "depth"], progress=False)
    assert best.model.formula == "cpue ~ year + depth"
    assert steps.query("added")["pseudo_r2"].item() == pytest.approx(
        smf.ols("np.log(cpue) ~ C(year) + depth", table).fit().rsquared
    )


@pytest.mark.parametrize(
    "term",
    [
        "__import__('os').getcwd()",
        "open(depth)",
        "np.log(depth)",
        "I(depth.__class__)",
        "{depth}",
        "I([x for x in depth])",
        "I(9**9**9)",
        "poly(depth, 99999)",
        "log(depth, out=depth)",
        "dpeth",
    ],
)
def test_a_formula_cannot_call_python(term):
    with pytest.raises(ja.InputError, match="formula"):
        ja.CPUEModel(HAULS, f"cpue ~ year + {term}")


def test_new_terms_and_levels_never_keep_the_names_of_the_old():
    model = ja.CPUEModel(HAULS, "cpue ~ year + depth + (1 | area)")
    others = HAULS.assign(warmth=HAULS["depth"] ** 2, area="new " + HAULS["area"].astype(str))
    changed = model.set({"data": others, "formula": "cpue ~ year + warmth + (1 | area)"})
    assert changed.positive.coefficients.labels[-1] == "warmth"
    assert changed.positive.effects["area"].values.labels == tuple(sorted(set(others["area"])))


def test_zeros_are_never_dropped():
    with pytest.raises(ja.InputError, match=r"row 4: cpue is zero.*delta"):
        ja.CPUEModel(HAULS.assign(cpue=HAULS["cpue"].mask(HAULS.index == 3, 0)), "cpue ~ year").check()


def test_depredation_recovers_what_was_taken():
    table = hauls.simulate(6000, 3, 2)
    flagged = np.random.default_rng(2).random(6000) < 0.1 * (table["year"] - 1999)
    seen = table.assign(cpue=table["cpue"] * np.where(flagged, 0.5, 1), depredated=flagged * 1)
    found = ja.depredation(ja.CPUEModel(seen, "cpue ~ year + depth", "gamma"))
    np.testing.assert_allclose(
        found["depredation"],
        table.groupby("year")["cpue"].sum() / seen.groupby("year")["cpue"].sum() - 1,
        atol=0.02,
    )


def test_a_smoothed_trend_matches_statsmodels_and_its_band_covers_a_line():
    random = np.random.default_rng(3)
    stations = pd.DataFrame({"year": np.repeat(range(1990, 2010), 40)}).assign(
        value=lambda t: 0.1 * (t["year"] - 1980) + random.normal(size=800)
    )
    trend = ja.smooth_trend(stations, resamples=500)
    np.testing.assert_allclose(
        trend["trend"], sm.nonparametric.lowess(trend["mean"], trend["year"], 0.75, it=0)[:, 1], rtol=1e-6
    )
    assert (0.1 * (trend["year"] - 1980)).between(trend["lower"], trend["upper"]).mean() > 0.8
    assert (trend["upper"] - trend["lower"]).max() < 0.5

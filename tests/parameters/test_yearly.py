"""Numbers that vary by year, against a plain loop and against models that say the same in another way."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess import Lorenzen, Varying, YearEffects
from jaxassess.model.base import with_year_classes_of
from jaxassess.model.shortening import with_blocks_until
from jaxassess.model.yearly_values import as_known_in, ended_deviations, with_later_deviations
from jaxassess.parameters import in_year
from jaxassess.parameters.year_effects import draw_effects, log_density_of
from jaxassess.simulation.design import extended
from jaxassess.simulation.refits import with_later_year_classes
from tests import stocks
from tests.stocks import YEARS, grid, population

AGES = np.arange(1, 12)
RANDOM = np.random.default_rng(4)
WALK, BY_AGE = RANDOM.normal(0, 0.1, 10), RANDOM.normal(0, 0.3, (16, 3))
WARMTH = dict(zip(YEARS, RANDOM.normal(size=16), strict=True))
WEIGHTS = grid(year=YEARS, age=AGES).assign(
    weight_kg=lambda table: 0.4 * table["age"] * (1 + 0.2 * np.sin(table["year"]))
)


def changing(future="last", **changes):
    covariates = {"year": list(WARMTH), "warmth": list(WARMTH.values())}
    walk = YearEffects(2003, 2012, 0.1, ja.Estimate(WALK), random_walk=True)
    by_age = YearEffects(2000, 2015, 0.3, BY_AGE, ages=(2, 4), autocorrelation=0.5)
    fields = {
        "growth": None,
        "length_weight": None,
        "weight_at_age": Varying(table=WEIGHTS, future=future),
        "natural_mortality": Varying(0.25, covariates=covariates, slopes={"warmth": 0.2}, future=future),
        "maturity": ja.Logistic({2000: 4.0, 2008: 3.0}, 1.5, by="age"),
        "fleets": {
            "line": ja.Fleet(
                ja.Logistic(
                    Varying(3.5, deviations=walk, link="identity", future=future),
                    1.6,
                    by="age",
                    scale=Varying(deviations=by_age, future=future),
                )
            )
        },
        "catch": grid(year=YEARS[2:], catch_t=300.0),
    }
    return population(**fields | changes)


def plain_values(year):
    """Weight, M, the middle of selectivity, and its scale by age."""
    weight = 0.4e-3 * AGES * (1 + 0.2 * np.sin(max(year, 2000)))
    middle = 3.5 + (WALK[min(year, 2012) - 2003] if year >= 2003 else 0)
    scale = np.exp(BY_AGE[year - 2000, np.clip(AGES, 2, 4) - 2]) if year >= 2000 else 1.0
    return weight, 0.25 * np.exp(0.2 * WARMTH[max(year, 2000)]), middle, scale


def plain_ssb(future_years, future):
    def spawning(numbers, year, weight):
        return numbers @ (weight / (1 + 19 ** (((4.0 if year < 2008 else 3.0) - AGES) / 1.5)))

    weight, mortality, *_ = plain_values(1999)
    numbers = 1e6 * np.exp(-mortality * (AGES - 1))
    numbers[-1] /= 1 - np.exp(-mortality)
    ssb = [spawning(numbers, 1999, weight)]
    for year in range(2000, 2016 + future_years):
        values = [plain_values(each) for each in ([year] if year < 2016 else future)]
        weight, mortality, middle, scale = (np.mean(each, 0) for each in zip(*values, strict=True))
        depletion = ssb[-1] / ssb[0]
        numbers[0] = 1e6 * 2.8 * depletion / (0.3 + 2.5 * depletion)
        ssb.append(spawning(numbers, year, weight))
        selectivity = scale / (1 + 19 ** ((middle - AGES) / 1.6))
        rate = (300 if year >= 2002 else 0) / (numbers * np.exp(-mortality / 2) @ (selectivity * weight))
        left = numbers * np.exp(-mortality) * (1 - rate * selectivity)
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
    return ssb[1:]


@pytest.mark.parametrize(("future", "years"), [("last", [2015]), ((2010, 2014), range(2010, 2015))])
def test_history_and_projection_follow_a_plain_loop(future, years):
    projection = ja.project(changing(future), 4, catch=300, draws=1)
    np.testing.assert_allclose(projection.ssb[0], plain_ssb(4, years), rtol=1e-10)


@pytest.mark.parametrize("walk", [False, True])
def test_deviations_have_a_separable_normal_density_and_are_drawn_from_it(walk):
    values, years, ages = RANDOM.normal(size=(5, 3)), np.arange(5), np.arange(3)
    effects = YearEffects(
        1,
        5,
        0.4,
        values,
        ages=(1, 3),
        age_correlation=-0.3,
        random_walk=walk,
        autocorrelation=0.6 * (not walk),
    )
    over_years = np.minimum.outer(years, years) + 1 if walk else 0.6 ** abs(years[:, None] - years)
    covariance = 0.16 * np.kron(over_years, (-0.3) ** abs(ages[:, None] - ages))
    assert log_density_of(effects) == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(values.ravel())
    )
    draws = jax.vmap(lambda key: draw_effects(effects, key).ravel())(
        jax.random.split(jax.random.key(0), 20_000)
    )
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.04 * covariance.max())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recruitment.r0": Varying({2000: 1e6, 2005: 2e6})}, "recruitment.r0: cannot vary by year"),
        (
            {
                "fleets.net": ja.Fleet(
                    ja.Constant(), rate=Varying({2000: 0.1, 2005: 0.2}, future=(2010, 2015))
                )
            },
            "fleets.net.rate: ends with the model's years",
        ),
        ({"natural_mortality": {2004: 0.2}}, "first block starts in 2004. Add one from 2000"),
        ({"natural_mortality": {2000: 0.2, 2020: 0.3}}, "block from 2020 would never apply"),
        ({"natural_mortality": {2000: 0.2, 2010: -0.3}}, "2010 must be at least 0"),
        (
            {"growth.k": Varying(0.2, deviations=YearEffects(2001, 2005, 0.1, ages=(1, 3)))},
            "cannot vary by age",
        ),
        ({"weight_at_age": Varying(table=WEIGHTS[1:])}, "no value for age 1 in 2000"),
        (
            {"growth.k": Varying(0.2, covariates={"year": [2000], "x": [1]}, slopes={"x": 1})},
            "has no value for 2001, 2002",
        ),
        (
            {"growth.t0": Varying(0.0, deviations=YearEffects(2001, 2005, 0.1))},
            "stays zero under the log link",
        ),
        (
            {
                "growth.k": Varying(
                    0.2, deviations=YearEffects(2001, 2005, 0.1), link="identity", future="process"
                )
            },
            "Choose another `link` or `future`",
        ),
        (
            {
                f"growth.{name}": Varying(
                    base, deviations=YearEffects(2001, 2005, sd, ja.Estimate(0.0, name="e"))
                )
                for name, base, sd in (("k", 0.2, 0.1), ("l_inf", 90, 0.2))
            },
            "'e', are shared, so need the same",
        ),
        ({"growth": None}, "the fish have no weights"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ja.InputError, match=message):
        population().set(changes)


def test_a_year_that_leaves_its_limits_is_impossible():
    effects = YearEffects(2001, 2002, 0.1, ja.Estimate([0.0, -0.3]))
    model = population(natural_mortality=Varying(0.25, deviations=effects, link="identity"))
    with pytest.raises(ja.InputError, match="natural_mortality must be at least 0 in every year"):
        ja.fit(model)


def test_a_peel_cuts_everything_and_a_file_keeps_it(tmp_path):
    model = changing((2011, 2015))
    shorter = model.until(2007)
    assert shorter.parameters["name"].iloc[-1].endswith("values[2007]")
    assert (shorter.weight_at_age.future, shorter.weight_at_age.table["year"].max()) == ((2003, 2007), 2007)
    assert list(shorter.maturity.at_50.base) == ["2000"]
    ja.save_model(model, tmp_path)
    opened = ja.load(tmp_path)
    assert opened.parameters.equals(model.parameters) and opened.natural_mortality.future == (2011, 2015)
    np.testing.assert_array_equal(
        opened.weight_at_age.table["weight_t"], model.weight_at_age.table["weight_t"]
    )


@pytest.mark.thorough
def test_a_variation_of_zero_equals_none():
    def still(value, **link):
        return Varying(value, deviations=YearEffects(2002, 2014, 0.2, 0.0), **link)

    releases = grid(year=YEARS[3:9], area="west", length_cm=[40, 50], count=200)
    changes = {
        "observations.tags": ja.RecaptureCounts(releases, stocks.NO_RECAPTURES, reporting=0.9),
        "observations.read": ja.AgeCompositions(
            grid(year=YEARS[5:8], fleet="pot", age=5, count=90), ageing_error=ja.NormalAgeingError(0.1)
        ),
        "observations.cpue": ja.Index(grid(year=YEARS[2:], value=1, cv=0.2), "net", catchability=1e-3),
    }
    model = stocks.spatial().set(changes).simulate(seed=1)
    fields = {
        "natural_mortality": still(0.25),
        "growth.female.k": still(0.22),
        "maturity.at_50": still(60.0),
        "recruitment.steepness": still(0.7, link="logit"),
        "recruitment.area_shares.west": still(0.5, link="logit"),
        "movement.rates.east.west": still(0.08, link="logit"),
        "fleets.net.selectivity.mode": still(60.0),
        "observations.tags.reporting": still(0.9, link="logit"),
        "observations.ages.ageing_error.cv": still(0.08),
        "observations.read.ageing_error.cv": still(0.1),
        "observations.cpue.catchability": still(1e-3),
    }
    found, wanted = (
        {name: float(term) for name, term in each.components().items()} for each in (model.set(fields), model)
    )
    assert found.pop("variation") == pytest.approx(-11 * 13 * stats.norm.logpdf(0, 0, 0.2))
    assert found == pytest.approx(wanted, rel=1e-10, abs=1e-10)


@pytest.mark.thorough
def test_a_process_runs_on_alike_in_a_projection_and_a_closed_loop():
    index = ja.Index(grid(year=YEARS, value=1.0, cv=0.1), "line", catchability=1e-3)
    model, rule = changing("process", observations={"cpue": index}), ja.RampRule(0.1)
    projection = ja.project(model, 6, rule=rule, draws=10, seed=3)
    loop = ja.closed_loop(model, ja.PerfectInformation(rule), 6, 10, seed=3, progress=False)
    np.testing.assert_allclose(loop.table["ssb"].to_numpy().reshape(10, 6), projection.ssb[:, -6:], rtol=1e-9)
    assert projection.catch[:, -1].std() > 0
    assert "as expected in 2016" in ja.reference_points(model).set_index("name")["note"]["msy"]
    stocks.check_gradient(model)


def test_lorenzen_mortality_and_movement_by_sex_and_age():
    young, males = {"west": {"east": 0.3}}, {"east": {"middle": 0.2}}
    model = stocks.spatial_population(
        natural_mortality=Lorenzen(0.2, 6),
        movement=(ja.Movement(young, ages=(1, 3)), ja.Movement(males, ages=(4, 11), sex="male")),
    )
    stock = model.trajectory().stock
    lengths = 1 - np.exp(-0.22 * (AGES + 0.5 + 0.4))
    np.testing.assert_allclose(stock.mortality[0], 0.2 * lengths[5] / lengths)
    moving = pd.DataFrame(np.argwhere(stock.movement * (1 - np.eye(3))[..., None, None]))
    assert set(map(tuple, moving.to_numpy())) == {(0, 2, sex, age) for sex in (0, 1) for age in range(3)} | {
        (2, 1, 1, age) for age in range(3, 11)
    }
    np.testing.assert_allclose(stock.movement.sum(1), 1)
    with pytest.raises(ja.InputError, match="two of the list apply to the same fish"):
        model.set({"movement.1.ages": (3, 11)})


def test_an_ageing_error_can_be_a_table():
    readings = pd.concat(
        [
            pd.DataFrame({"age": AGES, "read_age": np.maximum(AGES - 1, 1), "proportion": 0.2}),
            pd.DataFrame({"age": AGES[1:], "read_age": AGES[1:], "proportion": 0.8}),
        ]
    )
    readings.loc[readings["age"] == 1, "proportion"] = 1.0
    error = ja.AgeingErrorMatrix(Varying(table=readings))
    model = population(
        observations={"ages": ja.AgeCompositions(grid(year=2005, age=4, count=9), ageing_error=error)}
    )
    wanted = 0.8 * np.eye(11) + 0.2 * np.eye(11, k=-1)
    wanted[0, 0] = 1
    np.testing.assert_allclose(
        in_year(model.at().observations["ages"].ageing_error, 2005).matrix(AGES), wanted
    )


def test_a_mean_holds_only_the_models_years_and_an_assessment_runs_on_with_its_covariates():
    covariates = {"year": range(1999, 2016), "x": [9.0, *WARMTH.values()]}
    effects = YearEffects(2001, 2015, 0.1)
    varying = Varying(0.25, covariates=covariates, slopes={"x": 0.1}, deviations=effects, future=(1990, 2015))
    model, warmth = population(natural_mortality=varying), np.array(list(WARMTH.values()))
    assert float(in_year(model.at().natural_mortality, 2016)) == pytest.approx(
        np.mean(0.25 * np.exp(0.1 * warmth))
    )
    later = with_later_deviations(extended(model, 3, np.ones(1))[0], 2015, 3)
    assert later.parameters["name"].iloc[-1].endswith("[2018]")


def test_deviations_that_have_ended_are_noted_and_do_not_move_on():
    (note,) = ended_deviations(changing(), 2015)
    assert note.startswith("fleets.line.selectivity.at_50: its deviations end in 2012")
    later = with_later_deviations(extended(changing(), 3, np.ones(1))[0], 2015, 3)
    assert later.fleets["line"].selectivity.at_50.deviations.last_year == 2012


def test_a_refit_keeps_what_a_process_states_of_the_future():
    years = [2000, 2013, 2015, 2018]
    stated = Varying(
        dict.fromkeys(years, 0.2), table={"year": years, "value": [1, 2, 3, 4]}, future="process"
    )
    for known, kept in (
        (as_known_in(stated, 2014), years[:2]),
        (as_known_in(stated, 2014, 2016), [2000, 2013, 2018]),
    ):
        assert list(map(int, known.base)) == list(known.table["year"]) == kept


def test_a_refits_recruitment_keeps_its_stated_future_and_its_later_deviations():
    effects = YearEffects(2001, 2015, 0.1, ja.Estimate(0.0))
    females = Varying({2000: 0.5, 2016: 0.4}, deviations=effects, link="logit", future="process")
    today = population(sexes=2, recruitment=ja.BevertonHolt(0.7, r0=1e6, female_share=females))
    whole = with_later_deviations(extended(today, 3, np.ones(1))[0], 2015, 3)
    assert with_later_year_classes(whole, today, 2).recruitment.female_share.deviations.last_year == 2018
    carried = with_year_classes_of(with_blocks_until(whole, 2014, 2016), today.until(2014))
    assert carried.recruitment.female_share.base == {"2000": 0.5, "2016": 0.4}


def test_each_fleet_takes_its_own_rows_of_a_table():
    table = grid(year=[2000, 2005], fleet=["Line", "pot"], age=AGES).assign(
        weight_kg=lambda t: 1 + t.index / 9
    )

    def model(rows_of):
        fleets = {
            name: ja.Fleet(ja.Constant(), weight_at_age=Varying(table=rows_of(name)))
            for name in ("line", "pot")
        }
        return population(fleets=fleets, catch=grid(year=YEARS, fleet=["line", "pot"], catch_t=50.0))

    apart = model(lambda name: table[table["fleet"].str.lower() == name].drop(columns="fleet"))
    np.testing.assert_allclose(model(lambda _: table).outputs()["ssb"], apart.outputs()["ssb"], rtol=1e-12)
    late = model(lambda _: table.query("fleet == 'Line' or year == 2005")).until(2003)
    assert set(late.fleets["pot"].weight_at_age.table["fleet"]) == {"Line", "pot"}
    misspelt = table.assign(
        fleet=table["fleet"].mask((table["year"] == 2005) & (table["fleet"] == "pot"), "pots")
    )
    assert any("no fleet 'pots'" in note for note in model(lambda _: misspelt).check())
    notes = model(lambda _: table.query("fleet == 'Line'")).check()
    assert [note[:10] for note in notes if "the rows of the fleet 'line'" in note] == ["fleets.pot"]
    with pytest.raises(ja.InputError, match="weight_at_age: table has rows for several fleets"):
        population(weight_at_age=Varying(table=table)).check()


def test_a_fleet_may_be_named_as_a_sex():
    table = grid(sex=["female", "male"], age=AGES, weight_kg=2.0)
    fleets = {"male": ja.Fleet(ja.Constant(), weight_at_age=Varying(table=table))}
    assert population(sexes=2, fleets=fleets, catch=grid(year=YEARS, catch_t=10.0)).parameters.empty


def test_an_array_that_varies_cannot_be_read_as_a_constant():
    stock = jax.eval_shape(changing().trajectory).stock
    with pytest.raises(ja.InputError, match="varies by year"):
        stock.weight[0]


def test_a_categorical_covariate_of_numbers_is_those_numbers():
    regimes = pd.DataFrame({"year": range(2000, 2016), "regime": [0] * 8 + [1.125] * 8})
    plain, labelled = (
        changing(natural_mortality=Varying(0.25, covariates=table, slopes={"regime": 0.3}))
        for table in (regimes, regimes.astype({"regime": "category"}))
    )
    np.testing.assert_array_equal(labelled.outputs()["ssb"], plain.outputs()["ssb"])

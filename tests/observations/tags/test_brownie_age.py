"""Brownie tags by age, against a plain loop, `RecaptureCounts` and SciPy."""

import functools
from collections import Counter

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess import BrownieAgeTags
from jaxassess.model import Problem, problem_of
from jaxassess.observations.design import check_can_read, with_tables_of
from jaxassess.simulation.design import with_design
from tests.stocks import EDGES, NO_RECAPTURES, YEARS, check_gradient, grid, population, spatial_population

AREAS = ("west", "middle", "east")
REPORTING = {"trawl": {2000: 0.5, 2012: 0.9}, "line": 0.8, "pot": 1.0, "net": 0.7}
LOSSES = {
    "tagging_mortality": {"trawl": 0.3, "line": 0.1, "pot": 0.1, "net": 0.1},
    "shedding": {2000: 0.15, 2011: 0.3},
    "emigration": 0.04,
    "tags_per_fish": 2,
    "reporting": REPORTING,
    "max_years_at_liberty": 4,
    "unrecorded_years": (2013,),
}
RELEASES = grid(year=[2009, 2011, 2013, 2015], fleet=["trawl", "line", "pot"], age=[3, 10, 11], count=70.4)
COLUMNS = ["release_year", "release_area", "release_age", "year", "area", "count"]
RECAPTURES = pd.DataFrame(
    [
        (2009, "west", 3, 2010, "west", 3),
        (2009, "west", 3, 2012, "east", 1),
        (2009, "middle", 3, 2011, "", 2),
        (2009, "west", 3, 2011, "middle", 1),
        (2009, "west", 3, 2014, "west", 1),
        (2011, "middle", 10, 2011, "middle", 4),
        (2011, "middle", 3, 2013, "middle", 1),
        (2011, "middle", 3, 2015, "middle", 2),
    ],
    columns=COLUMNS,
)
POOLED = RECAPTURES.drop(columns="release_age")


def seasonal(fishing, ageing_first=False, plus_group=True, **observations):
    """Tags go out in the second of three steps, and are fished in all. Movement differs by age."""
    cycle = (
        ja.Step("a", 0.2, recruitment=True, spawning=0, movement=True, ageing=ageing_first),
        ja.Step("b", 0.5, fishing_time=0.3, movement=True),
        ja.Step("c", 0.3, ageing=not ageing_first),
    )
    model = spatial_population(cycle=cycle, fishing=fishing, plus_group=plus_group)
    changes = {f"fleets.{fleet}.step": step for fleet, step in zip(model.fleets, "bbac", strict=True)}
    changes["movement.rates.west.middle"] = tuple(np.linspace(0.05, 0.4, 11))
    return model.set(changes | {f"observations.{name}": each for name, each in observations.items()})


def cells(model, history, name="tags"):
    """The cells of an observation, with their expected counts."""
    samples, tags = problem_of(model).samples[name], model.observations[name]
    mean = eqx.filter_jit(lambda samples, history: tags.distribution(samples, history).mean)(samples, history)
    return problem_of(model).cells(name, observed=samples["observed"], expected=mean)


def plain_reports(model, history, year, fleet, age):
    """One released fish's chance of report by (year, area), followed a step at a time."""
    layout, selectivity = history.layout, np.asarray(history.stock.gear.at_age[0])
    numbers, survival, exposure = (np.array(each) for each in history.years[:3])
    rates, movement = np.asarray(history.rates), np.asarray(history.stock.movement)
    own, start = layout.fleets.index(fleet), year - 2000
    area, fish, found = layout.fleet_areas[own], np.zeros(layout.shape), Counter()
    caught = (numbers * exposure)[1, start, area, :, age - 1] * selectivity[own, :, age - 1]
    fish[area, :, age - 1] = caught / caught.sum() * (0.7 if fleet == "trawl" else 0.9)
    moments = [0.1, 0.2 + 0.5 * 0.3, 0.85]  # Of each step's fishing, within the year.
    for now in range(start, min(start + 5, 16)):
        for step in range(1 if now == start else 0, 3):
            exposed, surviving = exposure[step, now], survival[step, now]
            if (now, step) == (start, 1) and isinstance(model.fishing, ja.Baranov):
                total = -np.log(surviving)
                exposed, surviving = (1 - np.exp(-0.7 * total)) / total, np.exp(-0.7 * total)
            elif (now, step) == (start, 1):
                exposed, surviving = 0.0, np.exp(-0.25 * 0.5 * 0.7)
            time = now - start + moments[step] - moments[1]
            shed = 1 - np.exp(-(0.15 if year < 2011 else 0.3) * time)
            for index, name in enumerate(layout.fleets):
                if layout.fleet_steps[index] == step and now != 13:
                    home = layout.fleet_areas[index]
                    reporting = (0.5 if now < 12 else 0.9) if name == "trawl" else REPORTING[name]
                    taken = ((fish * exposed)[home] * selectivity[index]).sum() * rates[now, index]
                    found[now + 2000, AREAS[home]] += taken * reporting * (1 - shed**2) * np.exp(-0.04 * time)
            fish = fish * surviving
            if layout.cycle[step].movement:
                fish = np.einsum("fsa,ftsa->tsa", fish, movement)
            if layout.cycle[step].ageing:
                oldest, fish = fish[..., -1], np.roll(fish, 1, -1)
                fish[..., 0] = 0
                fish[..., -1] += oldest * layout.plus_group
    return AREAS[area], found


@pytest.mark.parametrize(
    ("fishing", "options", "recaptures"),
    [
        (ja.Baranov(), {}, RECAPTURES),
        pytest.param(
            ja.HarvestRates(), {"ageing_first": True, "plus_group": False}, POOLED, marks=pytest.mark.thorough
        ),
    ],
)
def test_expected_recaptures_equal_a_plain_loop(fishing, options, recaptures):
    model = seasonal(
        fishing, **options, tags=BrownieAgeTags(RELEASES, recaptures, release_step="b", **LOSSES)
    )
    history, by_age, released, reports = model.trajectory(), "release_age" in recaptures, Counter(), Counter()
    for row in RELEASES.itertuples():
        origin, found = plain_reports(model, history, row.year, row.fleet, row.age)
        group = (row.year, origin, row.age if by_age else None)
        released[group] += row.count
        for (year, area), chance in found.items():
            reports[group, year, area] += row.count * chance
            reports[group, year, ""] += row.count * chance
    table = cells(model, history)
    assert set(table["year"]) == {2010, 2011, 2012, 2014, 2015}
    assert set(table.query("year == 2011")["area"]) == {""}
    assert table["observed"].sum() == 9
    for row in table.itertuples():
        group = (row.release_year, row.release_area, getattr(row, "release_age", None))
        left = released[group] - 4 * (group in {(2011, "middle", 10), (2011, "middle", None)})
        wanted = left * reports[group, row.year, row.area] / (released[group] - reports[group, group[0], ""])
        assert row.expected == pytest.approx(wanted, rel=1e-9, abs=1e-14), row
    assert table.query("release_area == 'west' and year == 2012 and area == 'east'")["observed"].sum() == 1


@pytest.mark.thorough
def test_summed_over_areas_they_equal_recapture_counts():
    releases = pd.concat(
        [
            grid(year=[2008, 2012], fleet=["trawl", "line"], length_cm=[40, 60], count=50),
            grid(year=[2008, 2010], area="east", count=80),
            grid(year=[2010, 2012], fleet="pot", age=[4, 11], count=20.5),
        ]
    )
    options = LOSSES | {"release_step": "b", "last_year": 2014, "tagging_mortality": 0.1}
    model = seasonal(
        ja.Baranov(),
        tags=BrownieAgeTags(releases, NO_RECAPTURES, size=3.0, **options),
        counts=ja.RecaptureCounts(releases, NO_RECAPTURES, **options),
    )
    history = model.trajectory()
    own, other = (
        cells(model, history, name).groupby(["release_year", "year"])["expected"].sum()
        for name in ("tags", "counts")
    )
    pd.testing.assert_series_equal(own, other, rtol=1e-10, atol=0)


def small(releases=None, recaptures=NO_RECAPTURES, **options):
    """One area and sex."""
    releases = grid(year=YEARS[9:], age=[4, 6], count=150) if releases is None else releases
    return population(observations={"tags": BrownieAgeTags(releases, recaptures, **options)})


@functools.cache
def small_history():
    return small().trajectory()


SEEN = {"release_year": [2009, 2009, 2011, 2012], "year": [2010, 2014, 2012, 2015], "count": [9, 2, 14, 3]}


@pytest.mark.parametrize("options", [{}, {"phi": 2.5}, {"size": 1.7}])
def test_the_likelihoods_equal_scipys(options):
    model = small(recaptures=SEEN, weight={2011: 0.5}, **options)
    samples, tags = problem_of(model).samples["tags"], model.observations["tags"]
    both = eqx.filter_jit(lambda *given: (tags.distribution(*given).mean, tags.log_likelihood(*given)))
    wanted, (means, found) = 0.0, map(np.asarray, both(samples, small_history()))
    for year, counts, mean in zip(samples["year"], samples["observed"], means, strict=True):
        counts, mean = counts[mean > 0], mean[mean > 0]
        if "size" in options:
            term = stats.nbinom.logpmf(counts, 1.7, 1.7 / (1.7 + mean)).sum()
        elif "phi" in options:
            term = stats.dirichlet_multinomial.logpmf(counts, mean / 300 * (300 - 2.5) / 1.5, 300)
        else:
            term = stats.multinomial.logpmf(counts, 300, mean / 300)
        wanted += term * (0.5 if year >= 2011 else 1)
    assert found == pytest.approx(wanted, rel=1e-10)


@pytest.mark.thorough
def test_the_gradient_equals_finite_differences():
    tags = BrownieAgeTags(
        RELEASES,
        RECAPTURES,
        reporting=ja.Estimate(0.7, 0.1, 1, name="reporting"),
        shedding=ja.Estimate(0.1, 0.01, 1, name="shedding"),
        size=ja.Estimate(2.0, 0.1, 50, name="size"),
    )
    mortality = ja.Estimate(0.25, 0.1, 0.5, name="m")
    model = spatial_population(natural_mortality=mortality, observations={"tags": tags})
    check_gradient(model.set({"movement.rates.west.middle": ja.Estimate(0.15, 0.001, 0.8, name="moving")}))


@pytest.mark.parametrize(("year", "options"), [(2012, {"phi": 2.0}), (2013, {"size": 2.0})])
def test_a_masked_peel_equals_a_cut_one(year, options):
    """Only from 2013 do the data show that the year of release is recorded."""
    early = {"release_year": 2013, "year": 2013, "count": 5}
    recaptures = {name: [*values, early[name]] for name, values in SEEN.items()}
    model = small(recaptures=recaptures, **options).set({"fishing": ja.Baranov()})
    history, values = small().set({"fishing": ja.Baranov()}).trajectory(), []
    for problem in (Problem(model, year), problem_of(model.until(year))):
        tags = problem.model.observations["tags"]
        values.append(float(eqx.filter_jit(tags.log_likelihood)(problem.samples["tags"], history)))
    assert values[0] == pytest.approx(values[1], rel=1e-10)


def test_tags_by_length_take_a_negative_binomial_too():
    releases = grid(year=[2009, 2011, 2012], length_cm=50, count=12)
    recaptures = SEEN | {"release_length_cm": [50] * 4}
    with pytest.raises(ja.InputError, match="14 recaptures from 12 fish"):
        problem_of(
            population(length_edges=EDGES, observations={"tags": ja.BrownieTags(releases, recaptures)})
        )
    model = population(
        length_edges=EDGES, observations={"tags": ja.BrownieTags(releases, recaptures, size=1.7)}
    )
    samples, tags = problem_of(model).samples["tags"], model.observations["tags"]
    multinomial = ja.BrownieTags(releases, recaptures)
    both = eqx.filter_jit(lambda *given: (multinomial.distribution(*given).mean, tags.log_likelihood(*given)))
    mean, found = map(np.asarray, both(samples, model.trajectory()))
    wanted = stats.nbinom.logpmf(samples["observed"], 1.7, 1.7 / (1.7 + mean))[samples.shown].sum()
    assert found == pytest.approx(wanted, rel=1e-10)
    again = tags.with_observed(samples, samples["observed"])
    assert (again.releases["count"].sum(), again.recaptures["count"].sum()) == (36, 28)


def test_simulation_makes_each_group_whole_and_keeps_its_ages():
    releases = pd.concat([grid(year=2009, age=[4, 6], count=100.2), grid(year=2010, age=4, count=[0.0])])
    model = small(releases, {"release_year": [2009], "year": [2009], "count": [3]})
    tags, samples = model.observations["tags"], problem_of(model).samples["tags"]
    drawn = np.zeros(samples["observed"].shape)
    drawn[0, [1, -1]] = 7, 190
    tags = tags.with_observed(samples, drawn)
    np.testing.assert_allclose(tags.releases["count"], [100, 100, 0])
    again = problem_of(model.set({"observations.tags": tags})).samples["tags"]
    np.testing.assert_allclose(again["observed"], drawn)


def test_groups_stay_by_age_without_recaptures_and_in_a_new_design():
    model = small(recaptures={"release_year": [2012], "release_age": [4], "year": [2014], "count": [1]})
    assert len(problem_of(model.until(2012)).samples["tags"]["observed"]) == 8
    larger = with_design(model, {"tags": {"per_year": 500}})
    np.testing.assert_array_equal(problem_of(larger).samples["tags"]["total"], [250] * 14)
    by_age, pooled = model.observations["tags"], small().observations["tags"]
    assert with_tables_of(pooled, by_age).by_release_age is False
    with pytest.raises(ja.InputError, match="simulated without release ages"):
        check_can_read(by_age, pooled)


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        ((2009, "east", 3, 2010, "west", 1), {}, "matches no release.*release_age"),
        ((2009, "west", 4, 2010, "west", 1), {}, "matches no release"),
        ((2009, "", 3, 2010, "west", 1), {}, "needs a release_area"),
        ((2009, "west", None, 2010, "west", 1), {}, "has no release_age"),
        ((2011, "west", 3, 2010, "west", 1), {}, "before its release"),
        ((2011, "west", 3, 2012, "west", 141), {}, "141 recaptures from 140.8 fish"),
        ((2011, "west", 3, 2011, "west", 141), {"size": 2}, "141 recaptures from 140.8 fish"),
        ((2011, "west", 3, 2012, "west", 1), {"size": 2, "phi": 2}, "only one"),
    ],
)
def test_bad_tables_are_refused(row, options, message):
    table = pd.DataFrame([*RECAPTURES.to_numpy(), row], columns=COLUMNS)
    with pytest.raises(ja.InputError, match=message):
        problem_of(spatial_population(observations={"tags": BrownieAgeTags(RELEASES, table, **options)}))


def test_what_is_not_fitted_is_noted():
    table = pd.DataFrame([*RECAPTURES.to_numpy(), (2011, "west", 3, 2012, "west", 500)], columns=COLUMNS)
    tags = BrownieAgeTags(RELEASES, table, size=2, by_release_age=False, **LOSSES)
    notes = " ".join(problem_of(spatial_population(observations={"tags": tags})).notes)
    for words in (
        "year of release",
        "unrecorded_years",
        "more than 4 years",
        "ages are pooled",
        "500 recaptures",
    ):
        assert words in notes


@pytest.mark.thorough
def test_simulated_tags_are_fitted_and_refitted_in_a_closed_loop():
    releases = grid(year=YEARS[5:], age=[4, 6], count=1500.3)
    model = small(releases, size=40.0, by_release_age=True, max_years_at_liberty=3)
    fit = ja.fit(model.set({"recruitment.r0": ja.Estimate(1e6, 2e5, 2e7, name="r0")}).simulate(seed=1))
    assert fit.values["r0"] == pytest.approx(1e6, rel=0.1)
    table = ja.residuals(fit)
    assert set(table["release_age"]) == {4, 6}
    assert stats.kstest(table["quantile"], "norm").pvalue > 0.01
    loop = ja.closed_loop(fit, ja.Refit(ja.CCAMLRRule(), draws=20), 3, 1, interval=2, progress=False)
    assert loop.failed_fits == 0

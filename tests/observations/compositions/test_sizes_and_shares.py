"""Mean sizes and shares at age, and compositions on a fleet's own bins, against plain loops."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxassess as ja
from jaxassess.observations import MeanSizeAtAge, SharesAtAge, WeightCompositions
from jaxassess.observations.bins import make_bins
from jaxassess.observations.design import check_can_read, run_on
from jaxassess.simulation.design import with_design
from tests.stocks import grid, population

SEXES, AGES, AREAS = ["female", "male"], np.arange(1, 7), ["west", "east"]
EDGES = np.arange(0, 121, 5.0)
MIDDLES = EDGES[:-1] + 2.5
OWN_EDGES, KILOGRAMS = (22, 33, 34, 50, 71.5), (0.2, 0.5, 1.3, 3, 6)
YEARS = [2002, 2004]  # Growth, weight, maturity, movement and ageing error all change between them.


def blocks(early, late):
    return ja.Varying({"2000": early, "2003": late})


def rows(**values):
    table = grid(
        year=YEARS, fleet="line", area=AREAS, sex=[*SEXES, "unsexed"], age=["<3", "3", "5+"], **values
    )
    return table.assign(sample_size=10.5 + np.arange(len(table)))


def frequencies(**bins):
    return grid(year=YEARS, fleet="line", area=AREAS, sex=SEXES, **bins, count=20)


def stock(observations, **changes):
    error = {"ageing_error": ja.NormalAgeingError(sd=blocks(0.4, 0.7))}
    fields = {
        "last_year": 2004,
        "max_age": 6,
        "sexes": 2,
        "areas": tuple(AREAS),
        "length_edges": tuple(EDGES),
        "cycle": (
            ja.Step("early", 0.4, recruitment=True, spawning=0.0),
            ja.Step("late", 0.6, movement=True, ageing=True, growth=0.5),
        ),
        "growth": {
            "female": ja.VonBertalanffy(
                blocks(ja.Estimate(100, 50, 150), 90), 0.22, -0.4, spread=ja.NormalSpread(0.12)
            ),
            "male": ja.VonBertalanffy(80, 0.3, -0.4, spread=ja.NormalSpread(ja.Estimate(0.15, 0.05, 0.4))),
        },
        "length_weight": {
            "female": ja.LengthWeight(blocks(1e-8, 1.2e-8), 3.0),
            "male": ja.LengthWeight(2e-8, ja.Estimate(2.9, 2, 4)),
        },
        "maturity": {
            "female": ja.Logistic(blocks(ja.Estimate(50, 20, 90), 44), 12),
            "male": [0.1, 0.2, 0.5, 0.7, 0.9, 0.95],
        },
        "recruitment": ja.BevertonHolt(0.7, r0=1e6, area_shares={"west": 0.6}),
        "movement": (
            ja.Movement(
                {"west": {"east": blocks(ja.Estimate(0.2, 0, 1), 0.35)}, "east": {"west": 0.05}}, sex="male"
            ),
            ja.Movement({"west": {"east": ja.Logistic(4, 3, by="age")}, "east": {"west": 0.1}}, sex="female"),
        ),
        "fleets": {
            "line": ja.Fleet(
                ja.Logistic(ja.Estimate(45, 20, 90), 20), tuple(AREAS), retention=ja.Logistic(40, 15)
            )
        },
        "catch": grid(year=range(2001, 2005), fleet="line", area=AREAS, catch_t=90.0),
        "observations": observations(**error),
    }
    return population(**fields | changes)


def every_kind(**error):
    return {
        "length": MeanSizeAtAge(rows(length_cm=50.0), **error),
        "weight": MeanSizeAtAge(rows(weight_kg=1.5), "weight", part="discarded", step="late", time=0.5),
        "mature": SharesAtAge(rows(proportion=0.4), part="all", **error),
        "migrating": SharesAtAge(rows(proportion=0.2), "migrating", step="late", time=1, **error),
        "lengths": ja.LengthCompositions(
            frequencies(length_cm=OWN_EDGES[:-1]), length_edges=OWN_EDGES, plus_group=False
        ),
        "weights": WeightCompositions(
            frequencies(weight_kg=KILOGRAMS[:-1]), weight_edges=KILOGRAMS, minus_group=False, part="discarded"
        ),
    }


@pytest.fixture(scope="module")
def model():
    return stock(every_kind)


@pytest.fixture(scope="module")
def run(model):
    """All that the tests need from one function, since compiling a whole fit would take a minute."""
    inputs = model._problem.inputs

    def likelihood(vector):
        filled, trajectory = inputs.run(vector)
        found = {}
        for name, each in filled.observations.items():
            samples = inputs.samples[name]
            law = each.distribution(samples, trajectory)
            found[name] = {
                "law": law,
                "total": each.log_likelihood(samples, trajectory),
                "numbers": trajectory.numbers_at(samples.step, each.time),
            }
        return sum(each["total"] for each in found.values()), found

    lowered = jax.jit(jax.value_and_grad(likelihood, has_aux=True)).lower(model._problem.parameters.start)
    return lowered.compile({"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True})


@pytest.fixture(scope="module")
def found(model, run):
    return jax.tree.map(np.asarray, run(model._problem.parameters.start)[0][1])


def cells(model, found, name):
    law, observed = found[name]["law"], model.observations[name].observed(model._problem.samples[name])
    return model._problem.cells(name, observed=observed, expected=law.mean, sd=np.sqrt(law.variance))


def logistic(x, middle, to_95):
    return 1 / (1 + 19 ** ((middle - x) / to_95))


def folded_normal(edges, mean, sd):
    return np.diff([0, *stats.norm.cdf(edges[1:-1], mean, sd), 1])


def kilograms(length, sex, year):
    return 2e-5 * length**2.9 if sex == "male" else (1e-5 if year < 2003 else 1.2e-5) * length**3


def selected(numbers, observation, year, fleet, sex, age):
    """The fish of one sex and true age that are sampled, by length bin."""
    limit, rate, cv = (80, 0.3, 0.15) if sex == "male" else (100 if year < 2003 else 90, 0.22, 0.12)
    mean = limit * (1 - np.exp(-rate * (age + 0.5 * (observation.step == "late") + 0.4)))
    kept = logistic(MIDDLES, 40, 15)
    share = logistic(MIDDLES, 45, 20) * {"landed": kept, "discarded": 1 - kept, "all": 1}[observation.part]
    number = numbers[year - 2000, AREAS.index(fleet.removeprefix("line:")), SEXES.index(sex), age - 1]
    return number * folded_normal(EDGES, mean, cv * mean) * share


def value_of(name, year, fleet, sex, age):
    early, west = year < 2003, fleet == "line:west"
    return {
        "length": MIDDLES,
        "weight": kilograms(MIDDLES, sex, year),
        "mature": [0.1, 0.2, 0.5, 0.7, 0.9, 0.95][age - 1]
        if sex == "male"
        else logistic(MIDDLES, 50 if early else 44, 12),
        "migrating": ((0.2 if early else 0.35) if west else 0.05)
        if sex == "male"
        else (logistic(age, 4, 3) if west else 0.1),
    }[name] * np.ones(len(MIDDLES))


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["length", "weight", "mature", "migrating"])
def test_means_at_age_match_a_plain_loop(model, found, name):
    observation, total = model.observations[name], 0.0
    for row, size in zip(cells(model, found, name).itertuples(), rows()["sample_size"], strict=True):
        fish, values = [], []
        for sex, age in itertools.product([row.sex] if row.sex else SEXES, AGES):
            sd = 1e-9 if name == "weight" else 0.4 if row.year < 2003 else 0.7
            read = folded_normal(np.arange(0.5, 7), age, sd)[{1: [0, 1], 3: [2], 5: [4, 5]}[row.age]].sum()
            fish += [read * selected(found[name]["numbers"], observation, row.year, row.fleet, sex, age)]
            values += [value_of(name, row.year, row.fleet, sex, age)]
        mean = np.average(values, weights=fish)
        if name in ("length", "weight"):
            sd = np.sqrt(np.average((np.array(values) - mean) ** 2, weights=fish) / size)
            np.testing.assert_allclose([row.expected, row.sd], [mean, sd], rtol=1e-9)
            total += stats.norm.logpdf(row.observed, mean, sd)
        else:
            np.testing.assert_allclose(
                [row.expected, row.sd**2], [size * mean, size * mean * (1 - mean)], rtol=1e-9
            )
            total += stats.beta.logpdf(mean, row.observed + 1, size - row.observed + 1) - np.log(size + 1)
    np.testing.assert_allclose(found[name]["total"], total, rtol=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["lengths", "weights"])
def test_own_bins_match_a_plain_loop(model, found, name):
    edges = (-np.inf, *OWN_EDGES[1:]) if name == "lengths" else (*KILOGRAMS[:-1], np.inf)
    for (year, fleet), sample in cells(model, found, name).groupby(["year", "fleet"]):
        fish = np.zeros((2, 4))
        for (half, sex), age in itertools.product(enumerate(SEXES), AGES):
            spans = EDGES if name == "lengths" else kilograms(EDGES, sex, year)
            at_length = selected(found[name]["numbers"], model.observations[name], year, fleet, sex, age)
            for number, (low, high) in zip(at_length, itertools.pairwise(spans), strict=True):
                for cell, (start, end) in enumerate(itertools.pairwise(edges)):
                    fish[half, cell] += number * max(min(high, end) - max(low, start), 0) / (high - low)
        np.testing.assert_allclose(sample["expected"], 160 * fish.ravel() / fish.sum(), rtol=1e-9)


@pytest.mark.thorough
def test_gradients(model, run):
    vector = model._problem.parameters.start * 1.02
    # Rounding would swamp the smallest slope over a shorter step, so the differences are of fourth order.
    steps, weights = 1e-4 * vector, {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
    differences = [
        sum(weight * run(vector + times * step)[0][0] for times, weight in weights.items())
        for step in np.diag(steps)
    ]
    np.testing.assert_allclose(run(vector)[1] * steps, differences, rtol=1e-6)


@pytest.mark.thorough
def test_simulated_data_survive_a_file(model, tmp_path):
    random, problem = np.random.default_rng(0), model._problem
    drawn = {
        name: random.integers(1, 10, each.observed.shape) * 1.0 for name, each in problem.samples.items()
    }
    ja.save_model(problem.with_observed(drawn), tmp_path)
    for name, samples in ja.load(tmp_path)._problem.samples.items():
        before, totals = problem.samples[name], drawn[name].sum(1, keepdims=True)
        whole = np.floor(before.size)[:, None]
        divisor = {"length": 1, "weight": 1, "mature": whole, "migrating": whole}.get(name, totals)
        np.testing.assert_allclose(samples.observed, drawn[name] / divisor)
        for entry in samples.values.keys() - {"observed"}:
            np.testing.assert_array_equal(samples[entry], before[entry])


def test_designs_and_later_years_keep_the_groups_of_ages(model):
    before = model._problem.samples
    after = with_design(model, {name: {"scale": 2} for name in before})._problem.samples
    for name, observation in model.observations.items():
        np.testing.assert_allclose(after[name].size.sum(), 2 * before[name].size.sum())
        np.testing.assert_allclose(after[name].observed, before[name].observed)
        longer, notes = run_on(observation, before[name], 2004, 2008)
        assert not notes
        assert set(longer.data["year"]) == {*YEARS, 2006, 2008}
    np.testing.assert_array_equal(after["mature"].read_ages[:3] @ AGES, [1 + 2, 3, 5 + 6])
    mature, samples = model.observations["mature"], before["mature"]
    assert set(mature.with_observed(samples, mature.observed(samples)).data["proportion"]) == {0.4}
    assert set(mature.with_observed(samples, np.floor(samples.size)[:, None]).data["proportion"]) == {1}
    with pytest.raises(ja.InputError, match="'migrating' is simulated"):
        check_can_read(mature, model.observations["migrating"])


def test_split_bins_warn_unless_asked_for(model):
    assert any(
        "cut through 2 of the model's bins, the first being 30-35" in each for each in model._problem.notes
    )
    accepted = model.set({"observations.lengths.split_bins": True})
    assert not any("cut through" in each for each in accepted._problem.notes)


def test_as_many_bins_as_the_models_need_not_be_the_models():
    edges = np.array([0.0, 10, 20, 30])
    bins = make_bins(edges, (0, 12, 20, 25), True, False, split=True)
    np.testing.assert_allclose(bins.matrix, [[1, 0, 0], [0.2, 0.8, 0], [0, 0, 0.5]])
    assert not bins.is_identity
    assert not make_bins(edges, (3, 10, 27), True, True, split=True).are_split.any()


def one(**values):
    return grid(**{"year": 2002, "age": 3, "sample_size": 9} | values)


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (MeanSizeAtAge(one(weight_kg=2.0)), "gives no length_cm. Add that column, or check `measure`"),
        (MeanSizeAtAge(one(length_cm=0.0)), "row 1: its length_cm is zero"),
        (MeanSizeAtAge(one(length_cm=520.0)), "row 1: its length_cm, 520, is far above"),
        (MeanSizeAtAge(one(weight_kg=1500.0), "weight"), "row 1: its weight_kg, 1500, is far above"),
        (MeanSizeAtAge(one(length_cm=50.0, age=["3+", "4"])), "row 2: shares an age"),
        (MeanSizeAtAge(one(length_cm=50.0, age="12+")), "age 12 is outside"),
        (MeanSizeAtAge(one(length_cm=50.0), part="discarded"), "line discards nothing"),
        (SharesAtAge(one(proportion=40.0)), "row 1: its proportion is above 1"),
        (SharesAtAge(one(proportion=0.4, sample_size=0.4)), "row 1: its sample_size is below one fish"),
        (SharesAtAge(one(proportion=0.4), "migrating"), "no fish migrate"),
        (
            WeightCompositions(one(weight_kg=0, count=9), weight_edges=(0, 500, 900)),
            "from 500 kg lies outside",
        ),
        (
            ja.LengthCompositions(one(length_cm=0, count=9), length_edges=(0, 122, 140)),
            "from 122 lies outside",
        ),
    ],
)
def test_bad_input_is_refused(observation, message):
    with pytest.raises(ja.InputError, match=message):
        population(length_edges=tuple(EDGES), observations={"data": observation}).check()


def test_migration_is_sampled_where_and_when_fish_leave():
    def migrating(step):
        return lambda **_: {"data": SharesAtAge(rows(proportion=0.2), "migrating", step=step)}

    with pytest.raises(ja.InputError, match="no fish move in the step 'early'"):
        stock(migrating(None)).check()
    with pytest.raises(ja.InputError, match="no fish leave east"):
        stock(migrating("late"), movement=ja.Movement({"west": {"east": 0.1}})).check()

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxassess as ja
from tests.stocks import EDGES, NO_RECAPTURES, YEARS, expected, grid, shared, spatial, spatial_population


def test_mallard_estimates_equal_the_closed_form():
    folder = shared("real/brownie_mallard")
    released = (
        pd.read_csv(folder / "releases.csv").query("age_at_release == 'adult'")["n_released"].to_numpy()
    )
    rows = pd.read_csv(folder / "recoveries.csv").query("age_at_release == 'adult'")
    counts = np.zeros((9, 9))
    counts[rows["release_occasion"] - 1, rows["recovery_occasion"] - rows["release_occasion"]] = rows[
        "n_recovered"
    ]

    @jax.jit
    @jax.value_and_grad
    def objective(logits):
        rates = jax.nn.sigmoid(logits)
        chances = ja.brownie_probabilities(jnp.append(rates[:8], 0), rates[8:])
        return -(counts * jnp.log(jnp.where(counts > 0, chances, 1))).sum() - (
            released - counts.sum(1)
        ) @ jnp.log(1 - chances.sum(1))

    best = optimize.minimize(
        objective,
        np.repeat([0.0, -3], [8, 9]),
        jac=True,
        bounds=[(-1, 1.9)] * 8 + [(-4, -2.1)] * 9,
        tol=1e-15,
    )
    closed = pd.read_csv(folder / "reference_adult_model1_closed_form.csv")
    np.testing.assert_allclose(
        jax.nn.sigmoid(best.x), [*closed["survival"][:8], *closed["recovery_rate"]], atol=1e-4
    )


def test_the_backward_pass_equals_following_each_release_forward():
    random = np.random.default_rng(0)
    survival, recovery = random.uniform(0.5, 0.8, (6, 2, 4)), random.uniform(0, 0.2, (6, 2, 4))
    movement, growth = random.dirichlet([1, 1], 2), random.dirichlet(np.ones(4), 4)
    chances = ja.brownie_probabilities(survival, recovery, movement, growth, 3)
    for year, area, length in np.ndindex(6, 2, 4):
        state = np.outer(np.eye(2)[area], np.eye(4)[length])
        for lag in range(4):
            seen = (state * recovery[year + lag]).sum(1) if year + lag < 6 else 0
            np.testing.assert_allclose(chances[year, area, length, lag], seen, atol=1e-15)
            state = movement.T @ (state * survival[min(year + lag, 5)]) @ growth


def test_one_years_recovery_serves_for_all():
    survival, recovery = np.full((4, 3, 2), 0.7), np.linspace(0.1, 0.2, 6).reshape(1, 3, 2)
    chances = jax.jit(ja.brownie_probabilities)(survival, recovery)
    np.testing.assert_allclose(chances[1, :, :, 2].sum(2), 0.7**2 * recovery[0])


@pytest.mark.thorough
@pytest.mark.parametrize("tags_per_fish", [1, 2])
def test_the_tag_model_agrees_with_individual_fish(tags_per_fish):
    """Two fishing seasons, growth, movement, reporting by year and fleet, tagging mortality and shedding."""
    fish, random = 400_000, np.random.default_rng(5)
    reporting = {"trawl": {2000: 0.5, 2008: 0.9}, "line": 0.8, "pot": 1.0, "net": 0.7}
    tags = ja.BrownieTags(
        grid(year=2005, fleet="line", length_cm=40, count=fish),
        NO_RECAPTURES,
        reporting=reporting,
        tagging_mortality=0.1,
        shedding=0.15,
        tags_per_fish=tags_per_fish,
        max_years_at_liberty=5,
    )
    cycle = (ja.Step("a", 0.4, recruitment=True, spawning=0, movement=True), ja.Step("b", 0.6, ageing=True))
    model = spatial_population(cycle=cycle, observations={"tags": tags}).set({"fleets.net.step": "b"})
    history, edges = model.trajectory(), np.array(EDGES, dtype=float)
    at_length = np.einsum("sa,sa->s", history.numbers[5, 0, 0], history.stock.length_at_age(0)[..., 3])
    male, area, size = (
        random.random(fish) < at_length[1] / at_length.sum(),
        np.zeros(fish, dtype=int),
        np.full(fish, 3),
    )
    alive = random.random(fish) < 0.9
    lost_at = random.exponential(1 / 0.15, (tags_per_fish, fish)).max(0)
    moves = np.array([[0.82, 0.15, 0.03], [0, 0.9, 0.1], [0.08, 0, 0.92]]).cumsum(1)
    seen = np.zeros((6, 3))
    for lag in range(6):
        for step, share in (("a", 0.4), ("b", 0.6)):
            if (lag, step) != (0, "a"):
                alive &= random.random(fish) < np.exp(-0.125 * share)
                draw = random.random(fish)
                for index, (name, fleet) in enumerate(model.fleets.items()):
                    if (name == "net") == (step == "b"):
                        home = model.areas.index(fleet.area)
                        chance = (area == home) * np.asarray(
                            history.rates[5 + lag, index] * fleet.selectivity((edges[1:] + edges[:-1]) / 2)
                        )[size]
                        caught, draw = alive & (draw >= 0) & (draw < chance), draw - chance
                        rate = (0.5 if lag < 3 else 0.9) if name == "trawl" else reporting[name]
                        seen[lag, home] += (caught & (lost_at > lag) & (random.random(fish) < rate)).sum()
                        alive &= ~caught
            alive &= random.random(fish) < np.exp(-0.125 * share)
            if step == "a":
                area = (random.random(fish)[:, None] > moves[area]).sum(1)
        lengths = random.uniform(edges[size], edges[size + 1])
        lengths += np.where(male, *(model.growth[sex].increment(lengths) for sex in ("male", "female")))
        size = np.searchsorted(edges[1:-1], lengths)
    cells = expected(model, "tags")
    z = (seen[1:].ravel() - cells["expected"]) / cells["sd"]
    assert stats.chi2.sf((z**2).sum(), len(z)) > 0.001
    assert cells["expected"].sum() > 20_000


@pytest.mark.slow
def test_fast_paths_equal_the_dense_distributions_to_second_derivatives():
    """Gathered cells, the growth band, the blocks of ages and the hoisted constants, against none of them."""
    model = spatial()
    problem, start = model._problem, model._problem.parameters.start
    inputs = jax.tree.map(jnp.asarray, problem.inputs)
    assert inputs.samples["tags"]["reach"] is not None
    inputs.samples["tags"].values["reach"] = None
    inputs.samples["ages"].values["blocks"] = None

    def dense(vector):
        filled, history = inputs.run(vector)
        return -sum(
            each.pointwise(inputs.samples[name], history).sum() for name, each in filled.observations.items()
        )

    def fast(vector):
        return sum(model.components(vector)[name] for name in model.observations)

    direction = np.random.default_rng(0).normal(size=len(start)) * np.maximum(abs(start), 0.1)
    results = [
        jax.jit(lambda v, f=f: jax.jvp(jax.value_and_grad(f), (v,), (direction,)))(start)
        for f in (fast, dense)
    ]
    for ours, plain in zip(*map(jax.tree.leaves, results), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-9)


@pytest.mark.thorough
def test_unknown_lengths_follow_the_fleet_and_unknown_areas_are_pooled():
    catch = grid(year=YEARS[1:], fleet=["trawl", "line", "pot", "net"], catch_t=70.0).query(
        "year != 2005 or fleet != 'line'"
    )
    pooled = {"release_year": [2005], "release_fleet": ["line"], "year": [2007], "count": [4]}
    model = spatial_population(
        catch=catch,
        observations={
            "known": ja.BrownieTags(
                grid(year=2005, area="west", length_cm=EDGES[:-1], count=1), NO_RECAPTURES
            ),
            "printed": ja.BrownieTags(grid(year=2005, fleet="line", count=1000), pooled),
        },
    )
    history = model.trajectory()
    share = (
        np.einsum("sa,sal->l", history.numbers[5, 0, 0], history.stock.length_at_age(0))
        * history.stock.gear.of_length[0, 1, 0]
    )
    by_length = expected(model, "known").pivot_table("expected", "year", "release_length_cm", aggfunc="sum")
    np.testing.assert_allclose(
        expected(model, "printed")["expected"], by_length @ np.asarray(1000 * share / share.sum()), rtol=1e-10
    )


@pytest.mark.thorough
def test_a_rate_that_is_level_with_age_equals_a_plain_number():
    tags = {"tags": ja.BrownieTags(grid(year=2005, area="west", length_cm=50, count=100), NO_RECAPTURES)}
    model = spatial_population(observations=tags).set({"fleets.pot.selectivity": ja.Constant(by="length")})
    by_age = {
        "natural_mortality": np.full(11, 0.25),
        "movement.rates.west.middle": ja.Constant(scale=0.15),
        "fleets.pot.selectivity": ja.Constant(),
    }
    assert model.set(by_age).objective() == pytest.approx(float(model.objective()), rel=1e-11)


def recaptured(**changes):
    row = {
        "release_year": 2005,
        "release_area": "west",
        "release_length_cm": 50,
        "year": 2006,
        "area": "east",
        "count": 2,
    }
    tags = ja.BrownieTags(
        grid(year=2005, area="west", length_cm=50, count=10), grid(**row | changes), max_years_at_liberty=3
    )
    return spatial_population(observations={"tags": tags})._problem


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"year": 2004}, "before its release"),
        ({"count": 11}, "11 recaptures from 10 fish"),
        ({"release_length_cm": 60}, "matches no release"),
        ({"release_length_cm": 55}, "not the lower edge of a bin"),
        ({"area": "eats"}, "Did you mean 'east'"),
        ({"year": 2030}, "outside the model's 2000-2015"),
    ],
)
def test_impossible_recaptures_are_refused(changes, message):
    with pytest.raises(ja.InputError, match=f"observations.tags: recaptures, row 1: .*{message}"):
        recaptured(**changes)


def test_recaptures_outside_the_window_are_reported():
    late, early = recaptured(year=2010), recaptured(year=2005)
    assert "2 recaptures after more than 3 years at liberty count as never seen" in late.notes[0]
    assert "in the year of release" in early.notes[0]
    assert (late.samples["tags"]["observed"][0, -1], early.samples["tags"]["observed"][0, -1]) == (10, 8)

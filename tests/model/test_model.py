import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.model.compiled.staging import split
from tests.stocks import EDGES, check_gradient, grid, population, production, simple


@pytest.mark.thorough
def test_the_model_is_a_pure_function_for_jit_grad_and_vmap():
    model = simple()
    scales = jnp.array([0.9e6, 1.4e6])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda r0: model.objective({"r0": r0}))))(scales)
    for r0, value, slope in zip(scales, values, slopes, strict=True):
        here = model._problem.evaluate(model._problem.parameters.pack({"r0": r0}))
        assert (value, slope) == pytest.approx((here.value, here.gradient[0]))
    check_gradient(model)


def test_work_without_parameters_is_done_once():
    def function(vector, inputs):
        return [jnp.sum(jnp.sin(vector) * jax.scipy.special.gammaln(inputs[0])), inputs[1] * 2]

    inputs, vector = [np.array([3.0, 4.5]), np.array(7.0)], np.array([0.3, 0.9])
    once, rest = split(function, vector, inputs)
    np.testing.assert_allclose(rest(vector, once(inputs)), function(vector, inputs))
    assert "lgamma" not in str(jax.make_jaxpr(rest)(vector, once(inputs)))


def test_the_size_of_the_program_does_not_grow_with_years_or_samples():
    def size(last_year):
        years = range(2000, last_year + 1)
        lengths = ja.LengthCompositions(grid(year=years, length_cm=50, count=20))
        tags = ja.BrownieTags(
            grid(year=years, length_cm=50, count=20), {"release_year": [], "year": [], "count": []}
        )
        model = population(
            last_year=last_year,
            length_edges=EDGES,
            natural_mortality=ja.Estimate(0.2),
            observations={"a": lengths, "b": tags},
        )
        return str(
            jax.make_jaxpr(lambda vector, inputs: inputs.evaluate(vector)[0])(
                np.ones(1), model._problem.inputs
            )
        ).count(" = ")

    assert size(2160) == size(2015)


def test_penalties_follow_their_formulas():
    values, path = np.linspace(0.5, 2, 16) ** 2, "recruitment.deviations.values"
    penalties = {
        "mean": ja.MeanPenalty(path, multiplier=20),
        "mean_log": ja.MeanPenalty(path, 0, "mean_log"),
        "smooth": ja.SmoothnessPenalty(path, 1, log=True, first=2, last=5),
        "range": ja.RangePenalty("ssb0", upper=1000.0),
    }
    model = population(
        recruitment=ja.MeanRecruitment(ssb0=4000, deviations=ja.YearClassStrengths(2000, 2015, values)),
        penalties=penalties,
    )
    wanted = [
        20 * (values.mean() - 1) ** 2,
        np.log(values).mean() ** 2,
        (np.diff(np.log(values[1:5])) ** 2).sum(),
        np.log(4) ** 2,
    ]
    np.testing.assert_allclose([model.components()[name] for name in penalties], wanted)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"length_weight.a": 8e-6}, "100 cm fish would weigh 8 tonnes"),
        ({"growth.l_inf": 1.0}, "looks like metres"),
        ({"fleets.line.selectivity.by": "length"}, "by = 'age'"),
        ({"length_edges": (0, 20, 40)}, "large fish weigh too little"),
    ],
)
def test_likely_slips_of_unit_are_warned_of(changes, message):
    model = population(length_edges=EDGES)
    assert not model._problem.notes
    assert message in " ".join(model.set(changes)._problem.notes)


def test_mistakes_in_several_tables_come_at_once():
    observations = {
        "cpue": ja.Index({"year": [1990], "value": [1], "cv": [0.1]}),
        "ages": ja.AgeCompositions(grid(year=2005, age=40, count=1)),
    }
    with pytest.raises(ja.InputError) as error:
        population(catch=grid(year=2003, fleet="lien", catch_t=1), observations=observations).check()
    assert [problem.split(":")[0] for problem in error.value.problems] == [
        "catch, row 1",
        "observations.cpue",
        "observations.ages",
    ]


def test_a_model_describes_itself():
    assert "cpue (26 samples)" in repr(production())


def test_a_catch_table_without_rows_is_noted():
    empty = population().catch.to_frame().iloc[:0]
    assert any(
        "no rows, so nothing is caught" in each for each in ja.evaluate(population(catch=empty)).warnings
    )

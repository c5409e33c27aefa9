"""The numbers behind a report's figures, against plain calculations."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpyro import distributions as dist
from scipy import stats

import jaxassess as ja
from jaxassess.report.checks import _spread
from jaxassess.report.correlations import correlations
from jaxassess.report.items import in_handfuls
from jaxassess.report.movement import movement_table, transition_table
from jaxassess.report.plot.biology import fleet_curves
from jaxassess.report.plot.stock import stacked
from jaxassess.report.plot.style import styled
from jaxassess.report.sections import _heading, status
from jaxassess.report.stock_arrays import stock_arrays
from tests.stocks import population


def test_f_at_age_and_the_stock_recruit_curve_are_the_models(simple_fit):
    arrays, outputs, values = stock_arrays(simple_fit), simple_fit.outputs, simple_fit.values
    numbers = np.asarray(simple_fit.model.trajectory(values).years.numbers[0]).sum((1, 2))
    total_mortality = np.log(numbers[:-1, :-2] / numbers[1:, 1:-1])
    np.testing.assert_allclose(arrays.f_at_age[:-1, :-2], total_mortality - 0.25, atol=1e-10)
    pairs = arrays.stock_recruits

    def curve(ssb):
        depletion = ssb / outputs["ssb0"]
        return values["r0"] * 4 * 0.7 * depletion / (1 - 0.7 + (5 * 0.7 - 1) * depletion)

    np.testing.assert_allclose(pairs.curve_recruits, curve(pairs.curve_ssb))
    np.testing.assert_allclose(pairs.recruits[:, 0], outputs["recruitment"])
    np.testing.assert_allclose(
        pairs.recruits[:, 0] / curve(pairs.parents[:, 0]), outputs["recruitment_multiplier"]
    )


def test_the_movement_table_has_the_rates_and_their_errors(spatial_fit):
    table = movement_table(spatial_fit).set_index(["from", "to"])
    moving = spatial_fit.parameters.set_index("name").loc["moving"]
    assert table["chance"]["west"].to_dict() == pytest.approx(
        {"west": 0.97 - moving["estimate"], "middle": moving["estimate"], "east": 0.03}
    )
    assert list(table["standard_error"]["west"]) == pytest.approx(
        [moving["standard_error"]] * 2 + [0], rel=1e-5
    )
    assert table["chance"]["east", "west"] == pytest.approx(0.08)


def test_a_correlation_agrees_with_the_error_of_a_sum(production_fit):
    errors = production_fit.parameters.set_index("name")["standard_error"]
    _, error = production_fit.derive(lambda values: values["r"] / errors["r"] + values["k"] / errors["k"])
    assert correlations(production_fit).loc["r", "k"] == pytest.approx(error**2 / 2 - 1, rel=1e-5)


def test_thirty_fleets_each_have_a_name_and_a_colour_of_their_own():
    fleets, named = ["_first", *(f"fleet {number}" for number in range(29))], []
    for some in in_handfuls(fleets):
        ax = stacked(range(3), dict.fromkeys(some, np.ones(3)), "landed_catch", ax=Figure().subplots())
        legend = ax.get_legend()
        assert len({tuple(np.ravel(each.get_facecolor())) for each in legend.legend_handles}) == len(some)
        named += [text.get_text().strip() for text in legend.get_texts()]
    assert named == fleets


def test_each_stock_has_its_status_and_each_change_of_group_its_error():
    rate = ja.Estimate(0.5, 0, 1, prior=dist.Normal(0.3, 0.05), name="rate")
    curves = {name: ja.BevertonHolt(0.7, r0=r0) for name, r0 in (("north", 3e5), ("south", 7e5))}
    groups = {
        "inshore": ja.Group(stock="north", becomes="offshore", rate=rate),
        "offshore": ja.Group(0, stock="north"),
        "south": ja.Group(),
    }
    fit = ja.fit(population(recruitment=curves, groups=groups))
    table = transition_table(fit)
    assert set(zip(table["from"], table["to"], strict=True)) == {("north inshore", "north offshore")}
    np.testing.assert_allclose(table[["share", "standard_error"]], [[0.3, 0.05]] * len(table), rtol=1e-4)
    rows = status(fit).frame.set_index(["quantity", "stock"])["estimate"]
    for quantity in ("Unfished spawning biomass (t)", "Spawning biomass (t)"):
        whole = rows[quantity, ""]
        assert rows[quantity].to_dict() == pytest.approx(
            {"": whole, "north": 0.3 * whole, "south": 0.7 * whole}
        )


def test_fleets_with_one_curve_share_a_line_that_names_them_all():
    by_sex = {"female": ja.Logistic(3.0, 1.0, by="age"), "male": ja.Logistic(4.0, 1.0, by="age")}
    fleets = {"line": ja.Fleet(by_sex), "pot": ja.Fleet(by_sex), "trawl": ja.Fleet(by_sex["male"])}
    curves = fleet_curves(ja.evaluate(population(sexes=2, fleets=fleets)))
    assert curves == {"line, pot: female": by_sex["female"], "line, pot: male; trawl": by_sex["male"]}


def test_a_lone_year_has_an_axis_of_a_few_years():
    ax = styled(lambda *, ax: ax.set(xlabel="Year") and ax.plot([2000], [1], "o"))(ax=Figure().subplots())
    assert ax.get_xlim() == (1998, 2002)


@pytest.mark.parametrize(
    ("mean", "sd", "words"),
    [
        (0, 1, "0 and 1 are ideal"),
        (0, 0.6, "scatter less"),
        (0, 1.6, "scatter more"),
        (-0.5, 1, "off centre"),
    ],
)
def test_the_check_of_residuals_says_what_is_wrong(mean, sd, words):
    passed, text = _spread(pd.Series(stats.norm(mean, sd).ppf(np.linspace(0.001, 0.999, 500))))
    assert words in text
    assert passed == ((mean, sd) == (0, 1))


def test_a_forecast_is_headed_in_words():
    headings = [_heading(population(), name) for name in ("year", "ofl_t_lower", "landed_catch_t", "ssb0")]
    assert headings == ["year", "OFL (t): lower 95%", "landed (t)", "ssb0"]

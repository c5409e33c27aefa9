"""The numbers behind a report's figures, against plain calculations."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from jaxassess.report.correlations import correlations
from jaxassess.report.items import in_handfuls
from jaxassess.report.movement import movement_table
from jaxassess.report.plot.stock import stacked
from jaxassess.report.stock_arrays import stock_arrays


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

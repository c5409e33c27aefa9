"""What a report shows of the fish and the gear."""

import textwrap
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..inference import Fit
from ..model import AgeStructuredModel, problem_of
from ..parameters.later_options import options_of
from . import plot
from .items import Draw, Item, Picture, in_handfuls
from .movement import movement_items, transition_items
from .plot.biology import fish_name, fleet_curves, some_selectivities
from .plot.population import surface
from .plot.stock import varying_table
from .stock_arrays import stock_arrays


def _selectivity_through_time(fit: Fit) -> Iterator[Draw]:
    """For each fleet whose selectivity changes, and each sex that has its own. Equal ones share a panel."""
    layout, arrays = problem_of(fit.model).layout, stock_arrays(fit)
    panels: dict[tuple[str, str, bytes], tuple[Draw, list[str]]] = {}
    assert arrays.selectivity_at_age is not None
    for name in dict.fromkeys(layout.owners):
        fleet = layout.owners.index(name)
        axis, bins, values = "age", np.array(layout.ages), arrays.selectivity_at_age[:, fleet]
        if (
            arrays.selectivity_at_length is not None
            and np.ptp(arrays.selectivity_at_length[:, fleet], axis=0).any()
        ):
            axis, bins, values = "length_cm", layout.midpoints, arrays.selectivity_at_length[:, fleet]
        changing = [sex for sex in range(values.shape[1]) if np.ptp(values[:, sex], axis=0).max() > 1e-6]
        are_alike = np.allclose(values, values[:, :1])
        for sex in changing[:1] if are_alike else changing:
            fish, by_year = "" if are_alike else fish_name(layout.sexes[sex]), values[layout.periods, sex]
            draw = partial(surface, layout.years, bins, by_year, axis, "")
            panels.setdefault((fish, axis, by_year.tobytes()), (draw, []))[1].append(name)
    for (fish, _, _), (panel, fleets) in panels.items():
        yield partial(panel, textwrap.fill(", ".join(fleets) + f": {fish}" * bool(fish), 32))


def _selectivity_items(fit: Fit, when: str) -> Iterator[Item]:
    layout, curves = problem_of(fit.model).layout, fleet_curves(fit)
    draws = [
        partial(some_selectivities, {name: curves[name] for name in some}, layout)
        for basis in ("age", "length")
        for some in in_handfuls([name for name, curve in curves.items() if curve.by == basis])
    ]
    if draws:
        # Many names to a curve need the width of the page.
        columns = 2 if len(curves) <= 5 and max(map(len, curves)) < 30 and len(draws) > 1 else 1
        yield Picture(f"Selectivity at the mode.{when}", draws, columns, 3.3)
    if len(layout.period_starts) > 1 and (surfaces := list(_selectivity_through_time(fit))):
        caption = "Selectivity through time, at the mode. By age, it also follows any change in growth."
        yield Picture(caption, surfaces, 3 if len(surfaces) > 4 else 2, 2.6)


def biology_items(fit: Fit) -> Iterator[Item]:
    if isinstance(model := fit.model, AgeStructuredModel):
        when = f" Whatever varies by year is as in {model.last_year}." * bool(
            problem_of(model).layout.varying
        )
        has_lengths = model.growth is not None or options_of(model).length_at_age is not None
        draws = [partial(each, fit) for each in (*[plot.growth] * has_lengths, plot.weight, plot.maturity)]
        caption = "Growth (with the range of 95% of fish), weight" if has_lengths else "Weight"
        yield Picture(f"{caption} and maturity.{when}", draws, len(draws))
        yield from movement_items(fit)
        yield from transition_items(fit)
        yield from _selectivity_items(fit, when)
    if len(paths := varying_table(fit)["path"].unique()):
        yield Picture(
            "What is estimated to vary by year, at the mode.",
            [partial(plot.varying, fit, path) for path in paths],
        )

"""What a report shows of a state-space model, beside what it shows of any."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..advice import catch_options, reference_points, yield_curve
from ..advice.fbar_points import is_curve_undetermined
from ..inference import Fit, Posterior
from ..model import problem_of
from ..state_space import LogObservation
from . import plot
from .fit_sections import misfit_items
from .items import Item, Picture, Table
from .plot.fits import tables_of
from .plot.population import by_age, surface
from .plot.states import f_at_age, one_step_bubbles
from .sections import population_items
from .stock_arrays import stock_arrays

_POINTS = {
    "msy": "MSY (t)",
    "landed_msy": "The landed part of MSY (t)",
    "ssb_msy": "Spawning biomass at MSY (t)",
    "fbar_msy": "Fmsy",
    "fbar_0.1": "F0.1",
    "fbar_max": "Fmax",
    "fbar_spr40": "F at 40% of unfished spawning per recruit",
    "b_over_bmsy": "Spawning biomass over that at MSY (B/Bmsy)",
    "f_over_fmsy": "F/Fmsy",
}


def advice_items(result: Fit | Posterior, fit: Fit) -> Iterator[Item]:
    if not fit.converged:
        return
    options = catch_options(result)
    year, interim = options["year"][0], options.iloc[0]
    columns = {
        "option": "option",
        "fbar": "Fbar",
        "catch_t": "catch (t)",
        "landed_t": "landed (t)",
        "ssb": f"SSB in {year} (t)",
        "ssb_next": f"SSB in {year + 1} (t)",
        "ssb_next_lower": "lower 95%",
        "ssb_next_upper": "upper 95%",
    }
    yield Table(
        f"Catch options for {year}, as medians. They follow an Fbar of {interim['interim_fbar']:.3g} in {year - 1}, "
        f"which takes {interim['interim_catch_t']:,.0f} t.",
        options[list(columns)].rename(columns=columns),
    )
    points = reference_points(fit)
    yield Table(
        "Equilibrium reference points at the mode, with F as Fbar. A blank one does not exist.",
        points.assign(name=points["name"].map(_POINTS)),
    )
    if is_curve_undetermined(fit):
        return
    curve = yield_curve(fit).query("fbar <= 2")
    yield Picture("Equilibrium yield.", [partial(plot.yield_curve, curve, "fbar")])


def trajectory_items(result: Fit | Posterior, fit: Fit) -> Iterator[Item]:
    draws = [partial(plot.quantity, result, name) for name in ("ssb", "fbar", "recruitment", "catch")]
    yield Picture("The stock and its catch, with 95% intervals.", draws)
    yield Picture("Each F through time, at the mode.", [partial(f_at_age, fit)], 1)
    yield from population_items(fit)


def biology_items(fit: Fit) -> Iterator[Item]:
    layout, states = problem_of(fit.model).layout, stock_arrays(fit).states
    assert states is not None
    panels = {
        "Stock weight": states.biology.stock_weight,
        "Catch weight": states.biology.catch_weight,
        "Proportion mature": states.biology.maturity,
        "M (per year)": states.biology.natural_mortality,
        "Share of the catch landed": states.biology.landed_share,
        "Selectivity (F over Fbar)": states.f / fit.outputs["fbar"][:, None],
    }
    draws = [
        partial(by_age, layout.ages, values[0], name)
        if np.allclose(values, values[0])
        else partial(surface, layout.years, layout.ages, values, "age", "", name)
        for name, values in panels.items()
    ]
    yield Picture("Biology and selectivity by age, and by year where they change.", draws, 3, 2.6)


def fit_items(fit: Fit) -> Iterator[Item]:
    residuals, series = tables_of(fit)
    names = [name for name, each in fit.model.observations.items() if isinstance(each, LogObservation)]
    for name in names:
        if len(ages := series[series["observation"] == name]["fleet"].unique()):
            yield Picture(
                f"{name}: observed, with 95% intervals from its sd, and expected from the estimated states.",
                [partial(plot.series, fit, name, age) for age in ages],
                3,
                2.2,
            )
    if residuals["quantile"].notna().any():
        yield Picture(
            "One-step-ahead residuals, by area of the marker. Blue is more than the earlier data led us to expect.",
            [partial(one_step_bubbles, fit, name) for name in names],
            1,
            2.3,
        )
        yield Picture(
            "They follow the line if the model is right.", [partial(plot.residuals, residuals)], height=3.8
        )
    yield from misfit_items(fit)

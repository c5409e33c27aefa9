"""What a report shows, section by section."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..advice import CatchAdvice, reference_points, yield_curve
from ..advice.plan import advised_quantities, benchmarks_of
from ..arrays import Array
from ..diagnostics import mase, mohns_rho, summarise_runs
from ..inference import Fit, Posterior
from ..model import AgeStructuredModel, Model, problem_of
from ..model.outputs import with_stock_column
from . import plot
from .correlations import correlation_items
from .items import Item, Picture, Table, in_handfuls
from .plot.population import stock_recruit, surface
from .plot.stock import by_stock, catches_of, stacked, thresholds, with_intervals
from .plot.style import in_own_units, label
from .stock_arrays import stock_arrays

_MOST_PARAMETERS = 24
_POINTS = {
    "msy": "MSY (t)",
    "landed_msy": "The landed part of MSY (t)",
    "b_over_bmsy": "Spawning biomass over that at MSY (B/Bmsy)",
    "f_over_fmsy": "Harvest rate over that at MSY (F/Fmsy)",
    "ssb_msy": "Spawning biomass at MSY (t)",
    "depletion_msy": "Depletion at MSY",
    "harvest_rate_msy": "Harvest rate at MSY",
    "harvest_rate_0.1": "Harvest rate at a tenth of the first slope of yield per recruit",
    "ssb_unfished": "Unfished spawning biomass (t)",
    "f_msy": "F at MSY",
    "mean_recruitment_deviation": "Mean estimated recruitment deviation (log scale)",
}
_ADVISED = {
    "catch_t": "total removals (t)",
    "landed_catch_t": "landed (t)",
    "ofl_t": "OFL (t)",
    "ssb": "spawning biomass (t)",
}
_FORECAST = {
    "forecast_ssb": "ssb",
    "ofl": "ofl_t",
    "forecast_catch": "catch_t",
    "forecast_landed_catch": "landed_catch_t",
}
_SPREADS = {"": "", "_lower": ": lower 95%", "_upper": ": upper 95%", "_standard_error": ": s.e."}
_EXPLANATIONS = {
    "chain_tests": "about 5% of scores should lie beyond the lines",
    "cpue_influence": "how each term moves unstandardised CPUE",
    "hindcast": "below 1, the model predicts a year ahead better than the last value does",
    "influence": "the inputs that move the result most",
    "jitter": "refits from scattered starts; below zero is a better optimum",
    "leave_one_out": "refits without each data set",
    "predictive_check": "above 1, the data scatter more than the model allows",
    "profile": "the total crosses the dotted line at the ends of a 95% interval",
    "retrospective": "refits without the last years, against the full fit's 95% interval",
    "sensitivity": "other assumptions, against the base fit's 95% interval",
}
_HEADLINES = (
    "ssb0",
    "k",
    "ssb",
    "depletion",
    "biomass",
    "harvest_rate",
    "fbar",
    "msy",
    "b_over_bmsy",
    "f_over_fmsy",
    "escapement",
    "immigration",
)


def status(result: Fit | Posterior) -> Table:
    rows = with_stock_column(with_intervals(result), problem_of(result.model).layout.stocks)
    rows = rows[
        ~rows["name"].str.contains(r"\[")
        & ((rows["area"] == "") | rows["name"].isin(["depletion", "escapement"]))
    ]
    rows = rows.drop_duplicates(["name", "stock", "area"], keep="last")
    rows = rows[rows["name"].isin(_HEADLINES)] if rows["name"].isin(["biomass", "escapement"]).any() else rows
    rows = rows.sort_values("name", key=lambda names: pd.factorize(names)[0], kind="stable")
    names = (
        rows["name"].map(partial(label, model=result.model))
        if "biomass" in set(rows["name"])
        else rows["name"]
    )
    frame = pd.DataFrame(
        {
            "quantity": names,
            "stock": rows["stock"],
            "area": rows["area"],
            "year": rows["year"],
            "estimate": rows["middle"],
            "lower 95%": rows["lower"],
            "upper 95%": rows["upper"],
        }
    )
    frame = frame.loc[:, (frame.astype("string").fillna("") != "").any()]
    return Table(
        "Posterior medians and credible intervals."
        if isinstance(result, Posterior)
        else "The mode, with intervals from the delta method.",
        frame,
    )


def _point_in_words(name: str) -> str:
    if not (found := re.fullmatch(r"(harvest_rate|yield|ssb|f)_(spr|b)([\d.]+)", name)):
        return _POINTS[name]
    what = {"harvest_rate": "Harvest rate", "yield": "Yield (t)", "ssb": "Spawning biomass (t)", "f": "F"}[
        found[1]
    ]
    return f"{what} at {found[3]}% of unfished spawning {'per recruit' if found[2] == 'spr' else 'biomass'}"


def _heading(model: Model, column: str) -> str:
    """A column of the advice's table, such as ofl_t_lower, in words."""
    for name, words in _ADVISED.items():
        if column.startswith(name) and (spread := column.removeprefix(name)) in _SPREADS:
            return in_own_units(words, model) + _SPREADS[spread]
    return column


def advice_items(
    fit: Fit, advice: CatchAdvice | None, split: Mapping[str, float] | None, with_msy: bool
) -> Iterator[Item]:
    if advice:
        levels = thresholds(fit.model) or [0.2, 0.5]
        yield Table(
            "The catch under the advice. Total removals include dead discards, illegal catch and depredation.",
            pd.DataFrame(
                {
                    "fleet": list(advice.by_fleet),
                    "total removals (t)": list(advice.by_fleet.values()),
                    "landed (t)": list(advice.landed_by_fleet.values()),
                }
            ),
        )
        yield Table("What the rule weighed.", advice.table.rename(columns=partial(_heading, fit.model)))
        draws = [partial(plot.projection, advice.projection, levels=levels)]
        if len(advice.projection.ssb) > 1:
            draws.append(partial(plot.risk, advice.projection.risk(levels)))
            caption = ", and its chance of being below each of the rule's levels."
        else:
            caption = ". It is one path, and so shows no risk; a posterior does."
        yield Picture(f"The stock under the advised catch{caption}", draws)
    elif getattr(fit.model.advice, "msy", False) and (forecast := advised_quantities(fit)):
        columns = {"year": forecast[0]["year"]}
        for rows in forecast:
            name = _FORECAST[rows["name"].iloc[0]]
            columns |= {name: rows["estimate"], f"{name}_standard_error": rows["standard_error"]}
        yield Table(
            "The forecast at the mode. Its standard errors leave out the recruitment to come.",
            pd.DataFrame(columns).rename(columns=partial(_heading, fit.model)),
        )
    if with_msy:
        points, curve = reference_points(fit, split), yield_curve(fit, split)
        basis = "the advised catch split" if advice else "the model's catch split, or else the latest"
        if split is None and benchmarks_of(fit.model):
            basis = "the model's own benchmarks"
        caption = f"Equilibrium reference points at the mode, for {basis}. They assume average recruitment."
        words = [in_own_units(_point_in_words(name), fit.model) for name in points["name"]]
        yield Table(caption, points.assign(name=words).round(10))
        yield Picture(
            "Equilibrium yield, as total removals.",
            [partial(plot.yield_curve, curve, against) for against in ("depletion", "harvest_rate")],
        )
        yield Picture(
            "Status through time at the mode (a Kobe plot), with 95% intervals for the latest year with a catch.",
            [partial(plot.kobe, fit, split)],
            height=4.2,
        )


def data_items(fit: Fit) -> Iterator[Item]:
    problem = problem_of(fit.model)
    if not problem.layout.fleets and not problem.has_states:
        return
    landed = {fleet: tonnes for fleet, tonnes in catches_of(fit).items() if tonnes.any()}
    rows = len(landed) + sum(len(each.values.get("sampled_fleets", "x")) for each in problem.samples.values())
    yield Picture(
        "The data. Within a row, a marker's area follows the catch or the sample size.",
        [partial(plot.coverage, fit)],
        1,
        0.9 + 0.22 * rows,
    )
    yield from _by_fleet(fit, landed, "landed_catch", "Landed catch by fleet.")


def _by_fleet(fit: Fit, tonnes: Mapping[str, Array], name: str, caption: str) -> Iterator[Item]:
    years = problem_of(fit.model).layout.years
    if draws := [
        partial(stacked, years, {fleet: np.asarray(tonnes[fleet]) for fleet in some}, name)
        for some in in_handfuls(list(tonnes))
    ]:
        yield Picture(caption + " Each panel has its own scale." * (len(draws) > 1), draws, 1, 2.8)


def trajectory_items(result: Fit | Posterior, fit: Fit) -> Iterator[Item]:
    wanted = (
        "ssb",
        "depletion",
        "biomass",
        "harvest_rate",
        "recruitment",
        "recruitment_multiplier",
        "discards",
        "index",
    )
    for by_area in (False, True):
        names = [name for name in wanted if name + "_by_area" * by_area in fit.outputs]
        draws = [
            partial(plot.depletion, result, by_area)
            if name == "depletion"
            else partial(plot.quantity, result, name, by_area)
            for name in names
        ]
        if draws:
            yield Picture(f"{'By area' if by_area else 'The whole stock'}, with 95% intervals.", draws)
    if "ssb_by_stock" in fit.outputs:
        draws = [partial(by_stock, result, name) for name in ("ssb", "depletion", "recruitment")]
        yield Picture("By stock, with 95% intervals.", draws, 3)
    if isinstance(fit.model, AgeStructuredModel):
        yield from population_items(fit)


def population_items(fit: Fit) -> Iterator[Item]:
    """Stock and recruits, F at age and discards."""
    layout, arrays = problem_of(fit.model).layout, stock_arrays(fit)
    curve = " The line is the last year's curve." * (arrays.stock_recruits.curve_recruits is not None)
    draws = [partial(stock_recruit, fit, stock) for stock in range(max(len(layout.stocks), 1))]
    yield Picture(f"Stock and recruits, at the mode.{curve}", draws, height=3.6)
    caption = "F at age, at the mode."
    if arrays.states is None:
        caption += " It is minus the log of the share of the fish of all areas and sexes that fishing leaves."
    yield Picture(
        caption, [partial(surface, layout.years, layout.ages, arrays.f_at_age, "age", "F (per year)")], 1
    )
    by_age = pd.DataFrame(
        np.maximum(arrays.f_at_age, 0).round(12), columns=[f"age {age}" for age in layout.ages]
    )
    yield Table("F at age, by year.", pd.concat([pd.DataFrame({"year": layout.years}), by_age], axis=1), True)
    if arrays.discards is not None:
        tonnes = {name: arrays.discards[:, np.array(layout.owners) == name].sum(1) for name in layout.owners}
        discarding = {name: own for name, own in tonnes.items() if own.max() > 1e-9}
        yield from _by_fleet(fit, discarding, "discards", "Discards by fleet, dead and alive, at the mode.")


def parameter_items(fit: Fit, posterior: Posterior | None) -> Iterator[Item]:
    parts = {name: value for name, value in fit.components.items() if abs(value) > 1e-9} | {
        "total": fit.objective
    }
    yield Table(
        "The objective at the mode, as negative log densities.",
        pd.DataFrame({"component": list(parts), "objective": list(parts.values())}),
    )
    parameters = fit.parameters.rename(columns={"lower": "lower bound", "upper": "upper bound"}).replace(
        [np.inf, -np.inf], np.nan
    )
    if problem_of(fit.model).has_states:
        parameters = parameters[~parameters["name"].str.match(r"log_[nf]\[")]
    if posterior:
        parameters = parameters.merge(
            posterior.parameters[["name", "mean", "sd", "ess_bulk", "rhat"]].rename(
                columns={"mean": "posterior mean", "sd": "posterior sd"}
            )
        )
        names = sorted(posterior.parameters["name"], key=lambda name: name.endswith("]"))
        shown = [name for name in names if not name.endswith("]")][:_MOST_PARAMETERS] or names[:8]
        yield Picture(
            "Posteriors, with each prior's shape (dashed) and the mode (dotted).",
            [partial(plot.posterior, posterior, name) for name in shown],
            4,
            1.7,
        )
        slowest = posterior.parameters.nsmallest(6, "ess_bulk")["name"]
        yield Picture(
            "Traces of the parameters that mix most slowly.",
            [partial(plot.trace, posterior, name) for name in slowest],
            3,
            2.0,
        )
    if len(parameters):
        yield Table(f"All {len(parameters)} parameters", parameters, folded=len(parameters) > 12)
    yield from correlation_items(fit)


def _relabelled(draw: Callable[..., Axes], fit: Fit, *, ax: Axes) -> None:
    """A diagnostic's table does not know its model's units."""
    draw(ax=ax).set(
        xlabel=in_own_units(ax.get_xlabel(), fit.model), ylabel=in_own_units(ax.get_ylabel(), fit.model)
    )


def diagnostic_items(diagnostics: Mapping[str, pd.DataFrame], fit: Fit) -> Iterator[Item]:
    for name, frame in diagnostics.items():
        kind, title = name.split()[0], name.replace("_", " ").capitalize()
        if frame.empty:
            continue
        draw = partial(getattr(plot, kind), frame)
        draws = [draw]
        if kind in ("retrospective", "sensitivity", "leave_one_out") and "depletion" in set(frame["name"]):
            draws.append(partial(draw, "depletion"))
        if kind in ("retrospective", "sensitivity", "leave_one_out") and "fbar" in set(frame["name"]):
            draws.append(partial(draw, "fbar"))
        if kind == "profile" and frame["cohort"].notna().any():
            draws, title = [draw, partial(draw, cohorts=True)], f"{title}, by data set and by tag cohort"
        if kind == "influence":
            draws = [partial(draw, each) for each in ("fixed", "sample") if each in set(frame["kind"])]
        draws = [partial(_relabelled, each, fit) for each in draws]
        yield Picture(
            f"{title}: {_EXPLANATIONS[kind]}.", draws, height=2.6 if kind in ("hindcast", "jitter") else 3.5
        )
        if kind == "retrospective":
            yield Table(
                "Mohn's rho, comparing each peel with the full fit in the peel's last year.",
                mohns_rho(frame).rename("Mohn's rho").reset_index(),
            )
        if kind == "hindcast":
            yield Table("Hindcast skill", mase(frame), folded=True)
        if kind in ("sensitivity", "leave_one_out"):
            yield Table(f"{title}: constants, last-year values and the objective.", summarise_runs(frame))

"""What a report shows, section by section."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from ..advice import CatchAdvice, reference_points, yield_curve
from ..advice.plan import benchmarks_of
from ..diagnostics import mase, mohns_rho, summarise_runs
from ..diagnostics.series import cell_axis
from ..inference import Fit, Posterior
from ..model import AgeStructuredModel, problem_of
from ..observations import Tags
from ..parameters.later_options import options_of
from . import plot
from .items import Item, figure, table
from .plot.biology import fleet_curves
from .plot.fits import TAG_SUMMARIES, tables_of
from .plot.stock import by_stock, thresholds, varying_table, with_intervals
from .plot.style import label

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


def status(result: Fit | Posterior) -> Item:
    rows = with_intervals(result)
    rows = rows[
        ~rows["name"].str.contains(r"\[")
        & ((rows["area"] == "") | rows["name"].isin(["depletion", "escapement"]))
    ]
    rows = rows.drop_duplicates(["name", "area"], keep="last")
    rows = rows[rows["name"].isin(_HEADLINES)] if rows["name"].isin(["biomass", "escapement"]).any() else rows
    rows = rows.sort_values("name", key=lambda names: pd.factorize(names)[0], kind="stable")
    names = rows["name"].map(label) if "biomass" in set(rows["name"]) else rows["name"]
    frame = pd.DataFrame(
        {
            "quantity": names,
            "area": rows["area"],
            "year": rows["year"],
            "estimate": rows["middle"],
            "lower 95%": rows["lower"],
            "upper 95%": rows["upper"],
        }
    )
    frame = frame.loc[:, (frame.astype("string").fillna("") != "").any()]
    return table(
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


def advice_items(
    fit: Fit, advice: CatchAdvice | None, split: Mapping[str, float] | None, with_msy: bool
) -> Iterator[Item]:
    if advice:
        levels = thresholds(fit.model) or [0.2, 0.5]
        yield table(
            "The catch under the advice. Total removals include dead discards, illegal catch and depredation.",
            pd.DataFrame(
                {
                    "fleet": list(advice.by_fleet),
                    "total removals (t)": list(advice.by_fleet.values()),
                    "landed (t)": list(advice.landed_by_fleet.values()),
                }
            ),
        )
        names = {"catch_t": "total removals (t)", "landed_catch_t": "landed (t)"}
        yield table("What the rule weighed.", advice.table.rename(columns=names))
        draws = [
            partial(plot.projection, advice.projection, levels=levels),
            partial(plot.risk, advice.projection.risk(levels)),
        ]
        yield figure(
            "The stock under the advised catch, and its chance of being below each of the rule's levels.",
            draws,
        )
    if with_msy:
        points, curve = reference_points(fit, split), yield_curve(fit, split)
        basis = "the advised catch split" if advice else "the model's catch split, or else the latest"
        if split is None and benchmarks_of(fit.model):
            basis = "the model's own benchmarks"
        caption = f"Equilibrium reference points at the mode, for {basis}. They assume average recruitment."
        yield table(caption, points.assign(name=points["name"].map(_point_in_words)))
        yield figure(
            "Equilibrium yield, as total removals.",
            [partial(plot.yield_curve, curve, against) for against in ("depletion", "harvest_rate")],
        )
        yield figure(
            "Status through time at the mode (a Kobe plot), with 95% intervals for the latest year with a catch.",
            [partial(plot.kobe, fit, split)],
            height=4.2,
        )


def data_items(fit: Fit) -> Iterator[Item]:
    problem = problem_of(fit.model)
    if problem.layout.fleets:
        rows = len(set(np.array(problem.layout.owners)[problem.fished.any(0)])) + sum(
            len(each.values.get("sampled_fleets", "x")) for each in problem.samples.values()
        )
        yield figure(
            "The data. Within a row, a marker's area follows the catch or the sample size.",
            [partial(plot.coverage, fit)],
            1,
            0.9 + 0.22 * int(rows),
        )
        yield figure("Landed catch by fleet.", [partial(plot.catch, fit)], 1)


def biology_items(fit: Fit) -> Iterator[Item]:
    if isinstance(model := fit.model, AgeStructuredModel):
        when = f" Whatever varies by year is as in {model.last_year}." * bool(
            problem_of(model).layout.varying
        )
        has_lengths = model.growth is not None or options_of(model).length_at_age is not None
        draws = [partial(each, fit) for each in (*[plot.growth] * has_lengths, plot.weight, plot.maturity)]
        caption = "Growth (with the range of 95% of fish), weight" if has_lengths else "Weight"
        yield figure(f"{caption} and maturity.{when}", draws, len(draws))
        if bases := sorted({curve.by for curve in fleet_curves(fit).values()}):
            draws = [partial(plot.selectivity, fit, by) for by in bases]
            yield figure(f"Selectivity at the mode.{when}", draws, len(bases), 3.6)
    if len(paths := varying_table(fit)["path"].unique()):
        yield figure(
            "What is estimated to vary by year, at the mode.",
            [partial(plot.varying, fit, path) for path in paths],
        )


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
            yield figure(f"{'By area' if by_area else 'The whole stock'}, with 95% intervals.", draws)
    if "ssb_by_stock" in fit.outputs:
        draws = [partial(by_stock, result, name) for name in ("ssb", "depletion", "recruitment")]
        yield figure("By stock, with 95% intervals.", draws, 3)


def fit_items(fit: Fit) -> Iterator[Item]:
    residuals, series = tables_of(fit)
    indices = (
        series[series["measure"] == "index"]["observation"].unique()
        if problem_of(fit.model).layout.fleets
        else []
    )
    if len(indices):
        yield figure(
            "Indices and other yearly amounts, with 95% intervals from the assumed error.",
            [partial(plot.series, fit, name) for name in indices],
        )
    panels: dict[str, list[Callable[..., object]]] = {"compositions": [], "ages": [], "records": []}
    for name, observation in fit.model.observations.items():
        samples = problem_of(fit.model).samples[name]
        fleets = samples.values.get("sampled_fleets", [None])
        if isinstance(observation, Tags):
            wanted = {
                "liberty": "release_year",
                "release_year": "release_year",
                "year": "year",
                "area": "area",
            }
            summaries = [
                by
                for by in TAG_SUMMARIES
                if wanted[by] in samples.labels
                and (by != "area" or len(np.unique(samples.labels["area"])) > 2)
            ]
            yield figure(
                f"Tag recaptures ({name}): observed as points, expected as lines.",
                [partial(plot.tags, fit, by, name) for by in summaries],  # type: ignore[arg-type]
            )
        elif {"age", "length_cm"} <= set(samples.labels):
            panels["ages"] += [partial(plot.age_at_length, fit, name, fleet) for fleet in fleets]
        elif cell_axis(samples):
            panels["compositions"] += [
                partial(each, fit, name, fleet)
                for fleet in fleets
                for each in (plot.composition, plot.bubbles, plot.series)
            ]
        elif name not in indices and "measure" not in samples.labels:
            panels["records"] += [partial(plot.records, fit, name, fleet) for fleet in fleets]
    captions = {
        "compositions": (
            "Compositions: over all years; Pearson residuals (filled: "
            "more fish than expected); and the yearly mean with its 95% interval."
        ),
        "ages": (
            "Mean age at length over all years: observed as points, "
            "and expected with the 95% range of such a mean."
        ),
        "records": "Observed as points, and expected as lines.",
    }
    for kind, draws in panels.items():
        if draws:
            yield figure(captions[kind], draws, 2 if kind == "records" else 3, 2.7)
    if residuals["quantile"].notna().any():
        yield figure(
            "One-step-ahead residuals. They follow the line if the assumed errors are right.",
            [partial(plot.residuals, residuals)],
            height=3.8,
        )


def parameter_items(fit: Fit, posterior: Posterior | None) -> Iterator[Item]:
    parts = {name: value for name, value in fit.components.items() if abs(value) > 1e-9} | {
        "total": fit.objective
    }
    yield table(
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
        yield figure(
            "Posteriors, with each prior's shape (dashed) and the mode (dotted).",
            [partial(plot.posterior, posterior, name) for name in shown],
            4,
            1.7,
        )
        slowest = posterior.parameters.nsmallest(6, "ess_bulk")["name"]
        yield figure(
            "Traces of the parameters that mix most slowly.",
            [partial(plot.trace, posterior, name) for name in slowest],
            3,
            2.0,
        )
    if len(parameters):
        yield table(f"All {len(parameters)} parameters", parameters.head(500), folded=len(parameters) > 12)


def diagnostic_items(diagnostics: Mapping[str, pd.DataFrame]) -> Iterator[Item]:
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
        yield figure(
            f"{title}: {_EXPLANATIONS[kind]}.", draws, height=2.6 if kind in ("hindcast", "jitter") else 3.5
        )
        if kind == "retrospective":
            yield table(
                "Mohn's rho, comparing each peel with the full fit in the peel's last year.",
                mohns_rho(frame).rename("Mohn's rho").reset_index(),
            )
        if kind == "hindcast":
            yield table("Hindcast skill", mase(frame), folded=True)
        if kind in ("sensitivity", "leave_one_out"):
            yield table(f"{title}: constants, last-year values and the objective.", summarise_runs(frame))

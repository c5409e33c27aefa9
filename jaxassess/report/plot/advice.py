"""Plots of yields, projections and simulations."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...advice import Projection
from ...advice import kobe as status_by_year
from ...assessments.chapman import TagEstimate
from ...inference import Fit, Posterior
from ...simulation import ClosedLoop, Study
from ...simulation.loop_result import by_replicate
from .style import BLUE, COLOURS, GREY, NEW_AXES, choose, interval, label, rule, styled


def _fan(ax: Axes, years: np.ndarray, draws: np.ndarray, name: str) -> None:
    for share, alpha in ((0.025, 0.15), (0.25, 0.3)) if len(draws) > 1 else ():
        ax.fill_between(
            years,
            *np.quantile(draws, [share, 1 - share], axis=0),
            color=BLUE,
            alpha=alpha,
            linewidth=0,
            label=f"{1 - 2 * share:.0%}",
        )
    ax.plot(years, np.median(draws, 0), color=BLUE, label="median")
    ax.set(xlabel="Year", ylabel=label(name), ylim=(0, None))


@styled
def projection(
    projected: Projection,
    name: str = "depletion",
    levels: Sequence[float] = (),
    *,
    ax: Axes = NEW_AXES,
) -> Axes:
    """A fan of a `Projection`'s ssb, depletion, biomass, recruitment, catch or landed_catch; lines at `levels`."""
    _fan(
        ax,
        projected.years,
        getattr(
            projected,
            choose("quantity", name, ("ssb", "depletion", "biomass", "recruitment", "catch", "landed_catch")),
        ),
        name,
    )
    ax.axvline(projected.first_year - 0.5, color=GREY, linewidth=0.7)
    for level in levels:
        rule(ax, level)
    return ax


@styled
def risk(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    """The chance by year of depletion below each threshold, from `Projection.risk`."""
    for threshold, own in table.groupby("threshold"):
        ax.plot(own["year"], own["probability"], label=f"below {threshold:g}", clip_on=False)
    ax.set(xlabel="Year", ylabel="Probability", ylim=(-0.02, 1.02))
    return ax


@styled
def yield_curve(table: pd.DataFrame, against: str = "depletion", *, ax: Axes = NEW_AXES) -> Axes:
    """Equilibrium yield against depletion or harvest rate."""
    best = table.loc[table["yield_t"].idxmax()]
    ax.plot(table[choose("axis", against, table.columns)], table["yield_t"])
    ax.plot(best[against], best["yield_t"], "o", color=BLUE)
    ax.set(xlabel=label(against), ylabel="Equilibrium removals (t)", xlim=(0, None), ylim=(0, None))
    return ax


@styled
def kobe(result: Fit | Posterior, split: Mapping[str, float] | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """F/Fmsy against B/Bmsy by year, up to the last year with a catch, whose 95% intervals are drawn."""
    assert ax is not None
    table = status_by_year(result, split)
    if isinstance(result, Fit):
        lower, upper = interval(table["estimate"], table["standard_error"])
        table = table.assign(median=table["estimate"], lower=lower, upper=upper)
    stock, fishing = (
        table[table["name"] == name].set_index("year") for name in ("b_over_bmsy", "f_over_fmsy")
    )
    last = fishing.index[fishing["median"] > 0].max() if (fishing["median"] > 0).any() else fishing.index[-1]
    stock, fishing = stock.loc[:last], fishing.loc[:last]
    right, top = (
        max(
            2.0,
            1.08 * np.nanmax([each["median"].max(), min(each["upper"].iloc[-1], 2 * each["median"].max())]),
        )
        for each in (stock, fishing)
    )
    for across, up, colour in (
        ((1, right), (0, 1), 2),
        ((0, 1), (1, top), 1),
        ((0, 1), (0, 1), 4),
        ((1, right), (1, top), 4),
    ):
        ax.fill_between(across, *up, color=COLOURS[colour], alpha=0.18, linewidth=0)
    ax.plot(stock["median"], fishing["median"], ".-", color=GREY, linewidth=0.8)
    ax.plot(
        stock["median"].iloc[0],
        fishing["median"].iloc[0],
        "s",
        color="black",
        label=str(stock.index[0]),
        clip_on=False,
    )
    x, y = stock.iloc[-1], fishing.iloc[-1]
    ax.hlines(y["median"], x["lower"], x["upper"], color=BLUE)
    ax.vlines(x["median"], y["lower"], y["upper"], color=BLUE)
    ax.plot(x["median"], y["median"], "o", color=BLUE, markersize=7, label=str(last))
    ax.set(xlabel=label("b_over_bmsy"), ylabel=label("f_over_fmsy"), xlim=(0, right), ylim=(0, top))
    return ax


@styled
def study(studied: Study, name: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """Relative errors of a `Study`: of constants and last-year values, or of the quantity `name` by year."""
    table = studied.table[studied.table["converged"]]
    table = table.assign(error=100 * (table["estimate"] / table["true"] - 1))
    names = list(table["name"].unique())
    for index, (estimator, fits) in enumerate(studied.fits.groupby("estimator", sort=False)):
        own, colour = table[table["estimator"] == estimator], COLOURS[index % 7]
        legend = f"{estimator} ({(~fits['converged']).sum()} of {len(fits)} failed)"
        if name is None:
            own = own.drop_duplicates(["replicate", "name"], keep="last")
            groups = own.groupby(
                own["name"].map(names.index) + 0.12 * (index - (len(studied.estimators) - 1) / 2)
            )["error"]
            for share, width in ((0.025, 1), (0.25, 5)):
                ax.vlines(
                    groups.median().index,
                    groups.quantile(share),
                    groups.quantile(1 - share),
                    color=colour,
                    linewidth=width,
                )
            ax.plot(groups.median(), "o", color=colour, markerfacecolor="white", label=legend)
        else:
            groups = (
                own[own["name"] == choose("quantity", name, names)]
                .astype({"year": float})
                .groupby("year")["error"]
            )
            ax.plot(groups.median(), color=colour, label=legend)
            ax.fill_between(
                groups.median().index,
                groups.quantile(0.025),
                groups.quantile(0.975),
                color=colour,
                alpha=0.15,
                linewidth=0,
            )
    if name is None:
        ax.set_xticks(range(len(names)), names)
        ax.set_xlim(-0.5, len(names) - 0.5)
    rule(ax, 0)
    ax.set(
        xlabel="Year" if name else "Constant, or value in the last year",
        ylabel=f"Error{f' in {name}' if name else ''} (%), median and 95%",
    )
    ax.set_title(legend if len(studied.estimators) == 1 else "")
    return ax


@styled
def closed_loop(loop: ClosedLoop, name: str = "depletion", *, ax: Axes = NEW_AXES) -> Axes:
    """A fan of a `ClosedLoop`'s ssb, depletion, limit, catch or landed_catch, with three of its futures."""
    years, draws = (
        loop.table["year"].unique(),
        by_replicate(loop, choose("quantity", name, loop.table.columns[2:])),
    )
    ax.plot(years, draws[:3].T, "-", color=GREY, linewidth=0.5)
    _fan(ax, years, draws, name)
    return ax


@styled
def trade_off(table: pd.DataFrame, measure: str = "risk", *, ax: Axes = NEW_AXES) -> Axes:
    """Each procedure's mean catch against its risk, catch_variability or final_depletion."""
    names = {
        "risk": "Risk of falling below the limit",
        "catch_variability": "Catch variability (share a year)",
        "final_depletion": "Final depletion",
    }
    for index, row in enumerate(table.to_dict("records")):
        ax.plot(
            row[choose("measure", measure, names)],
            row["mean_catch"],
            "osD^v"[index % 5],
            markersize=7,
            label=row["procedure"],
        )
    ax.margins(0.15)
    ax.set(xlabel=names[measure], ylabel="Mean total removals (t)", ylim=(0, None))
    return ax


@styled
def chapman(estimate: TagEstimate, *, ax: Axes = NEW_AXES) -> Axes:
    """Yearly tag-based biomass with its intervals, and the recent geometric mean."""
    table = estimate.table
    ax.errorbar(
        table["year"],
        table["biomass"],
        table["upper"] - table["biomass"],
        fmt="o",
        color=BLUE,
        linewidth=1,
        label="yearly estimate",
    )
    ax.axhline(estimate.recent_mean, color=COLOURS[1], linestyle="--", label="recent geometric mean")
    ax.set(xlabel="Year", ylabel=label("biomass"), ylim=(0, None))
    return ax

"""Plots of the diagnostics' tables."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from ...diagnostics import mase, mohns_rho
from .style import BLUE, GREY, NEW_AXES, RED, band, choose, interval, label, rule, styled


@styled
def residuals(table: pd.DataFrame, observation: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """One-step-ahead residuals against the standard normal; by default of every data set."""
    table = (
        table
        if observation is None
        else table[table["observation"] == choose("observation", observation, table["observation"])]
    )
    for name, own in table.dropna(subset="quantile").groupby("observation", sort=False):
        ranks = (np.arange(len(own)) + 0.5) / len(own)
        ax.plot(
            ndtri(ranks),
            np.sort(own["quantile"]),
            ".",
            markersize=3,
            label=f"{name} (sd {own['quantile'].std():.2f})",
        )
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.7)
    ax.set(xlabel="Standard normal quantile", ylabel="One-step-ahead residual")
    return ax


@styled
def predictive_check(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    """Each data set's discrepancy over that of its replicates. Far above 1 is more scatter than the model allows."""
    ratios = {
        f"{name} (p = {own['p_value'].iloc[0]:.2f})": own["observed"] / own["replicated"]
        for name, own in table.groupby("observation", sort=False)
    }
    for row, values in enumerate(ratios.values()):
        ax.plot(values.quantile([0.025, 0.975]), [row, row], "-", color=BLUE)
        ax.plot(values.median(), row, "o", color=BLUE)
    ax.axvline(1, color=GREY, linewidth=0.7, linestyle=":")
    ax.set_yticks(range(len(ratios)), list(ratios))
    ax.set(xlabel="Observed over replicated discrepancy (95%)", ylim=(len(ratios) - 0.5, -0.5))
    return ax


@styled
def profile(table: pd.DataFrame, cohorts: bool = False, *, ax: Axes = NEW_AXES) -> Axes:
    """The rise in the objective and its parts, or with `cohorts` in each tag cohort. Crosses did not converge."""
    shown = table[table["cohort"].notna() == cohorts]
    groups = [
        (name, own)
        for name, own in shown.groupby("cohort" if cohorts else "component", sort=False)
        if own["change"].max() > 1e-3
    ]
    for index, (name, own) in enumerate(groups):
        own = own.groupby("value")["change"].sum()
        style = (
            {"color": mpl.colormaps["viridis"](index / len(groups))}
            if cohorts
            else {"color": "black", "linewidth": 2.2}
            if name == "total"
            else {}
        )
        ax.plot(own.index, own, label=str(name) if len(groups) < 14 or index % 3 == 0 else None, **style)
    failed = shown[~shown["converged"]]["value"].unique()
    ax.plot(failed, 0 * failed, "x", color=RED, markersize=8)
    if not cohorts:
        rule(ax, 1.92)
    ax.set(
        xlabel=label(table["name"].iloc[0]),
        ylabel="Rise in negative log density",
        ylim=(0, min(max(1.05 * shown["change"].max(), 2.5), 25)),
    )
    return ax


def _overlay(table: pd.DataFrame, name: str | None, ax: Axes) -> str:
    table = table[(table["area"] == "") & table["year"].notna()]
    name = choose(
        "quantity",
        name,
        [*(each for each in ("ssb", "biomass") if each in set(table["name"])), *table["name"]],
    )
    for index, (run, own) in enumerate(table[table["name"] == name].groupby("run", sort=False)):
        run = str(run) + ("" if own["converged"].all() else " (not converged)")
        if index:
            ax.plot(
                own["year"].astype(float),
                own["estimate"],
                label=run,
                linewidth=1.2,
                marker="o",
                markevery=[-1],
                markersize=3,
            )
        else:
            band(
                ax,
                own["year"],
                own["estimate"],
                *interval(own["estimate"], own["standard_error"]),
                run,
                color=GREY,
                linewidth=2.2,
            )
    ax.set(xlabel="Year", ylabel=label(name), ylim=(0, None))
    return name


@styled
def sensitivity(table: pd.DataFrame, name: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """A quantity's trajectory in each run of a `compare` table, with the first run's 95% interval."""
    _overlay(table, name, ax)
    return ax


def leave_one_out(table: pd.DataFrame, name: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """As `sensitivity`."""
    return sensitivity(table, name, ax=ax)


@styled
def retrospective(table: pd.DataFrame, name: str | None = None, *, ax: Axes = NEW_AXES) -> Axes:
    """Each peel's trajectory, with Mohn's rho."""
    name = _overlay(table, name, ax)
    if name in (rho := mohns_rho(table)):
        ax.set_title(f"Mohn's rho {rho[name]:+.3f}, in each peel's last year")
    return ax


@styled
def jitter(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    """Where each run ended, relative to the fit."""
    for converged, marker, colour in ((True, "o", BLUE), (False, "x", RED)):
        if len(own := table[table["converged"] == converged]):
            ax.plot(
                own["run"],
                own["change"].round(6),
                marker,
                color=colour,
                label="converged" if converged else "not converged",
            )
    rule(ax, 0)
    reach = max(1.1 * table["change"].abs().max(), 0.1)
    ax.locator_params("x", integer=True)
    ax.set(
        xlabel="Run",
        ylabel="Change in objective",
        ylim=(-reach, reach),
        title=f"{table['same_optimum'].sum()} of {len(table)} runs reach the same optimum",
    )
    return ax


@styled
def hindcast(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    """Each series' MASE. Below 1 the model predicts a year ahead better than the last value does."""
    scores = mase(table)
    names = [
        f"{row.observation}{f': {row.fleet}' if row.fleet not in ('', row.observation) else ''} ({row.years} yr)"
        for row in scores.itertuples()
    ]
    ax.barh(names, scores["mase"], color=[BLUE if each < 1 else RED for each in scores["mase"]])
    ax.axvline(1, color=GREY, linewidth=0.7, linestyle=":")
    ax.invert_yaxis()
    ax.set(xlabel="Mean absolute scaled error")
    return ax


@styled
def influence(table: pd.DataFrame, kind: str | None = None, count: int = 15, *, ax: Axes = NEW_AXES) -> Axes:
    """The inputs with the largest elasticities; of all kinds, or of one."""
    top = (table if kind is None else table[table["kind"] == choose("kind", kind, table["kind"])]).head(count)
    names = [
        " ".join(
            str(part)
            for part in ("weight of" * (row.kind in ("sample", "data set")), row.input, row.fleet, row.year)
            if part is not pd.NA and part
        )
        for row in top.itertuples()
    ]
    ax.barh(
        range(len(top)),
        top["elasticity"],
        color=[BLUE if each > 0 else RED for each in top["elasticity"]],
        tick_label=names,
    )
    ax.invert_yaxis()
    ax.set(xlabel="Change in the result (%) for a 1% rise")
    return ax


@styled
def cpue_influence(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    """Each term's influence by year."""
    for term, own in table.groupby("term", sort=False):
        ax.plot(own["year"], own["influence"], marker="o", label=term)
    rule(ax, 1)
    ax.set(
        xlabel="Year",
        ylabel="Influence (multiple of CPUE)",
        title=table["term"].iloc[0] if table["term"].nunique() == 1 else "",
    )
    return ax


@styled
def smooth_trend(table: pd.DataFrame, *, ax: Axes = NEW_AXES) -> Axes:
    """Yearly means, and their trend with its band."""
    ax.plot(table["year"], table["mean"], "o", color=GREY, label="yearly mean")
    band(ax, table["year"], table["trend"], table["lower"], table["upper"], "trend")
    ax.set(xlabel="Year", ylabel="Mean value")
    return ax

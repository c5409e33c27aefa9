"""What a report shows of the fit to each data set."""

import weakref
from collections.abc import Iterator
from functools import partial

import pandas as pd

from ..diagnostics.misfit import worst_places
from ..diagnostics.series import cell_axis
from ..inference import Fit, solution_of
from ..model import problem_of
from ..observations import Tags
from . import plot
from .items import Draw, Item, Picture, Table, in_handfuls
from .plot.compositions import COLUMNS, age_at_length_bubbles, year_by_year
from .plot.fits import TAG_SUMMARIES, panel_title, tables_of
from .plot.recaptures import totals

UNLIKELY = 0.01  # The chance below which a total is marked.
_POOLED = "areas pooled"
_MOST_PLACES = 10  # Listed for a data set.
_MOST_IN_A_PANEL = 4  # Series that have points and bars.
_PLACES: weakref.WeakKeyDictionary[Fit, pd.DataFrame] = weakref.WeakKeyDictionary()
_CAPTIONS = {
    "compositions": (
        "Compositions: over all years; Pearson residuals (filled: "
        "more fish than expected); and the yearly mean, with its 95% interval if the likelihood is of counts."
    ),
    "ages": (
        "Mean age at length over all years, observed as points, and expected with the 95% range of such a mean; "
        "Pearson residuals over all years (filled: more fish than expected); and the yearly mean age."
    ),
    "records": "Observed as points, and expected as lines.",
}


def places_of(fit: Fit) -> pd.DataFrame:
    if fit not in _PLACES:
        _PLACES[fit] = worst_places(problem_of(fit.model), solution_of(fit).vector, tables_of(fit)[0])
    return _PLACES[fit]


def _cells(fit: Fit, name: str, fleet: str | None = None) -> pd.DataFrame:
    cells = tables_of(fit)[0]
    cells = cells[cells["observation"] == name].dropna(axis=1, how="all")
    return cells[cells["fleet"] == fleet] if fleet is not None and "fleet" in cells else cells


def _index_items(fit: Fit, names: list[str]) -> Iterator[Item]:
    series, draws = tables_of(fit)[1], []
    for name in names:
        fleets = series["fleet"][series["observation"] == name].unique()
        apart = fleets if len(fleets) > _MOST_IN_A_PANEL else [None]
        draws += [partial(plot.series, fit, name, fleet) for fleet in apart]
    if draws:
        caption = "Indices and other yearly amounts, with 95% intervals from the assumed error."
        yield Picture(caption, draws, *((3, 2.3) if len(draws) > 6 else (2, 3.1)))


def _tag_items(fit: Fit, name: str) -> Iterator[Item]:
    cells, areas = _cells(fit, name), problem_of(fit.model).layout.areas
    is_spatial, has_releases = "release_area" in cells and len(areas) > 1, "release_year" in cells
    applies = {"liberty": has_releases, "release_year": has_releases, "year": True, "area": is_spatial}
    draws: list[Draw] = [partial(plot.tags, fit, by, name) for by in TAG_SUMMARIES if applies[by]]  # type: ignore[arg-type]
    if has_releases:
        cells = cells.assign(years_at_liberty=(cells["year"] - cells["release_year"]).astype(int))
        draws.append(partial(totals, cells, "years_at_liberty", None, name))
    for size in ("release_length_cm", "release_age"):
        if size in cells and cells[size].nunique() > 1:
            draws.append(partial(totals, cells, size, None, name))
    yield Picture(f"Tag recaptures ({name}): observed as points, expected as lines.", draws)
    if not is_spatial:
        return
    # As categories, the areas keep their order and their colours in every panel.
    recaptured_in = cells.get("area", pd.Series("", cells.index)).fillna("").replace("", _POOLED)
    cells = cells.assign(
        release_area=pd.Categorical(cells["release_area"], areas),
        area=pd.Categorical(recaptured_in, list(dict.fromkeys([*areas, *recaptured_in]))),
    )
    draws = [
        partial(totals, own, across, "area", f"Released in {origin}")
        for origin, own in cells.groupby("release_area", observed=True)
        for across in ("year", "years_at_liberty")
    ]
    yield Picture(f"Tags by area ({name}), with a colour for each area of recapture.", draws, height=2.6)
    fitted = problem_of(fit.model).fitted(name, solution_of(fit).vector)[cells["sample"].to_numpy(dtype=int)]
    keys = ["release_area", "area"] + ["fitted"] * (not fitted.all())
    sums = (
        cells.assign(fitted=fitted).groupby(keys, observed=True)[["observed", "expected"]].sum().reset_index()
    )
    sums = sums.astype({"release_area": str, "area": str}).rename(columns={"area": "recapture_area"})
    yield Table(f"Recaptures by release and recapture area ({name}).", sums, folded=len(sums) > 9)


def _year_by_year_items(fit: Fit, name: str, fleet: str | None, axis: str) -> Iterator[Item]:
    if len(cells := _cells(fit, name, fleet)) and "year" in cells:
        cells, title = cells.assign(sex=cells.get("sex", "")), panel_title(name, fleet)
        yield Picture(
            f"Year by year, {title}. Observed is shaded, and each year has its own scale.",
            [partial(year_by_year, cells, axis, title)],
            1,
            0.8 + (0.75 + 0.35 * (cells["sex"].nunique() > 1)) * -(-cells["year"].nunique() // COLUMNS),
            folded=True,
        )


def misfit_items(fit: Fit) -> Iterator[Item]:
    places = places_of(fit)
    if len(unlikely := places[places["p_value"] < UNLIKELY].groupby("observation").head(_MOST_PLACES)):
        caption = (
            f"Where the model misses by more than chance allows: up to {_MOST_PLACES} places in a data set."
        )
        yield Table(caption, unlikely, folded=len(unlikely) > _MOST_PLACES)


def fit_items(fit: Fit) -> Iterator[Item]:
    problem, (residuals, series) = problem_of(fit.model), tables_of(fit)
    indices = (
        list(series["observation"][series["measure"] == "index"].unique()) if problem.layout.fleets else []
    )
    yield from _index_items(fit, indices)
    panels: dict[str, list[Draw]] = {kind: [] for kind in _CAPTIONS}
    yearly: list[Item] = []
    for name, observation in fit.model.observations.items():
        samples = problem.samples[name]
        fleets, axis = samples.values.get("sampled_fleets", [None]), cell_axis(samples)
        if isinstance(observation, Tags):
            yield from _tag_items(fit, name)
        elif {"age", "length_cm"} <= set(samples.labels):
            for fleet in fleets:
                panels["ages"] += [
                    partial(plot.age_at_length, fit, name, fleet),
                    partial(age_at_length_bubbles, _cells(fit, name, fleet), panel_title(name, fleet)),
                    partial(plot.series, fit, name, fleet),
                ]
        elif axis:
            for fleet in fleets:
                draws = (plot.composition, plot.bubbles, plot.series)
                panels["compositions"] += [partial(each, fit, name, fleet) for each in draws]
                yearly += _year_by_year_items(fit, name, fleet, axis)
        elif name not in indices and "measure" not in samples.labels:
            panels["records"] += [partial(plot.records, fit, name, fleet) for fleet in fleets]
    for kind, panel in panels.items():
        if panel:
            yield Picture(_CAPTIONS[kind], panel, 2 if kind == "records" else 3, 2.7)
        yield from yearly if kind == "compositions" else ()
    if len(judged := residuals.dropna(subset="quantile")):
        groups = in_handfuls(list(judged["observation"].unique()))
        yield Picture(
            "One-step-ahead residuals. They follow the line if the assumed errors are right.",
            [partial(plot.residuals, judged[judged["observation"].isin(some)]) for some in groups],
            height=3.8 if len(groups) == 1 else 3.0,
        )
    yield from misfit_items(fit)

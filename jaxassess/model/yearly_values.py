"""What the numbers that vary by year add to a model's objective and outputs, and how their future is fixed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Scalar
from ..parameters import Component, Estimate, Real, Slot, cut_after, transform
from ..parameters.varying import blocks_until
from ..parameters.year_effects import log_density_of, with_more_years
from ..parameters.yearly import Varying, rows_known_in, timeline_of, varyings_in
from ..tables import Records, with_numbers
from .outputs import Output
from .varying_places import OWN_RATE, is_one_of, places_in

AnyModel = TypeVar("AnyModel", bound=Component)


def variation_terms(model: Component) -> dict[str, Scalar]:
    """The negative log density of the deviations. A set that several fields share counts once."""
    sets = {timeline_of(each).stream: each.deviations for each in varyings_in(model) if each.deviations}
    return {"variation": -sum(map(log_density_of, sets.values()))} if sets else {}


def variation_outputs(model: Component, template: Component) -> dict[str, Output]:
    """By year, each `Varying` that has an estimate in it, as `varying[path]` or `varying[path,age]`."""
    columns, labels = [], []
    for place, unfilled in zip(places_in(model), varyings_in(template), strict=True):
        timeline, effects = timeline_of(place.varying), place.varying.deviations
        values, years = jnp.asarray(timeline.values)[1:-1], timeline.years[1:-1]
        parts = jax.tree.leaves(unfilled, is_leaf=lambda node: isinstance(node, Slot))
        if not any(isinstance(part, Slot) for part in parts) or timeline.sexes:
            continue
        if values.ndim == 1:
            labels.append(place.path)
            columns.append(values[:, None])
        elif values.shape[1:] == (len(timeline.ages),):
            first, last = (effects and effects.ages) or (timeline.ages[0], timeline.ages[-1])
            labels += [f"{place.path},{age}" for age in range(first, last + 1)]
            columns.append(values[:, np.arange(first, last + 1) - timeline.ages[0]])
    return {"varying": Output(jnp.concatenate(columns, 1), year=years, parameter=labels)} if columns else {}


def with_future_from(model: AnyModel, year: int) -> AnyModel:
    """With each `Varying`'s future starting by `year`, whatever the model's last year then becomes."""

    def pinned(_: str, part: object) -> object:
        if not isinstance(part, Varying):
            return part
        return replace(part, future_from=min(part.future_from or year, year))

    return transform(model, pinned) if varyings_in(model) else model


def as_known_in(varying: Varying, year: int, stated_from: int | None = None) -> Varying:
    """Without its later blocks, rows and deviations, and with its future in their place.

    Blocks and rows from the year `stated_from` are what a user expects of a "process", and not data. They stay.
    """
    effects = varying.deviations and cut_after(varying.deviations, year)
    known = replace(varying, base=blocks_until(varying.base, year, None, ()), deviations=effects)
    known = replace(
        cut_after(known, year) or known, future_from=min(varying.future_from or year + 1, year + 1)
    )
    if stated_from is None or varying.future != "process":
        return known
    base, table = known.base, varying.table
    if isinstance(varying.base, Mapping):
        stated = {start: block for start, block in varying.base.items() if int(start) >= stated_from}
        base = {**cast(Mapping[str, Real], base), **stated}
    if table is not None:
        table = table.take(rows_known_in(table, year) | (table["year"] >= stated_from))
    return replace(known, base=base, table=table, covariates=varying.covariates)


def _covariates_run_on(varying: Varying, last_year: int, years: int) -> Records:
    """With a row for each later year, as its `future` has them."""
    given = cast(Records, varying.covariates)
    table = with_numbers(given, given.columns)
    if varying.future != "process":
        table = table.take(table["year"] <= last_year)
    latest, later = table["year"].max(), np.arange(table["year"].max() + 1, last_year + years + 1)
    first, last = (latest, latest) if isinstance(varying.future, str) else varying.future
    used = (table["year"] >= first) & (table["year"] <= last)
    columns = {
        name: np.append(values, later if name == "year" else np.full(len(later), values[used].mean()))
        for name, values in table.columns.items()
        if values.dtype.kind != "U"
    }
    return Records(columns, table.source)


def with_later_deviations(model: AnyModel, last_year: int, years: int) -> AnyModel:
    """A model that was run on from `last_year`, estimating deviations in those `years` as its assessors would."""

    def moved_on(_: str, part: object) -> object:
        effects = part.deviations if isinstance(part, Varying) else None
        if not (isinstance(part, Varying) and effects and isinstance(effects.values, Estimate)):
            return part
        if effects.last_year < last_year or part.future_from != last_year + 1:
            return part
        covariates = part.covariates and _covariates_run_on(part, last_year, years)
        effects = with_more_years(effects, years)
        return replace(part, deviations=effects, covariates=covariates, future_from=None)

    return transform(model, moved_on) if varyings_in(model) else model


def ended_deviations(model: Component, last_year: int) -> list[str]:
    """Notes on the estimated deviations that `with_later_deviations` does not move on, since they have ended."""
    return [
        f"{path}: its deviations end in {effects.last_year}, so the refits estimate no later ones. If they should, "
        f"let them run to {last_year}."
        for path, varying, _, _ in places_in(model)
        if (effects := varying.deviations)
        and isinstance(effects.values, Estimate)
        and effects.last_year < last_year
    ]


def future_of(model: Component, last_year: int) -> list[str]:
    """In words, which years the stock's and the fleets' varying numbers take their future from."""
    by_phrase: dict[str, list[str]] = {}
    for path, varying, _, _ in places_in(model):
        known = min(varying.future_from or last_year + 1, last_year + 1) - 1
        phrase = {"last": f"as in {known}", "process": f"as expected in {last_year + 1}"}.get(
            str(varying.future), "the mean of {}-{}".format(*varying.future)
        )
        if not is_one_of(path, ("observations.*", "fishing.*", OWN_RATE)):
            by_phrase.setdefault(phrase, []).append(path)
    return [f"{', '.join(paths)}: {phrase}." for phrase, paths in by_phrase.items()]

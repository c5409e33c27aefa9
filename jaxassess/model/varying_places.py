"""Where each `Varying` stands in a model, and whether it can stand there."""

from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from ..biology import Curve, LengthWeight, Lorenzen
from ..dynamics import Layout
from ..dynamics.population import CAN_VARY
from ..errors import require
from ..parameters import Component, Domain, Estimate, Expression, YearEffects, leaves, lookup, start_of
from ..parameters.yearly import Varying, is_timed, varyings_in
from ..tables import SEXES

# Fields are named by their paths, in which * stands for anything.
OWN_RATE = "fleets.*.rate"
_OF_FISH = ("natural_mortality", "maturity", "fecundity", "weight_at_age", "length_at_age")
_OF_OBSERVATIONS = (
    "catchability",
    "reporting",
    "shedding",
    "emigration",
    "tagging_mortality",
    "detection",
    "ageing_error",
)
_OF_STATE_SPACE = (
    "stock_weight",
    "catch_weight",
    "landed_weight",
    "discard_weight",
    "landed_share",
    "f_before_spawning",
    "m_before_spawning",
)
_CAN_VARY = (
    *CAN_VARY,
    *_OF_STATE_SPACE,
    "fishing.catch_sd",
    *(f"observations.*.{name}" for name in _OF_OBSERVATIONS),
)
_CANNOT_VARY = tuple(f"recruitment*.{name}" for name in ("r0", "ssb0", "deviations", "area_shares_dirichlet"))
_BY_SEX = (*_OF_FISH, "fleets.*.weight_at_age")
_BY_AGE = (
    *_BY_SEX,
    *_OF_STATE_SPACE,
    "fleets.*.retention",
    "fleets.*.discard_mortality",
    "groups.*.rate",
    "groups.*.transitions",
    "movement",
    "growth*.lengths",
    *(f"*.ageing_error.{name}" for name in ("cv", "sd", "bias", "probabilities")),
)


def is_one_of(path: str, fields: Iterable[str]) -> bool:
    """Whether a path leads to one of these fields, or into it."""
    return any(fnmatchcase(path, field) or fnmatchcase(path, f"{field}.*") for field in fields)


def _can_vary(field: str) -> bool:
    is_movement_setting = is_one_of(field, ["movement"]) and not is_one_of(field, ["movement*.rates"])
    return is_one_of(field, _CAN_VARY) and not is_one_of(field, _CANNOT_VARY) and not is_movement_setting


class Place(NamedTuple):
    """A `Varying`, and the field that it stands in, alone or inside another expression."""

    path: str
    varying: Varying
    field: str
    domain: Domain


def places_in(model: Component) -> list[Place]:
    """In the order in which JAX meets them."""
    if not varyings_in(model):
        return []
    found = [(path, part, field) for path, part, field in leaves(model) if isinstance(part, Expression)]
    return [
        next(
            Place(path, part, outer, field.domain or Domain())
            for outer, _, field in found
            if f"{path}.".startswith(f"{outer}.")
        )
        for path, part, _ in found
        if isinstance(part, Varying)
    ]


def name_of_effects(place: Place) -> str:
    """Deviations that share a name are one process."""
    values = getattr(place.varying.deviations, "values", None)
    return (values.name if isinstance(values, Estimate) else None) or place.path


def can_leave(place: Place) -> bool:
    """Whether its effects could take it out of its field's limits."""
    varying, (lower, upper, _) = place.varying, place.domain
    if varying.deviations is None and varying.covariates is None:
        return False
    reach = {"log": (0, np.inf), "logit": (0, 1), "identity": (-np.inf, np.inf)}[varying.link]
    if place.path != place.field:  # A sum of positive parts is positive, and so is an exponential.
        reach = (min(reach[0], 0), np.inf)
    return reach[0] < lower or reach[1] > upper


def _goes_by_age(model: Component, field: str) -> bool:
    owner, _, name = field.rpartition(".")
    if isinstance(curve := lookup(model, owner), Curve):
        return name == "scale" and curve.by == "age"
    return is_one_of(field, _BY_AGE) and not isinstance(curve, Lorenzen | LengthWeight)


def _check_place(model: Component, place: Place) -> None:
    varying, table = place.varying, place.varying.table
    owner = next(
        (
            each
            for name, each in getattr(model, "observations", {}).items()
            if place.path.startswith(f"observations.{name}.")
        ),
        None,
    )
    require(
        _can_vary(place.field) and type(owner).__module__.startswith(("jaxassess.", "builtins")),
        "cannot vary by year. Biology, movement, fleets, the shape and shares of recruitment, and built-in "
        f"observations' {', '.join(_OF_OBSERVATIONS)} can. For a change in R0, give the recruitment "
        "YearClassStrengths.",
    )
    holder = lookup(model, place.path.rpartition(".")[0])
    in_part = isinstance(holder, Curve | Lorenzen | LengthWeight | Expression)
    by_age = (table and table.has("age").any()) or (varying.deviations and varying.deviations.ages)
    require(
        not by_age or _goes_by_age(model, place.field),
        "takes one number a year, so cannot vary by age. Put the Varying in the `scale` of a curve by age.",
    )
    keys = place.path.split(".")[2 * place.path.startswith("fleets.") :]  # Without a fleet's name.
    for_all_sexes = is_one_of(place.path, _BY_SEX) and not in_part and not set(SEXES) & set(keys)
    require(
        not (table and table.has("sex").any()) or for_all_sexes,
        "cannot take both sexes from one table. Give each sex its own, picking the rows with `where` and "
        "leaving out the sex column.",
    )
    require(
        bool(table and table.has("length_cm").any())
        == (table is not None and place.field.startswith("length_at_age")),
        "a table has the column length_cm for `length_at_age`, and for nothing else.",
    )
    require(
        bool(table and table.has("read_age").any())
        == (table is not None and place.field.endswith("ageing_error.probabilities")),
        "a table has the column read_age for an ageing error's `probabilities`, and for nothing else.",
    )
    require(
        varying.future == "last" or not fnmatchcase(place.field, OWN_RATE),
        "ends with the model's years, and then the fleet has the catch that it is given. Remove `future`.",
    )
    require(
        varying.future == "last" or not {"illegal_catch", "depredation"} & set(place.field.split(".")),
        "keeps its last value in the future. Remove `future`.",
    )
    require(
        not (varying.future == "process" and varying.deviations and can_leave(place)),
        f"must be {place.domain}, which deviations to come would not keep to under the {varying.link} link. "
        "Choose another `link` or `future`.",
    )


def _check_years(varying: Varying, layout: Layout, future_from: int) -> None:
    first, last = layout.years[0], layout.years[-1]
    require(first < future_from <= last + 1, f"future_from must be from {first + 1} to {last + 1}.")
    if isinstance(varying.base, Mapping):
        starts = sorted(map(int, varying.base))
        require(starts[0] <= first, f"its first block starts in {starts[0]}. Add one from {first}.")
        require(
            starts[-1] < future_from or varying.future == "process",
            f"its block from {starts[-1]} would never apply. Remove it, or set future = 'process'.",
        )
    if not isinstance(varying.future, str):
        require(
            first <= varying.future[1] < future_from,
            f"future must be a mean of years from {first} to {future_from - 1}.",
        )
    if effects := varying.deviations:
        require(
            first <= effects.first_year and effects.last_year < future_from,
            f"its deviations must lie within {first}-{future_from - 1}. Shorten them.",
        )
        require(
            not effects.ages or set(effects.ages) <= set(layout.ages),
            f"the ages of its deviations must lie within {layout.ages[0]}-{layout.ages[-1]}.",
        )


def _check_levels(place: Place) -> None:
    varying = place.varying
    blocks = varying.base.values() if isinstance(varying.base, Mapping) else [varying.base]
    starts = [start_of(each) for each in blocks]
    require(
        len({each.shape for each in starts} - {()}) <= 1, "its blocks must have the same number of values."
    )
    require(
        all(not start_of(each).ndim for each in (varying.slopes or {}).values()), "a slope is one number."
    )
    if varying.table is None and place.path == place.field:
        require(all(map(place.domain.holds, starts)), f"each block must be {place.domain}.")
        require(
            varying.link != "logit" or all(map(Domain(0, 1).holds, starts)),
            "the logit link needs a base from 0 to 1.",
        )
    has_effects = varying.deviations is not None or varying.covariates is not None
    require(
        varying.link == "identity" or not has_effects or any(each.any() for each in starts),
        f"a base of zero stays zero under the {varying.link} link. Set link = 'identity'.",
    )


def check_shared_effects(places: list[Place]) -> None:
    """Deviations of one name count once in the objective, so they must have one distribution."""

    def described(effects: YearEffects) -> list[object]:
        numbers = [getattr(effects, name) for name in ("sd", "autocorrelation", "age_correlation")]
        own = [each.name if isinstance(each, Estimate) else float(start_of(each)) for each in numbers]
        return [effects.first_year, effects.last_year, effects.ages, effects.random_walk, *own]

    first: dict[str, list[object]] = {}
    for place in places:
        if effects := place.varying.deviations:
            name, own = name_of_effects(place), described(effects)
            require(
                name not in first or (own == first[name] and None not in own[4:]),
                f"{place.path}: its deviations, '{name}', are shared, so need the same years, ages, sd and "
                "correlations everywhere, with a name for any that is estimated. Make them agree, or rename one.",
            )
            first.setdefault(name, own)


def check_varying(model: Component, place: Place, layout: Layout, future_from: int) -> None:
    varying = place.varying
    require(
        not is_timed(varying),
        "comes from a model that holds only numbers, and has lost its tables. Take it from "
        "fit.model.with_start(fit.values).",
    )
    _check_place(model, place)
    _check_years(varying, layout, future_from)
    _check_levels(place)

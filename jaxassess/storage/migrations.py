"""Giving what an earlier format stored the meaning that it had then."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import cast

from ..fishery import Baranov, Fleet
from ..fishery.cap import CEILING, THRESHOLD
from ..model import Model, problem_of
from ..observations import Observation
from ..observations.design import tables_in
from ..parameters import REGISTRY, Component, fields_of, is_blocks, transform, with_fields
from ..parameters.component import AnyComponent
from ..parameters.later_options import later_options
from ..parameters.paths import EARLIER_YEARS, named_by_path
from ..parameters.varying import default_of
from ..tables import Records
from .codec import encode


def _first_blocks_from(
    value: object, year: int, default: float, path: str, names: tuple[str, ...], moved: list[str]
) -> object:
    """Blocks whose first also covers the years from `year`. `moved` gains the paths of those that change."""
    if not isinstance(value, Mapping):
        return value
    blocks = {
        key: _first_blocks_from(item, year, default, f"{path}.{key}", names, moved)
        for key, item in value.items()
    }
    if is_blocks(blocks, names):
        first = min(blocks, key=int)
        if int(first) > year and not (isinstance(blocks[first], float) and blocks[first] == default):
            moved.append(f"{path} ({first})")
            blocks[first] = named_by_path(blocks[first], f"{path}.{first}")
            return {**blocks, EARLIER_YEARS: blocks[first]}
    return blocks


def _from_format_1(model: Model, whole: bool) -> tuple[Model, list[str]]:
    """In format 1 a field's first block also covered all earlier years, and Baranov fishing had a default cap."""
    layout = problem_of(model).layout
    moved: list[str] = []

    def migrate(path: str, part: object) -> object:
        if whole and isinstance(part, Baranov) and (part.threshold, part.ceiling) == (THRESHOLD, CEILING):
            return replace(part, threshold=None, ceiling=None)
        if not isinstance(part, Fleet | Observation):
            return part
        tables = tables_in(part).values() if isinstance(part, Observation) else ()
        dated = [table["year"].min() for table in tables if len(table) and "year" in table.columns]
        first_year = int(min(dated, default=layout.years[0]))
        changes: dict[str, object] = {}
        for field in fields_of(type(part)):
            if (default := default_of(part, field)) is not None:
                before = len(moved)
                value = _first_blocks_from(
                    getattr(part, field), first_year, default, f"{path}.{field}", layout.fleets, moved
                )
                changes |= {field: value} if len(moved) > before else {}
        return with_fields(part, **changes) if changes else part

    model = transform(model, migrate)
    note = (
        f"This file has format 1, in which a first block also covered the earlier years, and it still does for "
        f"{', '.join(moved)}. If those years should take the default, set format_version = 2."
    )
    return model, [note] * bool(moved)


def migrated(model: AnyComponent, version: int, whole: bool = True) -> AnyComponent:
    """A model that was stored in an earlier format, in today's terms. `check` gives any warning.

    A saved result holds the `whole` model, its defaults too. A model file holds only what its author chose.
    """
    if version > 1 or not isinstance(model, Model) or not problem_of(model).layout.fleets:
        return model
    current, notes = _from_format_1(model, whole)
    if notes:
        catch: Records = vars(current)["catch"]
        current = with_fields(
            current, catch=Records(catch.columns, catch.source, catch.rows, (*catch.notes, *notes))
        )
    return cast(AnyComponent, current)


def as_digested(data: object, version: int) -> object:
    """A model's plain data as a format `version` first wrote them, so that a digest from then can be matched."""
    if isinstance(data, list):
        return [as_digested(item, version) for item in data]
    if not isinstance(data, dict):
        return data
    if version == 1 and data.get("type") == "baranov" and data["threshold"] is None:
        data = data | {"threshold": THRESHOLD, "ceiling": CEILING}
    kind = REGISTRY.get(str(data.get("type")), Component)
    added = later_options(kind, version)
    defaults = {field.name: encode(field.default) for field in fields(kind) if field.name in added}
    if "year" in data and {"area", "step"} <= set(data):  # Tables had no such columns.
        defaults = dict.fromkeys(("area", "step"), [""] * len(cast(list, data["year"])))
    return {
        key: as_digested(item, version)
        for key, item in data.items()
        if item != defaults.get(key, NotImplemented)
    }

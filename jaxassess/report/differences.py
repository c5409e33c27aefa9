"""What differs between two models: their settings, parameters and tables."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model import Model
from ..storage import encode
from ..tables import Records

_MOST_SHOWN = 6  # Values of a list.
_NOT_OF_THE_MODEL = ("title", "description")


class Difference(NamedTuple):
    path: str
    before: str
    after: str


def _span(years: list[float]) -> str:
    first, last = min(years), max(years)
    return f"{first:.0f}" if first == last else f"{first:.0f}-{last:.0f}"


def _in_words(value: object) -> str:
    """Of the plain data that stand for a part of a model."""
    if isinstance(value, Records):
        return f"a table of {len(value)} rows"
    if isinstance(value, dict) and "type" not in value and "start" in value:
        prior = f", with the prior {_in_words(value['prior'])}" if "prior" in value else ""
        return f"estimated{' as random' * bool(value.get('random'))}{prior}"
    if isinstance(value, dict):
        if "type" in value:
            given = {
                key: each for key, each in value.items() if isinstance(each, float | dict) and each != {}
            }
        else:
            given = value
        parts = [f"{key}{' ' if 'type' in value else ': '}{_in_words(each)}" for key, each in given.items()]
        listed = ", ".join(parts[:_MOST_SHOWN]) + ", ..." * (len(parts) > _MOST_SHOWN)
        return f"{value['type']}{f' ({listed})' * bool(listed)}" if "type" in value else listed or "none"
    if isinstance(value, list):
        if len(value) <= _MOST_SHOWN:
            return ", ".join(map(_in_words, value)) or "none"
        return (
            f"{len(value)} values: {_in_words(value[0])}, {_in_words(value[1])}, ..., {_in_words(value[-1])}"
        )
    return "none" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def _rows(table: Records, columns: list[str]) -> Counter[tuple[object, ...]]:
    """In no order. A blank cell is None, since NaN equals nothing."""
    cells = [
        np.where(table.has(name), table[name].astype(object), np.array(None))
        if name in table.columns
        else [None] * len(table)
        for name in columns
    ]
    return Counter(zip(*cells, strict=True))


def _between_tables(path: str, before: Records, after: Records) -> Iterator[Difference]:
    columns = list(dict.fromkeys([*before.columns, *after.columns]))
    old, new = _rows(before, columns), _rows(after, columns)

    def described(rows: Counter[tuple[object, ...]], others: Counter[tuple[object, ...]]) -> str:
        own = rows - others
        years = [row[columns.index("year")] for row in own] if "year" in columns else []
        known = [float(year) for year in years if isinstance(year, int | float)]
        when = f", in {_span(known)}" if known else ""
        return f"{rows.total()} rows" + f", of which {own.total()} are not in the other{when}" * bool(own)

    if old != new:
        yield Difference(path, described(old, new), described(new, old))


def _between(path: str, before: object, after: object) -> Iterator[Difference]:
    if isinstance(before, Records) and isinstance(after, Records):
        yield from _between_tables(path, before, after)
    elif isinstance(before, dict) and isinstance(after, dict) and before.get("type") == after.get("type"):
        for key in dict.fromkeys([*before, *after]):
            is_derived = key == "labels" and "start" in before
            if not is_derived and (path or key not in _NOT_OF_THE_MODEL):
                yield from _between(f"{path}.{key}".lstrip("."), before.get(key), after.get(key))
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        found = [
            each
            for index, pair in enumerate(zip(before, after, strict=True))
            for each in _between(f"{path}[{index}]", *pair)
        ]
        if len(found) > _MOST_SHOWN and not isinstance(before[0], dict):
            first = found[0]
            found = [first._replace(path=f"{first.path}, and {len(found) - 1} more of its values")]
        yield from found
    elif before != after and (before == before or after == after):
        yield Difference(path or "type", _in_words(before), _in_words(after))


def differences(before: Model, after: Model) -> list[Difference]:
    """By the paths that `Model.set` takes. The order of a table's rows is no difference."""
    try:
        return list(_between("", *(encode(model, lambda table, _: table) for model in (before, after))))
    except InputError as error:
        return [Difference(f"not known, since {error}", "", "")]

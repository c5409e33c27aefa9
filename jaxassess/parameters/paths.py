"""Addressing the parts of a component tree by dotted path."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

from ..errors import Findings, InputError, unknown
from .component import Component, Field, fields_of
from .estimate import Estimate
from .read_only import like

# The key of a copy of the first block, by which a migrated file keeps its meaning. It is year zero, spelt as no
# user would spell a year, an area or a fleet.
EARLIER_YEARS = "0000"


def children(node: object) -> dict[str, object]:
    if isinstance(node, Component):
        return {name: getattr(node, name) for name in fields_of(type(node))}
    if isinstance(node, Mapping):
        return dict(node)
    if isinstance(node, tuple | list) and any(map(_is_part, node)):
        return {str(index): item for index, item in enumerate(node)}
    return {}


def _is_part(item: object) -> bool:
    """Whether an item of a sequence has a path of its own. Plain settings, such as years, have none."""
    if isinstance(item, int | float | str):
        return False
    return isinstance(item, Component | Estimate) or hasattr(item, "shape") or bool(children(item))


def _rebuild(node: object, changes: dict[str, object]) -> object:
    if isinstance(node, Component):
        return node._replace(**changes)
    removed = [key for key, item in changes.items() if item is None]
    merged = {key: item for key, item in (children(node) | changes).items() if key not in removed}
    return OrderedDict(merged) if isinstance(node, Mapping) else like(cast(list, node), merged.values())


def _join(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


def leaves(node: object, path: str = "", field: Field = Field()) -> Iterator[tuple[str, object, Field]]:
    """Every part of a tree, parents first, with its path and the field that holds it."""
    yield path, node, field
    for key, child in children(node).items():
        own = fields_of(type(node))[key] if isinstance(node, Component) else field
        yield from leaves(child, _join(path, key), own)


def lookup(root: object, path: str) -> Any:
    """The part at a dotted path."""
    parts = {name: node for name, node, _ in leaves(root)}
    if path not in parts:
        raise InputError(unknown("parameter", path, filter(None, parts)))
    return parts[path]


def transform(node: object, function: Callable[[str, object], object], path: str = "") -> Any:
    """Rebuild a tree from the leaves up through `function(path, part)`, checking each changed component."""
    old = children(node)
    new = {key: transform(child, function, _join(path, key)) for key, child in old.items()}
    changes = {key: child for key, child in new.items() if child is not old[key]}
    return function(path, _rebuild(node, changes) if changes else node)


def _same(one: object, other: object) -> bool:
    """Whether two blocks hold the same numbers, or the same parameters."""
    if isinstance(one, Estimate) and isinstance(other, Estimate):
        return one.name is not None and one.name == other.name
    if (parts := children(one)) and parts.keys() == (others := children(other)).keys():
        return all(_same(parts[key], others[key]) for key in parts)
    return isinstance(one, float) and isinstance(other, float) and one == other


def _following_first_block(
    old: Mapping[str, object], new: Mapping[str, object], path: str
) -> Mapping[str, object]:
    """Changed blocks, in which a copy of the first block for the earlier years is still one.

    With {"0000": 0.1, "2010": 0.1}, setting 2010 to 0.3 sets both. Setting "0000" itself ends the tie.
    """
    if EARLIER_YEARS not in old or new.get(EARLIER_YEARS) is not old[EARLIER_YEARS]:
        return new
    old_years, new_years = (
        sorted(filter(str.isdigit, each.keys() - {EARLIER_YEARS}), key=int) for each in (old, new)
    )
    if not (old_years and new_years and _same(old[EARLIER_YEARS], old[old_years[0]])):
        return new
    first = new_years[0]
    if new[first] is old[old_years[0]]:
        return new
    block = named_by_path(new[first], _join(path, first))
    return OrderedDict({**new, first: block, EARLIER_YEARS: block})


def named_by_path(value: object, path: str) -> object:
    """A value whose estimates are named by their paths, so that a copy of it elsewhere is the same parameter."""
    return transform(
        value,
        lambda own, part: part._replace(name=part.name or own) if isinstance(part, Estimate) else part,
        path,
    )


def change(node: object, changes: Mapping[str, object], path: str = "", aliases: Sequence[str] = ()) -> Any:
    """A tree with the parts at some paths replaced. None removes an entry; `aliases` only serve as hints."""
    old = children(node)
    direct: dict[str, object] = {}
    nested: dict[str, dict[str, object]] = {}
    findings = Findings()
    for address, value in changes.items():
        # A key may itself hold a dot, as a Casal2 label can.
        key = next((key for key in old if f"{address}.".startswith(f"{key}.")), None)
        if key is None and isinstance(node, Mapping) and "." not in address and value is not None:
            key = address
        if key is None:
            known = [name for name, _, _ in leaves(node, path) if name != path]
            findings.error(unknown("parameter", _join(path, address), [*known, *aliases]))
        elif str(key) == address:
            direct[key] = value
        else:
            nested.setdefault(key, {})[address[len(str(key)) + 1 :]] = value
    for key, inner in nested.items():
        with findings.collecting():
            direct[key] = change(direct.get(key, old[key]), inner, _join(path, key))
    findings.raise_problems()
    with findings.collecting(path):
        node = _rebuild(node, direct)
    findings.raise_problems()
    return _following_first_block(old, node, path) if isinstance(node, Mapping) else node

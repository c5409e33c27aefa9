"""Plain data laid out as TOML the way a person would: an estimate or a small component on one line."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

_WIDTH = 120
_MOST_AT_THE_TOP = 2  # Lines of a table that has no heading of its own.


def _key(name: str) -> str:
    import tomli_w

    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: object) -> str:
    import tomli_w

    if isinstance(value, Mapping):
        entries = ", ".join(f"{_key(name)} = {_inline(item)}" for name, item in value.items())
        return f"{{ {entries} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"a": value}).removeprefix("a = ").removesuffix("\n")


def _lines(key: str, value: object) -> list[str]:
    """`key = value` if that fits, and otherwise dotted keys or a list over several lines."""
    line = f"{key} = {_inline(value)}"
    if isinstance(value, Mapping) and value:
        # An estimate, or a curve of fixed numbers, reads best whole even if it is long.
        is_whole = "start" in value or not any(isinstance(each, Mapping | list) for each in value.values())
        fits = len(line) <= _WIDTH * (1 + is_whole)
        only_leads_on = len(value) == 1 and isinstance(next(iter(value.values())), Mapping)
        return [line] if fits and not only_leads_on else _entries(value, f"{key}.")
    if len(line) <= _WIDTH or not isinstance(value, list):
        return [line]
    rows = [f"{_inline(item)}," for item in value]
    if all(isinstance(item, int | float) for item in value):
        rows = textwrap.wrap(" ".join(rows), _WIDTH - 4, break_on_hyphens=False)
    return [f"{key} = [", *(f"    {row}" for row in rows), "]"]


def _entries(table: Mapping[str, object], prefix: str = "") -> list[str]:
    return [line for name, value in table.items() for line in _lines(prefix + _key(name), value)]


def _sections(heading: str, table: Mapping[str, object]) -> Iterator[str]:
    """Named parts, such as fleets, have a heading each or none has, since their order must be kept."""
    parts = {name: each for name, each in table.items() if isinstance(each, Mapping) and "start" not in each}
    if len(parts) == len(table) and len(_entries(table)) > len(table):
        for name, part in parts.items():
            yield "\n".join([f"[{heading}.{_key(name)}]", *_entries(part)])
    else:
        yield "\n".join([f"[{heading}]", *_entries(table)])


def toml_text(data: Mapping[str, object], last: Sequence[str] = ()) -> str:
    """The tables named in `last` end the file, in that order."""
    top: list[str] = []
    sections: list[str] = []
    for name in sorted(data, key=lambda name: last.index(name) if name in last else -1):
        lines = _lines(_key(name), value := data[name])
        if isinstance(value, Mapping) and (len(lines) > _MOST_AT_THE_TOP or name in last):
            sections += _sections(_key(name), value)
        else:
            top += lines
    return "\n\n".join(["\n".join(top), *sections]) + "\n"

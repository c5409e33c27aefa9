"""Which of a schema's columns a heading names, and in what unit."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..errors import require, unknown
from .schema import Schema


class Unit(NamedTuple):
    """`size` is in grams, in millimetres, or as a share."""

    measures: str
    size: float


UNITS = {
    **dict.fromkeys(("t", "mt", "tonne", "tonnes", "metric tons"), Unit("weight", 1e6)),
    **dict.fromkeys(("kg", "kgs", "kilos", "kilograms"), Unit("weight", 1e3)),
    **dict.fromkeys(("g", "grams"), Unit("weight", 1)),
    **dict.fromkeys(
        (
            "kt",
            "000 t",
            "000t",
            "1000 t",
            "1000t",
            "000 tonnes",
            "1000 tonnes",
            "thousand tonnes",
            "thousands of tonnes",
        ),
        Unit("weight", 1e9),
    ),
    **dict.fromkeys(("lb", "lbs", "pounds"), Unit("weight", 453.59237)),
    "mm": Unit("length", 1),
    "cm": Unit("length", 10),
    "m": Unit("length", 1000),
    **dict.fromkeys(("%", "pct", "percent"), Unit("share", 0.01)),
}
_QUALIFIER = re.compile(
    r"^['\u2019]|,? +((live|green|whole|round) weight|(total|fork) length|[TF]L)$", re.IGNORECASE
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in )?['\u2019]?([^()\[\]]*?)\s*[)\]]")
_SUFFIXED = re.compile(
    r"(.*?)[\s_.]+(?:in )?(t|tonnes|kg|g|kt|lbs?|mm|cm|pct|percent)\.?|(.*?)\s*(%)", re.IGNORECASE
)


def plain_name(text: object) -> str:
    """A header without case, punctuation or spacing: `Catch (t)` is `catch_t`."""
    return re.sub(r"[\W_]+", "_", str(text).casefold()).strip("_")


def _unit(text: str) -> str | None:
    """A capital G or M is more likely a gear or a sex."""
    word = _QUALIFIER.sub("", text).casefold()
    return word if word in UNITS and text not in ("G", "M") else None


def split_unit(text: str) -> tuple[str, str | None]:
    """A heading without its unit, and that unit: `Trawl (kg)` is `Trawl` in `kg`."""
    if (found := _BRACKETED.fullmatch(text)) and (unit := _unit(found[2])):
        return found[1], unit
    if unit := _unit(text):
        return "", unit
    if (found := _SUFFIXED.fullmatch(text)) and (unit := _unit(found[2] or found[4])):
        return found[1] or found[3] or "", unit
    return text, None


def conversion(unit: str | None, name: str) -> float | None:
    """What turns values in a unit into those of one of our columns; None if it measures something else."""
    given, wanted = UNITS.get(unit or ""), own_unit(name)
    return given.size / wanted.size if given and wanted and given.measures == wanted.measures else None


def own_unit(name: str) -> Unit | None:
    """The unit that one of our columns is in."""
    return Unit("share", 1) if name in ("cv", "proportion") else UNITS.get(split_unit(name)[1] or "")


class Headings:
    """The headings that a schema's columns go by, with the user's own names in `renamed`."""

    def __init__(self, schema: Schema, renamed: Mapping[str, str]) -> None:
        self.schema = schema
        names = [column.name for column in schema.columns]
        self.exact = {plain_name(alias): column.name for column in schema.columns for alias in column.aliases}
        self.exact |= {plain_name(name): name for name in names}
        for ours, theirs in renamed.items():
            require(ours in names, unknown("column", ours, names))
            self.exact = {key: name for key, name in self.exact.items() if name != ours}
            self.exact[plain_name(theirs)] = ours
        unnamed = [column for column in schema.columns if column.name not in renamed]
        self.fallbacks = {name: column.name for column in unnamed for name in column.fallbacks}
        self.stems = {
            plain_name(split_unit(name)[0]): column.name
            for column in unnamed
            for name in (column.name, *column.aliases, *column.fallbacks)
        }

    def surely(self, heading: str) -> str | None:
        return self.exact.get(plain_name(heading))

    def perhaps(self, heading: str) -> str | None:
        """The column that a heading names, also in another unit or by a looser name."""
        if ours := self.surely(heading) or self.fallbacks.get(plain_name(heading)):
            return ours
        stem, unit = split_unit(heading)
        if unit is None:  # A remark in brackets, as in "Age (years)".
            found = re.fullmatch(r"(.+?)\s*\((?:years?|yrs?|no\.?|n|numbers?)\)", heading, re.IGNORECASE)
            return self.surely(found[1]) if found else None
        ours = self.stems.get(plain_name(stem))
        return ours if ours and conversion(unit, ours) else None

    def is_numeric(self, heading: str) -> bool:
        ours = self.perhaps(heading)
        return ours is not None and not self.schema.column(ours).is_text

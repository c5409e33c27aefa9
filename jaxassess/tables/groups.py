"""Bins that are written as groups, such as 20-29, [20,30), <30 and 15+.

A group is kept as its lower edge, with its upper edge in a column of its own.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

UPPER = {"age": "age_upper", "length_cm": "length_upper_cm", "release_length_cm": "release_length_upper_cm"}
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_FORMS = {
    "plus": rf"{_NUMBER} ?(?:\+|_?plus|and over|or more)|(?:>=|\u2265) ?{_NUMBER}",
    "above": rf"> ?{_NUMBER}",
    "below": rf"< ?{_NUMBER}",
    "up to": rf"(?:<=|\u2264) ?{_NUMBER}",
    "range": rf"{_NUMBER} ?(?:[-\u2013\u2014]|to) ?{_NUMBER}",
    "from": r"\[ ?(\d+\.?\d*) ?[,;] ?(\d+\.?\d*|inf) ?(?:[)\[]|(?<=inf)\])",
    "within": r"\[ ?(\d+\.?\d*) ?[,;] ?(\d+\.?\d*) ?\]",
    "after": r"[(\]] ?(\d+\.?\d*) ?[,;] ?(\d+\.?\d*|inf) ?[\])]",
}


class Group(NamedTuple):
    """`inclusive` says that `upper` may be the last value within the group, as in 20-29."""

    lower: float
    upper: float
    inclusive: bool = False
    after: bool = False  # `lower` may be the last value before the group, as in >39.


def _group(text: str, by_age: bool) -> Group | None:
    text = re.sub(r" ?(cm|years?|yrs?)\b", "", text.casefold())
    for form, pattern in _FORMS.items():
        if found := re.fullmatch(pattern, text):
            numbers = [float(each.replace(",", ".")) for each in found.groups() if each]
            first, last = numbers[0], numbers[-1]
            group = {
                "plus": Group(first, np.inf),
                "above": Group(first + by_age, np.inf, after=not by_age),
                "below": Group(0, last),
                "up to": Group(0, last, True),
                "range": Group(first, last, True),
                "from": Group(first, last),
                "within": Group(first, last, True),
                "after": Group(first + by_age, last + by_age),
            }[form]
            return group if group.lower < group.upper + (by_age and group.inclusive) else None
    return None


def parse_groups(texts: Iterable[str], by_age: bool) -> dict[str, tuple[float, float]]:
    """The lower and upper edge of each text that is a group.

    Whether 20-29 ends at 29 or at 30 is told by where the next bins start.
    """
    distinct = set(texts)
    groups = {text: group for text in distinct if (group := _group(text, by_age))}
    if by_age and len(groups) == len(distinct) and all(group.upper == np.inf for group in groups.values()):
        # Ages written 0+, 1+, 2+ are single ages, up to the last.
        oldest = max((group.lower for group in groups.values()), default=0)
        return {
            text: (group.lower, np.inf if group.lower == oldest else group.lower + 1)
            for text, group in groups.items()
        }
    starts = np.array(
        [group.lower for group in groups.values() if not group.after]
        + [float(each) for each in distinct if each.isdecimal()]
    )
    gaps = [
        (starts - group.upper)[(starts >= group.upper) & (starts <= group.upper + 1) & (starts > group.lower)]
        for group in groups.values()
        if group.inclusive
    ]
    shown = [gap.min() for gap in gaps if len(gap)]

    def upper(group: Group) -> float:
        if not group.inclusive:
            return group.upper
        usual = 1.0 if by_age or group.upper % 5 == 4 else -group.upper % 1
        return round(group.upper + (min(shown) if shown else usual), 9)

    ends = {group.upper: upper(group) for group in groups.values() if group.inclusive}
    return {
        text: (ends.get(group.lower, group.lower) if group.after else group.lower, upper(group))
        for text, group in groups.items()
    }

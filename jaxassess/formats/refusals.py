"""How every foreign format says what it cannot translate. An import lists all its refusals in one error."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError

_LINE = ", line "


def place_of(file: str, line: int) -> str:
    return f"{file}{_LINE}{line}"


def file_and_line(place: str) -> tuple[str, int]:
    file, _, line = place.rpartition(_LINE)
    return file, int(line)


def refusal(place: str, part: object, why: str) -> str:
    """`part` is the block or section at `place`, and `why` gives the cause and the remedy."""
    return f"{place}: {part}: {why}"


@contextmanager
def refused_at(place: str, part: object) -> Iterator[None]:
    """Native components know nothing of files, so the mistakes that they find in the block get this place."""
    try:
        yield
    except InputError as error:
        placed = (each if _LINE in each else refusal(place, part, each) for each in error.problems)
        raise InputError(*placed) from None

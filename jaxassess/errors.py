"""The error raised for bad input, and a collector that reports every mistake at once."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
_MOST_SHOWN, _MOST_ROWS = 40, 200
_FURTHER_ROWS = re.compile(r"and ([\d,]+) more rows like row")


class InputError(ValueError):
    """A mistake in a model, table or argument. `problems` holds one message for each mistake."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(dict.fromkeys(problems))

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        lines = [f"- {problem}" for problem in self.problems[:_MOST_SHOWN]]
        counts = [
            int(found[1].replace(",", "")) if (found := _FURTHER_ROWS.search(problem)) else 1
            for problem in self.problems
        ]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {sum(counts[_MOST_SHOWN:]):,} more")
        return "\n".join([f"{sum(counts):,} problems:", *lines])


class Findings:
    """Mistakes, which stop the work, and notes, which reach the user as warnings."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self.notes: list[str] = []

    def error(self, message: str) -> None:
        self.problems.append(message)

    def each_row(self, source: str, rows: Sequence[T], message: Callable[[T], str]) -> None:
        """A mistake for each of a table's rows. Beyond the first few hundred they are only counted."""
        self.problems += map(message, rows[:_MOST_ROWS])
        if len(rows) > _MOST_ROWS:
            last = self.problems[-1].removeprefix(f"{source}, ")
            self.error(f"{source}: and {len(rows) - _MOST_ROWS:,} more rows like {last}")

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    @contextmanager
    def collecting(self, place: str = "") -> Iterator[None]:
        """Record an `InputError` from the block, prefixed with `place`, and carry on."""
        try:
            yield
        except InputError as error:
            self.problems += [f"{place}: {problem}" if place else problem for problem in error.problems]

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*self.problems)


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """A message for a name that does not exist, with the nearest one that does."""
    options = {str(option).casefold(): str(option) for option in known}
    text = str(name).casefold()
    nearest = difflib.get_close_matches(text, options, n=1, cutoff=0.6)
    nearest = nearest or [option for option in options if option.endswith("." + text)]
    listed = ", ".join(list(options.values())[:15]) + (", ..." if len(options) > 15 else "")
    if nearest:
        return f"unknown {kind} '{name}'. Did you mean '{options[nearest[0]]}'?"
    return f"unknown {kind} '{name}'. " + (f"Use one of: {listed}." if options else "The model has none.")


def require(condition: object, message: str) -> None:
    """Raise an `InputError` unless `condition` holds."""
    if not condition:
        raise InputError(message)

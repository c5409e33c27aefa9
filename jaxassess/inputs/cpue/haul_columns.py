"""The columns of a table of hauls that a CPUE formula uses: their names, and slips in their cells."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from ...errors import Findings, require
from ...tables import Records, with_numbers
from ...tables.cells import is_broken, is_number
from ...tables.columns import code_warning, merged_cells, stray_text
from ...tables.numbers import numbers_of_labels
from ...tables.records import Reading
from .formulas import identifiers, parse

_MOST_LABELS = 12  # A column with more distinct numbers than this is a covariate.
_MOST_CODES = 60  # The same for whole numbers, which may be months or vessels.


def _holds_text(cells: np.ndarray) -> bool:
    return cells.dtype.kind == "U"


def _as_level(cell: str | float) -> str:
    if isinstance(cell, str):
        return cell
    return f"{cell + 0:.0f}" if cell % 1 == 0 else f"{cell:.12g}"


def _numbers_of(table: Records, heading: str) -> dict[str | float, float | None]:
    """The number that each distinct cell of a column stands for, or None."""
    if _holds_text(table[heading]):
        return dict(numbers_of_labels(table, heading).items())
    return {cell: cell for cell in np.unique(table[heading]).tolist()}


def _levels_like(
    cells: Mapping[str | float, float | None], levels: Mapping[str, float | None]
) -> dict[str | float, list[str]]:
    """For each cell, the level that it names in any letter case; or else those with its number; or else itself.

    Both arguments give the number that a cell or level stands for.
    """
    by_name = {level.casefold(): level for level in levels}
    by_number: dict[float | None, list[str]] = {}
    for level, number in levels.items():
        by_number.setdefault(number, []).append(level)

    def like(cell: str | float, number: float | None) -> list[str]:
        if isinstance(cell, str) and cell.casefold() in by_name:
            return [by_name[cell.casefold()]]
        # As labels, 01 and 1 are one vessel, but 5.10 and 5.1 are two areas.
        if number is None or (isinstance(cell, str) and number % 1):
            return [_as_level(cell)]
        return by_number.get(number, [_as_level(cell)])

    return {cell: like(cell, number) for cell, number in cells.items()}


def _heading(table: Records, name: str) -> str:
    """The column that goes by this name in a formula, in any letter case."""
    headings = {own: heading for heading, own in identifiers(table.columns).items()}
    heading = headings.get(name) or {own.casefold(): each for own, each in headings.items()}.get(
        name.casefold()
    )
    require(heading, f"{table.source} has no column '{name}'.")
    return str(heading)


class HaulColumns:
    """A column has a *heading* in the table, such as `Soak time`, and a *name* in the formula, `Soak_time`."""

    def __init__(self, hauls: Records, formula: str, factors: Sequence[str], density: Sequence[str]) -> None:
        self.hauls, self._names = hauls, identifiers(hauls.columns)
        findings = Findings()
        with findings.collecting("formula"):
            self.formula = parse(formula, self._names)
        findings.raise_problems()
        self.density = [self._name(heading) for heading in density]
        self.categories = [*map(self._name, factors), *self.density]
        used = (self.formula.response, *self.formula.columns, *self.categories)
        self.headings = {name: _heading(hauls, name) for name in used}
        self.cpue_heading = self.headings[self.formula.response]
        numeric = {self.formula.response, *self.formula.arithmetic_columns} - set(self.categories)
        self.hauls = with_numbers(hauls, [self.headings[name] for name in numeric])

    def _name(self, heading: str) -> str:
        in_any_case = {each.casefold(): name for each, name in self._names.items()}
        name = self._names.get(heading) or in_any_case.get(heading.casefold())
        require(name, f"{self.hauls.source} has no column '{heading}'.")
        return str(name)

    def frame(self, table: Records, wanted: Sequence[str]) -> pd.DataFrame:
        """The `wanted` columns of the hauls, or of a table like them, by name. Categories are text."""
        findings, frame = Findings(), pd.DataFrame(index=range(len(table)))
        names = dict.fromkeys(["year", *wanted])
        for name in names:
            heading = _heading(table, name)
            table.reject(
                findings,
                ~table.has(heading),
                f"{heading} is missing. Fill it in, delete the row, or set drop_incomplete on the table.",
            )
        findings.raise_problems()
        is_own = table is self.hauls
        for name in names:
            frame[name] = table[_heading(table, name)] if is_own else self._as_in_hauls(table, name, findings)
            if name in ("year", *self.categories):
                frame[name] = frame[name].map(_as_level)
        findings.raise_problems()
        return frame

    def _as_in_hauls(self, table: Records, name: str, findings: Findings) -> list[object]:
        """Another table's column, typed and spelt as the hauls have it. Otherwise 1 and "01" would be two levels."""
        heading, own_heading = _heading(table, name), _heading(self.hauls, name)
        cells, numbers = table[heading].tolist(), _numbers_of(table, heading)
        if not _holds_text(self.hauls[own_heading]):
            table.reject(
                findings,
                [numbers[cell] is None and not self._is_called_a_category(name) for cell in cells],
                lambda row: (
                    f"{heading} '{cells[row]}' is text, but {self.hauls.source} has numbers there. Correct it."
                ),
            )
            typed = [cell if numbers[cell] is None else numbers[cell] for cell in cells]
            if self._is_called_a_category(name) and (
                merged := merged_cells(list(map(str, cells)), np.array(typed, dtype=object))
            ):
                findings.error(
                    f"{table.source}: '{merged[0]}' and '{merged[1]}' would be one level of {heading}. Spell them "
                    f"alike; or if they differ, list {own_heading} in the `labels` of {self.hauls.source}."
                )
            return typed
        matches = _levels_like(numbers, numbers_of_labels(self.hauls, own_heading))
        table.reject(
            findings,
            [len(matches[cell]) > 1 for cell in cells],
            lambda row: (
                f"{heading} {cells[row]} could be {' or '.join(matches[cells[row]])}. "
                f"Spell it as {self.hauls.source} does, and list {heading} in this table's `labels`."
            ),
        )
        return [matches[cell][0] for cell in cells]

    def refuse_stray_text(self) -> None:
        """One cell such as "?" would make a factor of a covariate, with a level for each of its values."""
        findings = Findings()
        for name, heading in self.headings.items():
            if _holds_text(self.hauls[heading]):
                self._reject_text(name, heading, findings)
                if name in self.formula.arithmetic_columns and (doubt := self._doubt_about_numbers(heading)):
                    findings.error(doubt)
        findings.raise_problems()
        require(
            not _holds_text(self.hauls[self.cpue_heading]) and self.formula.response not in self.categories,
            f"{self.hauls.source}: {self.formula.response} must hold only numbers.",
        )

    def _reject_text(self, name: str, heading: str, findings: Findings) -> None:
        cells = self.hauls[heading]
        broken = np.isin(cells, [label for label in np.unique(cells).tolist() if is_broken(label)])
        self.hauls.reject(
            findings,
            broken,
            f"{heading} is a spreadsheet's error, or a formula that was saved without its value. "
            "Open the file in a spreadsheet, mend it and save it again.",
        )
        stray = stray_text(cells)
        if name == self.formula.response:
            cause = "is not a number. Correct it, or make it blank."
        elif self._is_called_a_category(name) or (
            # Labels such as 1, 2, 3 and 4a are a factor, unless the text is plainly no label.
            len(np.unique(cells[~stray])) <= _MOST_LABELS and all(map(str.isalnum, cells[stray]))
        ):
            return
        else:
            cause = (
                "is text among numbers. Correct it or make it blank; "
                f"or if {heading} is a category, list it in `factors`."
            )
        self.hauls.reject(findings, stray & ~broken, lambda row: f"{heading} '{cells[row]}' {cause}")

    def _is_called_a_category(self, name: str) -> bool:
        return name in (*self.categories, *self.formula.factor_columns, *chain(*self.formula.groups))

    def note_slips(self, findings: Findings) -> None:
        """Warn of numbers that may be categories or codes, and of text that may be meant for numbers."""
        for name, heading in self.headings.items():
            cells = self.hauls[heading]
            if name == "year":
                continue
            merged, was_text, _ = self.hauls.readings.get(heading, Reading())
            if merged and (_holds_text(cells) or self._is_called_a_category(name)):
                remedy = "rename one" if _holds_text(cells) else f"list {heading} in the table's `labels`"
                findings.note(
                    f"{self.hauls.source}: '{merged[0]}' and '{merged[1]}' are one level of {heading}. "
                    f"If they differ, {remedy}."
                )
            if not _holds_text(cells):
                is_covariate = name in self.formula.term_columns and not self._is_called_a_category(name)
                distinct = len(np.unique(cells))
                most = _MOST_CODES if (cells % 1 == 0).all() else _MOST_LABELS
                if is_covariate and distinct > 2 and (was_text or distinct <= most):
                    findings.note(
                        f"'{name}' is fitted as a number. If it is a category, list it in `factors`."
                    )
                if note := code_warning(cells, heading):
                    findings.note(f"{self.hauls.source}: {note}")
            elif (stray := stray_text(cells)).any() and name not in self.categories:
                findings.note(
                    f"{self.hauls.place(int(stray.argmax()))}: {heading} '{cells[stray][0]}' is text among numbers, "
                    f"so {heading} is fitted as a category. Correct it, or list the column in `factors`."
                )
            elif not self._is_called_a_category(name) and (doubt := self._doubt_about_numbers(heading)):
                findings.note(f"{doubt} It is fitted as a category; if it is one, list it in `factors`.")

    def _doubt_about_numbers(self, heading: str) -> str | None:
        """Why a column that looks like numbers was kept as text, if it was."""
        numbers = numbers_of_labels(self.hauls, heading)
        doubtful = [label for label, number in numbers.items() if label and number is None]
        if not doubtful or not all(is_number(label, ".") for label in doubtful):
            return None
        return (
            f"{self.hauls.source}: {heading} '{doubtful[0]}' could hold a decimal mark or a thousands separator. "
            "Save the file comma-separated, with decimal points and no separators."
        )

"""SAM's model.cfg. Each of its keys is read, has no effect, or is refused."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from ...errors import Findings, InputError, require
from ..refusals import place_of, refusal
from .defaults import default_configuration
from .folder import StockFiles, text_of

# Keys that must be off, with the value that says so and the remedy.
_OFF = {
    "obsLikelihoodFlag": ("LN", "only lognormal observations are supported"),
    **dict.fromkeys(
        ("fracMixF", "fracMixN", "fracMixObs"), ("0", "mixtures with Student's t are not supported")
    ),
    **dict.fromkeys(
        ("stockWeightModel", "catchWeightModel", "matureModel", "mortalityModel"),
        ("0", "biology as a process is not supported"),
    ),
}
# These matter only with an option that is refused.
_NO_EFFECT = (
    "fixVarToWeight",
    "hockeyStickCurve",
    "keyStockWeightMean",
    "keyStockWeightObsVar",
    "keyCatchWeightMean",
    "keyCatchWeightObsVar",
    "keyMatureMean",
    "keyMortalityMean",
    "keyMortalityObsVar",
)
_LATER = ("keyBiomassTreat", "predVarObsLink", "logNMeanAssumption", "initState")  # Older files lack these.
_LISTS = ("keyScaledYears", "keyParScaledYA", "constRecBreaks", "keyXtraSd")  # By default they are empty.


@dataclass
class _Entry:
    place: str
    rows: list[list[str]] = field(default_factory=list)


def _entries(text: str, name: str, findings: Findings) -> dict[str, _Entry]:
    entries: dict[str, _Entry] = {}
    latest = None
    for number, line in enumerate(text.split("\n"), 1):
        fields, place = [each.strip("\"'") for each in line.partition("#")[0].split()], place_of(name, number)
        if fields and fields[0].startswith("$"):
            key, fields = fields[0][1:], fields[1:]
            if key in entries:
                findings.error(refusal(place, key, "is given twice. Remove one."))
            latest = entries[key] = _Entry(place)
        if fields and latest is None:
            raise InputError(
                f"{place}: is not in the form that SAM's saveConf writes, with a $ before each key."
            )
        if fields and latest:
            latest.rows.append(fields)
    require(entries, f"{name}: has no entries. Remove it to use SAM's defaults.")
    return entries


class Configuration:
    """A key that the file lacks has SAM's default. In numbers, NA is -1."""

    def __init__(self, files: StockFiles, findings: Findings) -> None:
        path, self.fleets = files.configuration, len(files.fleets)
        self._entries = _entries(text_of(path), path.name, findings) if path else {}
        self._entries = {key: each for key, each in self._entries.items() if each.rows or key not in _LATER}
        self._unread = set(self._entries) - {"minAge", "maxAge"}
        self._add({"minAge": np.array([[files.ages[0]]]), "maxAge": np.array([[files.ages[-1]]])})
        self.ages = range(self.vector("minAge", 1)[0], self.vector("maxAge", 1)[0] + 1)
        if not 0 <= self.ages.start <= files.ages[0] or not files.ages[-1] < self.ages.stop <= 200:
            self.refuse(
                "maxAge", f"the data have ages {files.ages[0]}-{files.ages[-1]}. Make minAge and maxAge so."
            )
        defaults = default_configuration(files, self.ages)
        if not path:
            first, last = defaults["fbarRange"][0]
            findings.note(
                f"There is no model.cfg, so SAM's defaults are used. Fbar is of ages {first}-{last}."
            )
        elif lacking := [key for key in defaults if key not in (*self._entries, *_LATER)]:
            findings.note(f"{path.name} lacks {', '.join(lacking)}, so SAM's defaults for them are used.")
        self._add(defaults | dict.fromkeys(_LISTS, np.zeros((0, 0))))
        for key in self._unread - {*defaults, *_LISTS, *_NO_EFFECT}:
            given = {re.sub(r"^0\.0*$", "0", text) for text in self.words(key)}
            off, why = _OFF.get(key, ("", "this key is not supported"))
            if given - {off}:
                remedy = f"Make it {off}." if off else "Remove it, if it is not in use."
                findings.error(refusal(self._entries[key].place, key, f"{why}. {remedy}"))

    def _add(self, defaults: dict[str, np.ndarray]) -> None:
        for key, rows in defaults.items():
            self._entries.setdefault(key, _Entry("SAM's default", rows.astype(str).tolist()))

    def place(self, key: str) -> str:
        return self._entries[key].place

    def refuse(self, key: str, why: str) -> NoReturn:
        raise InputError(refusal(self.place(key), key, why))

    def words(self, key: str, *counts: int) -> list[str]:
        """With one of these numbers of values, if any are given."""
        words = [text for row in self._entries[key].rows for text in row]
        if counts and len(words) not in counts:
            self.refuse(key, f"has {len(words)} values, where the data need {counts[0]}. Correct it.")
        return words

    def reals(self, key: str, *counts: int) -> np.ndarray:
        words = ["-1" if text == "NA" else text for text in self.words(key, *counts)]
        for text in words:
            if not re.fullmatch(r"[-+]?\d{1,9}(\.\d*)?", text):
                self.refuse(key, f"'{text}' is not a number. Correct it.")
        return np.array(words, dtype=float)

    def vector(self, key: str, *counts: int) -> list[int]:
        values = self.reals(key, *counts)
        if (values % 1).any():
            self.refuse(key, "must hold whole numbers. Correct it.")
        return values.astype(int).tolist()

    def codes(self, key: str, allowed: Collection[int], *counts: int) -> list[int]:
        codes = self.vector(key, *counts or (1,))
        for code in set(codes) - set(allowed):
            self.refuse(key, f"{code} is not supported. Use one of {', '.join(map(str, allowed))}.")
        return codes

    def matrix(self, key: str, rows: int | None, columns: int) -> np.ndarray:
        """With any number of rows, if `rows` is None."""
        given = self._entries[key].rows
        if rows not in (None, len(given)) or any(len(row) != columns for row in given):
            self.refuse(
                key,
                f"needs {rows or 'its'} rows of {columns} values. Tags and further catch fleets are not supported; "
                "otherwise check it against the ages and the surveys.",
            )
        return np.array(self.vector(key), dtype=int).reshape(len(given), columns)

    def by_age(self, key: str, fleet: int) -> dict[int, int]:
        """A fleet's row of a matrix."""
        return dict(
            zip(self.ages, self.matrix(key, self.fleets, len(self.ages))[fleet].tolist(), strict=True)
        )

"""A stock's Lowestoft files, and SAM's configuration beside them."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import Findings, require
from ...tables.lowestoft import LowestoftTable, read_lowestoft
from ...tables.text import decode_text, read_bytes

# The model's field for each file.
BIOLOGY = {
    "nm": "natural_mortality",
    "mo": "maturity",
    "sw": "stock_weight",
    "pf": "f_before_spawning",
    "pm": "m_before_spawning",
    "cw": "catch_weight",
    "lf": "landed_share",
    "lw": "landed_weight",
    "dw": "discard_weight",
}
_WITHOUT = {
    "pf": "all F comes after spawning",
    "pm": "all M comes after spawning",
    "lf": "all the catch is landed",
    "lw": "landings have the catch's weights",
    "dw": "discards have the catch's weights",
    "survey": "there are no surveys",
}
_CATCH = re.compile(r"(.*)cn([_-]?\d+)?\.dat", re.IGNORECASE)


@dataclass(frozen=True)
class StockFiles:
    """`fleets` are the catch and then the surveys, and `biology` goes by the name of each file."""

    folder: Path
    fleets: list[LowestoftTable]
    biology: dict[str, LowestoftTable]
    configuration: Path | None

    @property
    def years(self) -> range:
        return range(
            min(each.years[0] for each in self.fleets), max(each.years[-1] for each in self.fleets) + 1
        )

    @property
    def ages(self) -> range:
        ages = np.concatenate([each.ages for each in self.fleets if each.ages])
        return range(ages.min(), ages.max() + 1)


def _files_in(folder: Path) -> list[Path]:
    return sorted(each for each in folder.glob("*") if each.is_file() and not each.name.startswith("."))


def _root_of(path: Path) -> Path:
    """The stock's folder. SAM's own projects keep the files in `data`, and the configuration in `conf`."""
    folder = path if path.is_dir() else path.parent
    above = folder.resolve().parent
    return above if folder.resolve().name in ("data", "conf") and (above / "conf").is_dir() else folder


def find_catch_file(path: Path) -> Path | None:
    """That of a folder, or the one that goes with a configuration or another .dat file."""
    if path.is_file() and path.suffix.lower() not in (".cfg", ".dat"):
        return None
    files = _files_in(_root_of(path)) + _files_in(_root_of(path) / "data")
    return next((each for each in files if _CATCH.fullmatch(each.name)), None)


def text_of(path: Path) -> str:
    return decode_text(read_bytes(path), path.name)


def _configuration(path: Path) -> Path | None:
    if path.suffix.lower() == ".cfg":
        return path
    root = _root_of(path)
    found = [each for each in _files_in(root) + _files_in(root / "conf") if each.suffix.lower() == ".cfg"]
    found = [each for each in found if each.name.lower() == "model.cfg"] or found
    require(len(found) < 2, f"{root}: has {', '.join(each.name for each in found)}. Name the one to use.")
    return next(iter(found), None)


def read_folder(path: Path, findings: Findings) -> StockFiles:
    catch = find_catch_file(path)
    assert catch is not None
    files = {each.name.lower(): each for each in _files_in(catch.parent) if each.suffix.lower() == ".dat"}
    catches = [each.name for each in files.values() if _CATCH.fullmatch(each.name)]
    require(
        len(catches) == 1,
        f"{catch.parent}: has the catch files {', '.join(catches)}. Several catch fleets are not supported. "
        "Sum them, or give each stock a folder.",
    )
    prefix = _CATCH.sub(r"\1", catch.name).lower()
    tables: dict[str, list[LowestoftTable]] = {}
    for kind in ("cn", *BIOLOGY, "survey"):
        named = (
            [name for name in files if name.endswith(f"{kind}.dat")] if kind != "cn" else [catch.name.lower()]
        )
        named = [name for name in named if name == f"{prefix}{kind}.dat"] or named
        with findings.collecting():
            require(
                len(named) < 2, f"{catch.parent}: {' and '.join(named)} could each be {kind}.dat. Remove one."
            )
            if named:
                file = files.pop(named[0])
                tables[kind] = read_lowestoft(text_of(file), file.name, kind == "survey")
                findings.notes += [note for table in tables[kind] for note in table.notes]
            else:
                require(
                    kind in _WITHOUT,
                    f"{catch.parent}: has no {prefix}{kind}.dat, for {BIOLOGY.get(kind)}. Add it.",
                )
                findings.note(f"There is no {prefix}{kind}.dat, so {_WITHOUT[kind]}.")
    findings.raise_problems()
    if files:
        findings.note(f"These files are not used: {', '.join(each.name for each in files.values())}.")
    fleets = tables.pop("cn") + tables.pop("survey", [])
    return StockFiles(
        _root_of(path), fleets, {kind: own[0] for kind, own in tables.items()}, _configuration(path)
    )

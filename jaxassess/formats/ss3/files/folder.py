"""Finding a model's files, and reading them all."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ....errors import InputError, require
from .control import Cell, Control
from .data import BYCATCH_FLEET, CATCH_FLEET, Data
from .forecast import Forecast
from .par import apply_par_file
from .starter import Starter, read_starter
from .tokens import Row, Stream
from .weights import Weights, read_weights

_HYBRID = 99  # As the phase of a fleet's F.


@dataclass
class Files:
    path: Path
    starter: Starter
    data: Data
    control: Control
    forecast: Forecast
    weights: Weights
    has_par_file: bool

    @property
    def catches(self) -> dict[Cell, tuple[float, Row]]:
        """The positive ones, of any year, each with its last row. Repeats add."""
        catches: dict[Cell, tuple[float, Row]] = {}
        for row in self.data.catches:
            cell = (int(row["fleet"]), int(row["year"]), min(int(row["season"]), self.data.seasons))
            if row["value"] > 0 and cell[0] > 0 and self.data.fleets[cell[0]].kind <= BYCATCH_FLEET:
                catches[cell] = (catches.get(cell, (0.0,))[0] + row["value"], row)
        return catches

    @property
    def f_starts(self) -> dict[int, Row]:
        """For each fleet whose F is a parameter."""
        rows = {int(row["fleet"]): row for row in self.control.f_starts}
        return {
            number: rows[number]
            for number, fleet in self.data.fleets.items()
            if number in rows
            and fleet.kind in (CATCH_FLEET, BYCATCH_FLEET)
            and rows[number]["phase"] != _HYBRID
        }

    @property
    def fitted_catches(self) -> list[Cell]:
        fleets = self.f_starts
        return sorted(cell for cell in self.catches if cell[0] in fleets and cell[1] in self.data.years)


def _in_any_case(folder: Path, *names: str) -> Path | None:
    """The first of these files that exists."""
    for name in names:
        path = folder / name.replace("\\", "/")
        if path.is_file():
            return path
        found = [each for each in path.parent.glob("*") if each.name.lower() == path.name.lower()]
        if len(found) == 1 and found[0].is_file():
            return found[0]
    return None


def find_starter_file(path: Path) -> Path | None:
    """The path itself, or the one in that folder."""
    if path.is_dir():
        return _in_any_case(path, "starter.ss", "starter.ss_new")
    return path if path.name.lower() in ("starter.ss", "starter.ss_new") else None


def _read_data(path: Path) -> Data:
    """Nothing in a file says which layout its mean sizes have, so the older is tried if the newer fails."""
    try:
        return Data(Stream(path))
    except InputError:
        with suppress(InputError):
            return Data(Stream(path), has_size_types=False)
        raise


def read_files(path: Path, par_file: Path | None) -> Files:
    """A starter.ss_new takes the other .ss_new files where there are any."""

    def find(*names: str, rewritten: tuple[str, ...] = ()) -> Path:
        preferred = rewritten * (path.suffix.lower() == ".ss_new")
        if found := _in_any_case(path.parent, *preferred, *names):
            return found
        raise InputError(
            f"{path.name}: the model needs '{names[0]}', which is not in {path.parent}. Put it there."
        )

    starter = read_starter(Stream(path))
    data = _read_data(find(starter.data_file, rewritten=("data_echo.ss_new", "data.ss_new")))
    control = Control(Stream(find(starter.control_file, rewritten=("control.ss_new",))), data)
    forecast = Forecast(Stream(find("forecast.ss", rewritten=("forecast.ss_new",))), data.years)
    for row in (*forecast.catches, *forecast.relative_f):
        require(
            row["fleet"] in data.fleets and row["season"] in range(1, data.seasons + 1),
            f"{row.place}: there is no such fleet or season. Look for a missing or extra value before this.",
        )
    weights: Weights = {}
    if control.biology.reads_weights or control.biology.maturity == 5:
        weights = read_weights(
            Stream(find("wtatage.ss", rewritten=("wtatage.ss_new",))), data, forecast.length
        )
    files = Files(path, starter, data, control, forecast, weights, bool(par_file or starter.uses_par_file))
    if files.has_par_file:
        catches = sorted(cell for cell in files.catches if cell[1] in data.years)
        apply_par_file(par_file or find("ss3.par", "ss.par"), control, catches, files.fitted_catches)
    return files

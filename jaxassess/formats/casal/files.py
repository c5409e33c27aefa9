"""Finding the three files of a CASAL model, which share a prefix and a suffix."""

import re
from pathlib import Path

from ...errors import InputError, require

_NAME = re.compile(r"(.*)(population|estimation|output)(.*)\.csl", re.IGNORECASE)


def companion(path: Path, role: str) -> Path | None:
    """The population, estimation or output file that belongs with this one."""
    parts = _NAME.fullmatch(path.name)
    if parts is None:
        return None
    wanted = f"{parts[1]}{role}{parts[3]}.csl"
    found = [each for each in sorted(path.parent.iterdir()) if each.name.lower() == wanted.lower()]
    found = [each for each in found if each.name == wanted] or found
    require(
        len(found) < 2,
        f"{path.parent}: several files are called {wanted} but for the case of their letters. Keep one.",
    )
    return found[0] if found and found[0].is_file() else None


def _is_population(path: Path) -> bool:
    parts = _NAME.fullmatch(path.name)
    return parts is not None and parts[2].lower() == "population" and path.is_file()


def find_population_file(path: Path) -> Path | None:
    """The population file, given a folder or any of a model's .csl files. None if this is not CASAL."""
    if path.is_dir():
        found = sorted(filter(_is_population, path.iterdir()))
        require(
            len(found) < 2,
            f"{path}: this folder holds several CASAL models ({', '.join(each.name for each in found)}). "
            "Name the population file of one.",
        )
        if not found:
            return None
        population: Path | None = found[0]
    elif path.is_file() and path.suffix.lower() == ".csl":
        population = path if _is_population(path) else companion(path, "population")
    else:
        return None
    if population is None:
        raise InputError(
            f"{path}: no population file goes with this one. A CASAL model is population.csl and "
            "estimation.csl in one folder, with the same prefix if they have one."
        )
    require(
        companion(population, "estimation"),
        f"{population}: its estimation file is missing. Put estimation.csl beside it, with the same prefix.",
    )
    return population

"""Finding and opening what a user names."""

import os
import warnings
from pathlib import Path
from typing import Any

from ..assessments import ChapmanEstimator
from ..errors import InputError, require, unknown
from ..inference import Posterior, solution_of
from ..inference.restoring import restore_result
from ..model import Model
from ..parameters.vector import ParameterValues
from ..simulation import Study
from ..simulation.study_result import restore_study
from ..storage import read_model, read_result, write_model
from .casal import find_population_file, read_casal
from .casal2 import import_casal2, translate
from .imported import Imported, SourceObjective
from .sam import find_catch_file, import_sam
from .ss3 import find_starter_file, import_ss3

_PACKAGE = Path(__file__).parents[1]
# The wheel holds the stocks inside the package, and a checkout beside it.
_STOCKS = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


def bundled_models() -> list[str]:
    """The names of the stocks that come with jaxassess."""
    return sorted(path.parent.name for path in _STOCKS.glob("*/model.toml"))


def locate(source: str | os.PathLike[str]) -> Path:
    """The file behind a name. A folder with a model in it wins over a bundled stock of the same name."""
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if (path / "model.toml").is_file():
        return path / "model.toml"
    if str(source) in bundled_models():
        return _STOCKS / str(source) / "model.toml"
    if path.is_dir() and (
        entry := find_starter_file(path) or find_population_file(path) or find_catch_file(path)
    ):
        return entry
    require(
        not path.is_dir(),
        f"{path}: this folder has no model.toml, starter.ss, population.csl or cn.dat. Name the model's file, or "
        "start one with `jaxassess new`.",
    )
    raise InputError(
        f"{path}: no such file or folder, and an {unknown('bundled model', source, bundled_models())}"
    )


def open_source(
    source: str | os.PathLike[str], parameters: str | os.PathLike[str] | None = None
) -> Imported | None:
    """Another program's model, or None if `source` is a native one."""
    path, values = locate(source), None if parameters is None else Path(parameters).expanduser()
    if path.suffix.lower() == ".csl2":
        return import_casal2(path, values)
    if find_starter_file(path):
        return import_ss3(path, values)
    if population := find_population_file(path):
        return translate(read_casal(population, values))
    if find_catch_file(path):
        return import_sam(path, values)
    require(
        values is None,
        f"{path}: a parameter file gives the start values of another program's model, and this is a native one. "
        "Edit the model's own start values.",
    )
    return None


def load(source: str | os.PathLike[str], *, parameters: str | os.PathLike[str] | None = None) -> Any:
    """Open a model: a bundled stock's name, a folder, a model.toml, a saved result's, or another program's.

    That may be a Casal2 .csl2 entry file, a CASAL population.csl, a Stock Synthesis starter.ss, or the folder of
    either of the last two; or a folder of Lowestoft files, with or without SAM's model.cfg. `parameters` is then that
    program's file of start values: as for `-i`, or ss3.par.

    Every mistake found in it is listed in one `InputError`. No file can run code.
    """
    if imported := open_source(source, parameters):
        return imported.model
    path = locate(source)
    if path.suffix.lower() == ".nc":
        result = load_result(path)
        return result.operating if isinstance(result, Study) else result.model
    return read_model(path, (Model, ChapmanEstimator))


def source_objective(
    source: str | os.PathLike[str],
    values: ParameterValues = None,
    *,
    parameters: str | os.PathLike[str] | None = None,
) -> SourceObjective:
    """The objective of another program's model as that program counts it, to check an import line by line.

    `source` and `parameters` are as in `load`. `values` are the loaded model's, such as `fit.values`; by default
    its start values. The dict has the `total`, its `components` under the program's own labels, and their sums
    `by_block`.
    """
    imported = open_source(source, parameters)
    if imported is None:
        raise InputError(
            f"{source}: this is a native model, which has only its own objective. Use model.components(), or name "
            "the other program's file."
        )
    return imported.source_objective(values)


def load_result(path: str | os.PathLike[str]) -> Any:
    """Open a saved `Fit`, `Posterior` or `Study`. A model's own component classes must be defined first.

    One from an earlier release opens as it was, with a warning if this release would give another answer.
    """
    kind, record, arrays = read_result(path)
    require(
        kind in ("fit", "posterior", "study"),
        f"{path}: holds a '{kind}', which this version cannot open. Upgrade jaxassess.",
    )
    try:
        result = restore_study(record, arrays) if kind == "study" else restore_result(kind, record, arrays)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: is incomplete ({error!r}). Copy it or run it again.") from None
    if not isinstance(result, Study):
        fit = result.fit if isinstance(result, Posterior) else result
        for warning in solution_of(fit).outdated:
            warnings.warn(f"{path}: {warning}", stacklevel=2)
    return result


def save_model(
    model: Model | ChapmanEstimator, folder: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write a model as model.toml and CSV tables, and return the path of the first."""
    folder = Path(folder)
    require_empty(folder, overwrite)
    return write_model(model, folder)


def require_empty(folder: Path, overwrite: bool = False) -> None:
    require(not folder.is_file(), f"{folder} is a file. Name a folder.")
    require(
        overwrite or not folder.is_dir() or not any(folder.iterdir()),
        f"{folder} is not empty. Name a new folder, so that nothing is overwritten.",
    )

"""The saved results that `jaxassess compare` is given, each with a short name."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, require
from ..formats import load_result
from ..inference import Fit, Posterior


def _result_file(source: Path) -> Path:
    """In a folder, the result of its last command: a posterior.nc may be left from an earlier one."""
    if not source.is_dir():
        return source
    try:
        was_sampled = "posterior" in json.loads((source / "summary.json").read_text(encoding="utf-8"))
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"{source}: this folder has no readable summary.json. Name the --out folder of `jaxassess fit`, "
            "`sample` or `run`, or a saved .nc file."
        ) from None
    return source / ("posterior.nc" if was_sampled else "fit.nc")


def _short_names(sources: Sequence[Path]) -> list[str]:
    """Without the parts that all the paths begin or end with."""
    paths = [Path(os.path.abspath(source)) for source in sources]
    parts = [(path if path.is_dir() else path.with_suffix("")).parts for path in paths]
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while min(map(len, parts)) > 1 and len({each[end] for each in parts}) == 1:
            parts = [each[rest] for each in parts]
    names = ["/".join(each) for each in parts]
    return names if len(set(names)) == len(names) else list(map(str, sources))


def saved_runs(sources: Sequence[Path]) -> dict[str, Fit | Posterior]:
    require(len(sources) > 1, "name at least two results, as in `jaxassess compare base high_m`.")
    for source in sources:
        require(sources.count(source) == 1, f"{source} is named twice. Name each result once.")
    files = list(map(_result_file, sources))
    return {name: load_result(file) for name, file in zip(_short_names(sources), files, strict=True)}

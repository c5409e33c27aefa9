"""Fits and posteriors from what a file stored."""

from collections.abc import Mapping

import numpy as np

from ..model import problem_of
from ..storage import Stored
from ..storage.model_file import FORMAT_VERSION
from .mode.outdated import outdated
from .mode.result import Fit
from .posterior.result import Posterior


def restore_result(kind: str, record: Stored, arrays: Mapping[str, np.ndarray]) -> Fit | Posterior:
    """`kind` is "fit" or "posterior". One of an earlier format is checked against this release's answer."""
    result = Posterior._restore(record, arrays) if kind == "posterior" else Fit._restore(record, arrays)
    if record["format_version"] < FORMAT_VERSION:
        fit = result.fit if isinstance(result, Posterior) else result
        fit._outdated = outdated(fit, not isinstance(result, Posterior) or result._is_possible())
        fit._notes = list(dict.fromkeys(fit._notes + problem_of(fit.model).notes))
    return result

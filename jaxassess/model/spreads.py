"""Deviations whose own distribution is estimated. They have no joint mode with it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ..biology import Deviations
from ..parameters import Component, Parameters, YearEffects, leaves, lookup
from ..parameters.expressions import Exp
from .base import Model

_COLLAPSED_CORRELATION = 0.99


class Spread(NamedTuple):
    """The names of estimated deviations and of an estimate in their sd, and how the sd follows from it."""

    values: str
    sd: str
    form: Literal["plain", "log", "other"]


def _estimated(parameters: Parameters, path: str) -> dict[str, str]:
    """By path, the free parameters at `path` or inside the expression there."""
    return {
        own: name
        for own, name in parameters.paths.items()
        if f"{own}.".startswith(f"{path.lstrip('.')}.") and parameters.free[parameters.slots[name].span].any()
    }


def spreads(model: Model) -> Iterator[Spread]:
    parameters = model._problem.parameters
    for path, part, _ in leaves(model):
        for values_field, sd_field in getattr(type(part), "_spread_fields", {}).items():
            sd_path = f"{path}.{sd_field}".lstrip(".")
            forms: dict[str, Literal["plain", "log", "other"]] = {sd_path: "plain"}
            if isinstance(getattr(part, sd_field), Exp):
                forms[f"{sd_path}.log"] = "log"
            for values in _estimated(parameters, f"{path}.{values_field}").values():
                for own, sd in _estimated(parameters, sd_path).items():
                    yield Spread(values, sd, forms.get(own, "other"))


def _joint_correlations(model: Model) -> Iterator[tuple[str, str]]:
    """The path of each correlation that is estimated along with its deviations, and their name."""
    parameters = model._problem.parameters
    for path, part, _ in leaves(model):
        for values in (
            _estimated(parameters, f"{path}.values").values()
            if isinstance(part, Deviations | YearEffects)
            else ()
        ):
            for field in ("autocorrelation", "area_correlation", "age_correlation"):
                if _estimated(parameters, f"{path}.{field}") and not parameters.estimates[values].random:
                    yield f"{path}.{field}", values


def collapses(model: Model, vector: np.ndarray) -> tuple[list[str], list[str]]:
    """Why a fit at `vector` is no mode, and warnings about a mode that is only a local one."""
    estimates = model._problem.parameters.estimates
    failures = [
        f"{sd} is estimated, but its deviations are not integrated out, so there is no joint mode: it collapses "
        f"towards zero. Fix it, or mark {values} as random"
        for values, sd, _ in spreads(model)
        if not estimates[values].random
    ]
    warnings = []
    for path, values in _joint_correlations(model):
        fitted: Component = model.at(vector)
        cause = f"{path} is estimated, but its deviations are not integrated out"
        remedy = f"Fix it, or mark {values} as random"
        if np.max(abs(lookup(fitted, path))) > _COLLAPSED_CORRELATION:
            failures.append(f"{cause}, so there is no joint mode: it runs to its limit. {remedy}")
        else:
            warnings.append(f"{cause}, which biases it away from zero. {remedy}.")
    return list(dict.fromkeys(failures)), warnings

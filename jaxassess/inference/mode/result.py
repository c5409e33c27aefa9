"""The result of a fit."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from jaxtyping import Float

from ...arrays import Array
from ...model import Model, problem_of
from ...model.outputs import Catalogue
from ...storage import Stored, decode, encode, write_result
from ...storage.migrations import migrated
from ...storage.results import versions
from ..result import Result, listed
from .uncertainty import derive

_ARRAYS = ("_vector", "_covariance", "_hessian", "_outputs", "_errors")

SHARES_AT_LIMIT = "sum to their limit of 1"  # In a note. Such shares are not among those `at_bound`.


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(Result):
    """A model at its mode. `fit` makes one, and `load_result` opens a saved one.

    Attributes:
        model: The model, with its data.
        components: The objective's parts by name, as negative log densities.
        max_gradient: The largest gradient away from the bounds, by the log or typical size of a parameter.
        at_bound: Parameters at a bound. They count as known in the standard errors.
        flat: Parameters in a direction that the data do not determine.
        versions: The packages that made it.
    """

    model: Model
    components: dict[str, float]
    max_gradient: float
    at_bound: list[str]
    flat: list[str]
    versions: dict[str, str] = field(default_factory=versions)
    _failures: list[str]
    _notes: list[str]
    _catalogue: Catalogue
    _searched: list[str]  # The parameters that `_hessian` covers.
    _vector: np.ndarray
    _covariance: np.ndarray
    _hessian: np.ndarray
    _outputs: np.ndarray
    _errors: np.ndarray
    _outdated: list[str] = field(default_factory=list)  # Why a saved fit needs refitting, if it does.

    @property
    def converged(self) -> bool:
        """Whether this is a minimum that determines the outputs. A parameter at a bound does not prevent it."""
        return not self._failures

    @property
    def objective(self) -> float:
        return float(sum(self.components.values()))

    @property
    def verdict(self) -> str:
        if self.converged:
            return f"Converged: objective {self.objective:.4f}, largest gradient {self.max_gradient:.1e}."
        return f"Not converged: {'; '.join(self._failures)}."

    @property
    def warnings(self) -> list[str]:
        warnings = [] if self.converged else [self.verdict]
        if self.at_bound:
            warnings.append(f"At a bound, so without a standard error: {listed(self.at_bound, most=30)}.")
        if self.flat:
            warnings.append(
                f"In a flat direction: {listed(self.flat, most=30)}. Fix them, or give them priors."
            )
        return self._outdated + warnings + self._notes

    @property
    def values(self) -> dict[str, np.ndarray]:
        """The estimates by name, as the model's methods take them."""
        return problem_of(self.model).parameters.unpack(self._vector.copy())

    @property
    def estimated(self) -> Any:
        """The model with the estimates as fixed numbers. Its components drop into others: `fit.estimated.growth`."""
        return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else float(leaf), self.model.at(self._vector))

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        """Derived quantities as arrays by name."""
        return self._catalogue.unpack(self._outputs.copy())

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """name, estimate, standard_error, lower and upper (the bounds), on the natural scale."""
        each = problem_of(self.model).parameters
        errors = np.where(
            np.isin(each.names, self.at_bound + self.flat), np.nan, np.sqrt(np.diag(self._covariance))
        )
        table = {
            "name": each.names,
            "estimate": self._vector,
            "standard_error": errors,
            "lower": each.lower,
            "upper": each.upper,
        }
        return pd.DataFrame(table)[each.free].reset_index(drop=True)

    @cached_property
    def quantities(self) -> pd.DataFrame:
        """name, year, area, estimate and standard_error. `area` is empty for the whole stock."""
        return self._catalogue.table.assign(estimate=self._outputs, standard_error=self._errors)

    @property
    def covariance(self) -> pd.DataFrame:
        """The parameters' covariance on the natural scale."""
        free, names = problem_of(self.model).parameters.free, self.parameters["name"]
        return pd.DataFrame(self._covariance[np.ix_(free, free)], names, names)

    def derive(self, function: Callable[[dict[str, Array]], ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
        """Any JAX function of `values` at the mode, and its standard errors by the delta method."""
        unpack, compiled = problem_of(self.model).parameters.unpack, jax.jit(function)
        shape = np.shape(compiled(self.values))
        values, errors = with_errors(self, lambda vector: compiled(unpack(vector)))
        return values.reshape(shape), errors.reshape(shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its model and data, to a netCDF file."""
        write_result(path, "fit", *self._stored())

    def _stored(self) -> tuple[dict[str, object], dict[str, np.ndarray]]:
        plain = {
            each.name.lstrip("_"): getattr(self, each.name)
            for each in fields(self)
            if each.name not in _ARRAYS
        }
        plain |= {
            "model": encode(self.model),
            "catalogue": self._catalogue.axes,
            "names": problem_of(self.model).parameters.names,
        }
        return {"fit": plain}, {name.lstrip("_"): getattr(self, name) for name in _ARRAYS}

    @classmethod
    def _restore(cls, record: Stored, arrays: Mapping[str, np.ndarray]) -> "Fit":
        stored = {**record["fit"], **arrays}
        model = migrated(decode(stored["model"], Model), record["format_version"])
        stored = {"outdated": []} | stored | {"model": model, "catalogue": Catalogue(stored["catalogue"])}
        # Parameters are matched by name, so that a later release may order them differently.
        position = {name: index for index, name in enumerate(stored["names"])}
        order = [position[name] for name in problem_of(stored["model"]).parameters.names]
        stored |= {
            "vector": stored["vector"][order],
            "covariance": stored["covariance"][np.ix_(order, order)],
        }
        return cls(**{each.name: stored[each.name.lstrip("_")] for each in fields(cls)})


class Solution(NamedTuple):
    """A fit's numbers, as other packages work on them. The vector includes the elements that are held."""

    vector: Float[np.ndarray, " parameter"]
    covariance: Float[np.ndarray, "parameter parameter"]
    outputs: Float[np.ndarray, " output"]
    errors: Float[np.ndarray, " output"]
    catalogue: Catalogue  # What each output is.
    notes: list[str]  # The warnings about its inputs and values.
    outdated: list[str]  # Why a saved fit needs refitting, if it does.


def solution_of(fit: Fit) -> Solution:
    return Solution(
        fit._vector, fit._covariance, fit._outputs, fit._errors, fit._catalogue, fit._notes, fit._outdated
    )


def with_errors(fit: Fit, function: Callable[[np.ndarray], ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
    """A function of the parameter vector at the mode, flattened, and its standard errors by the delta method."""
    parameters = problem_of(fit.model).parameters
    return derive(function, fit._vector, fit._covariance, (parameters.lower, parameters.upper))


def failed(fit: Fit, reason: str) -> Fit:
    """The fit, no longer counted as converged."""
    return replace(fit, _failures=[*fit._failures, reason])

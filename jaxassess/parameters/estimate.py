"""The mark that makes a number a parameter."""

import dataclasses
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from typing_extensions import TypeAliasType

from ..errors import InputError, require
from .fields import NumericField, Prior
from .priors import take_prior
from .read_only import read_only

NumberOrList = TypeAliasType(
    "NumberOrList", Any
)  # Given as a number, a list or an array, and held as an array.


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A number, or an array of them, to be estimated. It can stand in any numeric field.

    Args:
        start: The start value, in the field's units.
        lower: The lower bound; by default the field's natural limit. An element whose bounds are equal
            is held fixed.
        upper: The upper bound.
        prior: A NumPyro distribution, on each element or (if multivariate) on them all. Its support narrows
            the bounds. Without one the prior is uniform.
        name: Replaces the path as the parameter's name. Estimates with one name are one parameter.
        random: Integrate this out by the Laplace approximation in `fit`.
        labels: Names of an array's elements, such as years. Components that know them fill them in.
        sampled: If false, `sample` holds it at its mode, so the posterior leaves out its uncertainty.
    """

    start: NumberOrList
    lower: NumberOrList = -np.inf
    upper: NumberOrList = np.inf
    prior: Prior | None = None
    _: KW_ONLY
    name: str | None = None
    random: bool = False
    labels: tuple[str, ...] | None = None
    sampled: bool = True

    def __post_init__(self) -> None:
        try:
            arrays = np.broadcast_arrays(
                *(np.array(v, dtype=float) for v in (self.start, self.lower, self.upper))
            )
        except (TypeError, ValueError):
            raise InputError(
                f"{self.name or 'an estimate'}: start, lower and upper must be numbers, or lists of one length."
            ) from None
        for field, array in zip(("start", "lower", "upper"), arrays, strict=True):
            object.__setattr__(self, field, read_only(array.copy()))
        object.__setattr__(self, "prior", read_only(self.prior))
        if self.labels is not None:
            is_single = np.isscalar(self.labels) and self.start.size == 1
            object.__setattr__(self, "labels", tuple(map(str, [self.labels] if is_single else self.labels)))
        require(self.name is None or isinstance(self.name, str), "an estimate's name must be text.")
        for name in ("random", "sampled"):
            require(isinstance(getattr(self, name), bool), f"an estimate's `{name}` must be true or false.")
        require(
            self.prior is None or hasattr(self.prior, "log_prob"), "a prior must be a NumPyro distribution."
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(read_only(state))

    def __repr__(self) -> str:
        if self.start.ndim:
            return f"Estimate({self.start.size} values)"
        return f"Estimate({self.start:g}, {self.lower:g}, {self.upper:g})"

    def _replace(self, **changes: Any) -> "Estimate":
        return dataclasses.replace(self, **changes)


def take_elements(estimate: Estimate, keep: slice | np.ndarray) -> Estimate:
    """Some elements along the first axis, with their priors."""
    prior = estimate.prior
    if prior is not None:
        prior = take_prior(prior, estimate.start.shape, keep, estimate.name or "an estimate by year")
    start, lower, upper = (each[keep] for each in (estimate.start, estimate.lower, estimate.upper))
    return dataclasses.replace(estimate, start=start, lower=lower, upper=upper, prior=prior, labels=None)


def labelled(
    value: NumericField, shape: tuple[int, ...], labels: Iterable[object], field: str
) -> NumericField:
    """Spread a number or estimate over `shape`, naming an estimate's elements."""
    require(not hasattr(value, "value"), f"{field} must be numbers or an Estimate, not an expression.")
    given = value.start.shape if isinstance(value, Estimate) else np.shape(value)
    require(
        given in ((), shape), f"{field} needs one value, or {' by '.join(map(str, shape))}; it has {given}."
    )
    if isinstance(value, Estimate):
        return value._replace(start=np.broadcast_to(value.start, shape), labels=tuple(map(str, labels)))
    return value * np.ones(shape)


def count_values(value: NumericField) -> int:
    """How many numbers a field holds, fixed or estimated."""
    return int(np.size(value.start if isinstance(value, Estimate) else value))

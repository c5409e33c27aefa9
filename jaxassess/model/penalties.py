"""Extra terms in the objective."""

import abc
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Literal, Self

import jax.numpy as jnp

from ..arrays import Array
from ..errors import require, unknown
from ..parameters import Component, NonNegative, Real, leaves, lookup
from .outputs import Output


class Penalty(Component):
    """A term that is added to the objective, times `multiplier`. A subclass provides `__call__`."""

    _: KW_ONLY
    multiplier: NonNegative = 1.0

    @abc.abstractmethod
    def __call__(self, model: Component, outputs: Mapping[str, Output]) -> Array:
        """The term, for a model whose estimates have been replaced by values."""

    def _within(self, model: Component) -> Self | None:
        """This penalty in a model that has been cut short, or None if what it acts on has gone."""
        parameter = getattr(self, "parameter", None)
        gone = parameter and not any(
            path == parameter and part is not None for path, part, _ in leaves(model)
        )
        return None if gone else self

    def _moved_on(self, years: int, last_estimates: Mapping[str, int]) -> Self:
        """See `penalty_moved_on`."""
        return self


def penalty_moved_on(penalty: Penalty, years: int, last_estimates: Mapping[str, int]) -> Penalty:
    """As an assessment would have it `years` later, when the stocks have that many more year classes.

    `last_estimates` are the years of their last estimated ones today. An only stock has no name.
    """
    return penalty._moved_on(years, last_estimates)


def _vector(model: Component, path: str) -> Array:
    values = lookup(model, path)
    require(hasattr(values, "shape"), f"'{path}' is not a numeric field. Give the path of one.")
    return jnp.ravel(values)


class MeanPenalty(Penalty):
    """(m - target)^2, where m is the mean of the values at the path `parameter`, or as `of` says."""

    parameter: str
    target: Real = 1.0
    of: Literal["mean", "mean_log", "log_mean"] = "mean"

    def __call__(self, model: Component, outputs: Mapping[str, Output]) -> Array:
        values = _vector(model, self.parameter)
        mean = jnp.log(values).mean() if self.of == "mean_log" else values.mean()
        return self.multiplier * ((jnp.log(mean) if self.of == "log_mean" else mean) - self.target) ** 2


class SmoothnessPenalty(Penalty):
    """The sum of squared differences of the given `order` in the values at the path `parameter`.

    `first` and `last` are positions, counted from 1. With `log`, the differences are of logarithms.
    """

    parameter: str
    order: int = 2
    log: bool = False
    first: int = 1
    last: int | None = None

    def _complete(self) -> None:
        require(
            self.first >= 1 and 1 <= self.order <= 20, "`first` counts from 1, and `order` is from 1 to 20."
        )

    def __call__(self, model: Component, outputs: Mapping[str, Output]) -> Array:
        values = _vector(model, self.parameter)[self.first - 1 : self.last]
        return self.multiplier * jnp.sum(jnp.diff(jnp.log(values) if self.log else values, self.order) ** 2)


class RangePenalty(Penalty):
    """Keeps an output in a range: the sum of ln(value/limit)^2 wherever it lies beyond a limit.

    `year` picks one year of the output; by default all count. `indices` names indices whose sd is solved
    for: the term is then weighed like their residuals, by the sum of 1 / (2 sd^2).
    """

    output: str
    lower: NonNegative | None = None
    upper: NonNegative | None = None
    year: int | None = None
    indices: tuple[str, ...] = ()

    def __call__(self, model: Component, outputs: Mapping[str, Output]) -> Array:
        require(self.output in outputs, unknown("output", self.output, outputs))
        values = jnp.asarray(outputs[self.output].values)
        if self.year is not None:
            years = dict(outputs[self.output].axes).get("year", ())
            require(self.year in years, f"{self.output} has no value for {self.year}.")
            values = values[years.index(self.year)]
        for name in self.indices:
            require(f"sd_{name}" in outputs, f"'{name}' is not an index whose sd is solved for.")
        weight = (
            sum(0.5 / outputs[f"sd_{name}"].values ** 2 for name in self.indices) if self.indices else 1.0
        )
        return (
            self.multiplier
            * weight
            * jnp.sum(jnp.log(values / jnp.clip(values, self.lower, self.upper)) ** 2)
        )

    def _until(self, year: int) -> Self | None:
        return None if self.year is not None and self.year > year else self

    def _within(self, model: Component) -> Self | None:
        indices = tuple(name for name in self.indices if name in getattr(model, "observations", ()))
        return self._replace(indices=indices) if indices or not self.indices else None

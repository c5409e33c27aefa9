"""Casal2's additional priors, which act on any value: estimated, tied, transformed or worked out."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Literal, Self, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ....arrays import Array
from ....biology import YearClassStrengths, year_classes_of
from ....dynamics import Population
from ....dynamics.grouping import recruitment_by_stock
from ....errors import require, unknown
from ....model import Output, Penalty
from ....parameters import Component, NumericField, Prior, Real, with_fields
from ...expressions import Listed

AnyPenalty = TypeVar("AnyPenalty", bound=Penalty)


class YearClassValues(Component):
    """A stock's year-class strengths in some `years` of recruitment, before they are standardised."""

    years: tuple[int, ...]
    stock: str = ""


def numbers_in(values: NumericField, model: Component) -> Float[Array, " value"]:
    if not isinstance(values, YearClassValues):
        return jnp.ravel(values)
    stocks, years = recruitment_by_stock(cast(Population, model)), np.array(values.years)
    require(values.stock in stocks, unknown("stock", values.stock, stocks))
    strengths = jnp.ones(len(years))
    for each in year_classes_of(stocks[values.stock]):
        raw = jnp.asarray(each.values) if isinstance(each, YearClassStrengths) else each.multipliers()[:, 0]
        own = raw[np.clip(years - each.first_year, 0, len(raw) - 1)]
        strengths = strengths * jnp.where(np.isin(years, each.years), own, 1.0)
    return strengths


def _known_by(values: NumericField, year: int) -> np.ndarray | None:
    return np.array(values.years) <= year if isinstance(values, YearClassValues) else None


def _kept(values: NumericField, kept: np.ndarray) -> NumericField:
    if isinstance(values, YearClassValues):
        return replace(values, years=tuple(np.array(values.years)[kept].tolist()))
    return Listed((values,), tuple((np.flatnonzero(kept) + 1).tolist()))


def _until(penalty: AnyPenalty, year: int, names: tuple[str, ...]) -> AnyPenalty | None:
    """Without the elements that belong to later year classes, or None if there are no others."""
    fields = {name: value for name in names if (value := getattr(penalty, name)) is not None}
    known = [own for value in fields.values() if (own := _known_by(value, year)) is not None]
    kept = np.all(known, 0)
    if kept.all() or not kept.any():
        return penalty if kept.all() else None
    return with_fields(penalty, **{name: _kept(value, kept) for name, value in fields.items()})


def _moved_on(
    penalty: AnyPenalty, years: int, last_estimates: Mapping[str, int], names: tuple[str, ...]
) -> AnyPenalty:
    """With later years too, if it is on runs of year classes that reach the last estimates."""
    fields = {name: value for name in names if (value := getattr(penalty, name)) is not None}
    if not all(
        isinstance(each, YearClassValues)
        and len(each.years) > 1
        and max(each.years) >= last_estimates.get(each.stock, np.inf)
        for each in fields.values()
    ):
        return penalty
    longer = {
        name: replace(each, years=(*each.years, *range(max(each.years) + 1, max(each.years) + 1 + years)))
        for name, each in fields.items()
    }
    return with_fields(penalty, **longer)


class AdditionalPrior(Penalty):
    """Minus the log density of a `prior` on `values`, less ln(`slope`).

    For a transformed parameter, `slope` is that of the restored value in the estimated one: the Jacobian.
    """

    values: Real | YearClassValues
    prior: Prior | None = None
    _: KW_ONLY
    slope: Real = 1.0

    def __call__(self, model: Component, outputs: Mapping[str, Output]) -> Array:
        density = 0.0 if self.prior is None else self.prior.log_prob(numbers_in(self.values, model)).sum()
        return -self.multiplier * (density + jnp.log(self.slope))

    def _until(self, year: int) -> Self | None:
        return _until(self, year, ("values",))

    def _moved_on(self, years: int, last_estimates: Mapping[str, int]) -> Self:
        return _moved_on(self, years, last_estimates, ("values",))


class VectorPenalty(Penalty):
    """A sum of squares, by its `form`.

    For "mean", "mean_log" and "log_mean" it is that summary of the `values`, less the `target`. For "differences" it
    is the `values` less the `others`. For "smoothing" and "log_smoothing" it is the differences of the given `order`
    in the values, or in their logarithms.
    """

    values: Real | YearClassValues
    form: Literal["mean", "mean_log", "log_mean", "differences", "smoothing", "log_smoothing"]
    _: KW_ONLY
    others: Real | YearClassValues | None = None
    target: Real = 1.0
    order: int = 2

    def _complete(self) -> None:
        require(
            (self.form == "differences") == (self.others is not None),
            '`others` goes with form = "differences".',
        )
        require(0 <= self.order <= 20, "`order` is from 0 to 20.")

    def __call__(self, model: Component, outputs: Mapping[str, Output]) -> Array:
        values = numbers_in(self.values, model)
        values = jnp.log(values) if self.form in ("mean_log", "log_smoothing") else values
        if self.form == "differences":
            gaps = values - numbers_in(self.others, model)
        elif self.form.endswith("smoothing"):
            gaps = jnp.diff(values, self.order)
        else:
            gaps = (jnp.log(values.mean()) if self.form == "log_mean" else values.mean()) - self.target
        return self.multiplier * jnp.sum(gaps**2)

    def _until(self, year: int) -> Self | None:
        return _until(self, year, ("values", "others"))

    def _moved_on(self, years: int, last_estimates: Mapping[str, int]) -> Self:
        return _moved_on(self, years, last_estimates, ("values", "others"))

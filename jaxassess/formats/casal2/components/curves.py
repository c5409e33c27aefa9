"""Casal2's selectivities that no native curve gives, and its way of reducing a curve of length to age."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ....arrays import Array, Numbers
from ....biology import Curve
from ....dynamics.size import Size
from ....dynamics.sized_curves import SizedCurve
from ....errors import require, unknown
from ....parameters import Real, Setting


def _constant(x: Array, a: Numbers, b: Numbers, c: Numbers) -> Array:
    """a x^b + c."""
    return a * jnp.maximum(x, 1e-300) ** b + c


def _logistic(x: Array, a50: Numbers, ato95: Numbers) -> Array:
    return jax.nn.sigmoid(np.log(19) * (x - a50) / ato95)


def _inverse_logistic(x: Array, a50: Numbers, ato95: Numbers) -> Array:
    """1 less the logistic."""
    return _logistic(x, a50, -ato95)


def _double_normal_plateau(x: Array, a1: Numbers, a2: Numbers, sigma_l: Numbers, sigma_r: Numbers) -> Array:
    """2^(-(d/sigma)^2), where d is the distance below a1 or above a1 + a2."""
    below, above = jnp.where(x < a1, x - a1, 0.0), jnp.where(x > a1 + a2, x - a1 - a2, 0.0)
    return jnp.exp2(-((below / sigma_l) ** 2) - (above / sigma_r) ** 2)


def _double_exponential(
    x: Array, x0: Numbers, x1: Numbers, x2: Numbers, y0: Numbers, y1: Numbers, y2: Numbers, alpha: Numbers
) -> Array:
    """alpha y0 (y/y0)^((x - x0)/(end - x0)), towards (x1, y1) or (x2, y2). Above x2 it is y2, without alpha."""
    end, at_end = jnp.where(x <= x0, x1, x2), jnp.where(x <= x0, y1, y2)
    return jnp.where(x > x2, y2, alpha * y0 * (at_end / y0) ** ((jnp.minimum(x, x2) - x0) / (end - x0)))


def _rising(v: Array, alpha: Numbers) -> Array:
    """v[0], and then each v closes that share of the gap to alpha."""
    gaps = jnp.maximum(alpha - v[0], 0.0) * jnp.cumprod(jnp.append(1.0, 1 - v[1:]))
    return jnp.where(v[0] < alpha, alpha - gaps, v[0])


def _increasing(x: Array, low: Numbers, v: Array, alpha: Numbers) -> Array:
    """As CASAL and Casal2's manual have it: 0 below `low`, then rising, then level."""
    return jnp.where(x < low, 0.0, _rising(v, alpha)[jnp.clip(x - low, 0, len(v) - 1).astype(int)])


def _increasing_lagged(x: Array, low: Numbers, v: Array, alpha: Numbers) -> Array:
    """As Casal2 computes it: each rise comes an age late, and above the last age it is the last v."""
    lagged = _increasing(jnp.where(x > low, x - 1, x), low, v, alpha)
    return jnp.where(x >= low + len(v), v[-1], lagged)


def _double_normal_stock_synthesis(
    x: Array,
    peak: Numbers,
    width: Numbers,
    ascending: Numbers,
    descending: Numbers,
    y0: Numbers,
    y1: Numbers,
    low: Numbers,
    high: Numbers,
) -> Array:
    """Two normal limbs joined to a plateau. The falling one is logistic(y1) at 40, whatever `high` is."""
    first, last = jax.nn.sigmoid(y0), jax.nn.sigmoid(y1)
    plateau_end = peak + 1 + (high - peak - 0.01) * jax.nn.sigmoid(width)

    def fall(at: Numbers) -> Array:
        return jnp.expm1(-jnp.square(at - plateau_end) / jnp.exp(descending))

    def past(point: Numbers) -> Array:
        return jax.nn.sigmoid(20 * (x - point) / (1 + jnp.abs(x - point)))

    rising = first + (1 - first) * jnp.exp(-((x - peak) ** 2) / jnp.exp(ascending))
    falling = 1 + (last - 1) * fall(x) / fall(40.0)
    joined = rising * (1 - past(peak)) + past(peak) * (1 - past(plateau_end) + falling * past(plateau_end))
    return jnp.where(x > low, joined, jnp.exp(y0))


def _double_normal(x: Array, mu: Numbers, sigma_l: Numbers, sigma_r: Numbers) -> Array:
    return _double_normal_plateau(x, mu, 0.0, sigma_l, sigma_r)


FORMS: dict[str, Callable[..., Array]] = {
    form.__name__.removeprefix("_"): form
    for form in (
        _constant,
        _logistic,
        _inverse_logistic,
        _double_normal,
        _double_normal_plateau,
        _double_exponential,
        _increasing,
        _increasing_lagged,
        _double_normal_stock_synthesis,
    )
}


class Casal2Selectivity(Curve):
    """One of Casal2's curves, with its `parameters` under Casal2's names. It is 0 below `beta`."""

    form: str
    parameters: dict[str, Real]
    _: KW_ONLY
    beta: Setting = 0.0
    by: Literal["length", "age"] = "age"

    def _complete(self) -> None:
        require(self.form in FORMS, unknown("form", self.form, FORMS))
        wanted = parameters_of(self.form)
        require(
            isinstance(self.parameters, dict) and set(self.parameters) == set(wanted),
            f"a {self.form} curve needs the parameters {', '.join(wanted)}.",
        )

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        values = {name: jnp.asarray(value) for name, value in self.parameters.items()}
        return jnp.where(x < self.beta, 0.0, FORMS[self.form](x, **values))


def parameters_of(form: str) -> list[str]:
    return list(inspect.signature(FORMS[form]).parameters)[1:]


class Casal2LengthBased(SizedCurve):
    """The mean of a `curve` of length at n = `intervals` lengths: the (i - 1/2)/n quantiles of length at each age.

    From then on it is a selectivity at age, and does not pick the longer fish within an age.
    """

    curve: Curve
    intervals: int = 5

    def _complete(self) -> None:
        require(1 <= self.intervals <= 1000, "intervals must be from 1 to 1,000.")

    def at_age(self, sizes: Sequence[Size]) -> Float[Array, "sex age"]:
        quantiles = (np.arange(self.intervals)[:, None] + 0.5) / self.intervals

        def lengths_of(size: Size) -> Float[Array, "quantile age"]:
            if self.intervals == 1:
                return size.lengths[None]
            return jnp.asarray(size.spread.distribution(size.lengths).icdf(quantiles))

        return self.curve(jnp.stack([lengths_of(size) for size in sizes])).mean(1)

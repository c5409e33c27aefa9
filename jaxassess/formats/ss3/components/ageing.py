"""SS3's ageing error."""

import abc
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ....arrays import Array
from ....biology.spread import normal_bins
from ....dynamics import Layout
from ....parameters import Component, Positive, Real, in_year, varyings_in


class Reading(Component):
    """Read ages are normal, and are cut at the lower edges of the data's ages, with the tails folded in.

    A subclass provides:
        moments: Their mean and sd at each true age from 0. A reading with no bias has the mean age + 0.5.
    """

    @abc.abstractmethod
    def moments(self, ages: Float[np.ndarray, " age"]) -> tuple[Array, Array]: ...


class Ss3Ageing(Reading):
    """The `sd` and `mean` of the read age, at each true age from 0. By default the mean is age + 0.5."""

    sd: Positive
    mean: Real | None = None

    def moments(self, ages: Float[np.ndarray, " age"]) -> tuple[Array, Array]:
        return ages + 0.5 if self.mean is None else jnp.asarray(self.mean), self.sd * jnp.ones(len(ages))


def _along(ages: Float[np.ndarray, " age"], start: Array, curvature: Array) -> Float[Array, " age"]:
    """From 0 at `start` to 1 at the oldest age: in a line, or as 1 - exp(-curvature (age - start))."""
    bent = jnp.where(curvature == 0, 1.0, curvature)
    curve = jnp.expm1(-bent * (ages - start)) / jnp.expm1(-bent * (ages[-1] - start))
    return jnp.where(curvature == 0, (ages - start) / (ages[-1] - start), curve)


class Ss3AgeingCurve(Reading):
    """Bias and sd run from their first values, at the age `start`, to their last at the oldest age.

    Each runs in a line, or with a curvature c as 1 - exp(-c (age - start)). Below `start` there is no bias, and
    the sd is in proportion to age + 0.5.
    """

    start: Real
    first_bias: Real
    last_bias: Real
    bias_curvature: Real
    first_sd: Positive
    last_sd: Positive
    sd_curvature: Real

    def moments(self, ages: Float[np.ndarray, " age"]) -> tuple[Array, Array]:
        is_young = ages < self.start
        bias = self.first_bias + (self.last_bias - self.first_bias) * _along(
            ages, self.start, self.bias_curvature
        )
        sd = self.first_sd + (self.last_sd - self.first_sd) * _along(ages, self.start, self.sd_curvature)
        young_sd = self.first_sd * (ages + 0.5) / (self.start + 0.5)
        return ages + 0.5 + jnp.where(is_young, 0.0, bias), jnp.where(is_young, young_sd, sd)


def reading_matrices(
    readings: Mapping[str, Reading], layout: Layout, edges: Float[np.ndarray, " read_age"]
) -> Float[Array, "matrix age read_age"]:
    """P(read age | true age): one for each reading, or one for each year of a reading that varies."""
    ages = np.arange(layout.ages[-1] + 1.0)

    def moments(reading: Reading) -> Array:
        if not varyings_in(reading):
            return jnp.stack(reading.moments(ages))[None]
        return jax.vmap(lambda year: jnp.stack(in_year(reading, year).moments(ages)))(np.array(layout.years))

    mean, sd = jnp.concatenate([moments(each) for each in readings.values()]).swapaxes(0, 1)[
        ..., layout.ages[0] :
    ]
    return normal_bins((np.append(edges, edges[-1] + 1) - mean[..., None]) / sd[..., None])


def matrix_of_each(
    readings: Mapping[str, Reading], layout: Layout, own: Int[np.ndarray, " row"], at: Int[np.ndarray, " row"]
) -> Int[np.ndarray, " row"]:
    """The position among `reading_matrices`, from the positions of a row's reading and of its year."""
    varies = np.array([bool(varyings_in(each)) for each in readings.values()])
    counts = np.where(varies, len(layout.years), 1)
    return (np.cumsum(counts) - counts)[own] + at * varies[own]

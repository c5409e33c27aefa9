"""The spread of length about the growth curve, and its integration over bins."""

import abc
from typing import Any, Literal

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc
from numpyro import distributions as dist

from ..errors import require
from ..parameters import Component, Positive, Setting

Tails = Literal["fold", "drop", "plus_group"]
_FAR = 40.0  # The normal tail is exactly zero here in float64, and its gradient stays finite.


def normal_bins(z: jax.Array, tails: Tails = "fold", truncation: float | None = None) -> jax.Array:
    """Standard normal mass between successive edges `z` on the last axis."""
    limit = truncation or _FAR
    z = jnp.clip(z, -limit, limit)
    if tails == "fold":
        z = z.at[..., 0].set(-limit)
    if tails != "drop":
        z = z.at[..., -1].set(limit)
    # Differences of the nearer tail stay positive far from the mean, where 1 - 1 would give zero.
    above = z > 0
    tail = 0.5 * erfc(jnp.where(above, z, -z) / jnp.sqrt(2.0))
    mass = jnp.diff(jnp.where(above, -tail, tail)) + jnp.diff(above.astype(float))
    return mass / (1 - erfc(limit / jnp.sqrt(2.0))) if truncation else mass


class Spread(Component):
    """How length varies among fish of one age."""

    @abc.abstractmethod
    def variation(self, lengths: jax.Array) -> jax.Array:
        """The coefficient of variation at each age, given the curve's lengths, shape (age,)."""

    @abc.abstractmethod
    def probabilities(self, lengths: jax.Array, edges: Any, tails: Tails = "fold") -> jax.Array:
        """P(bin | age), shape (age, length), from the curve's lengths and the bin edges in cm.

        `tails` says what becomes of fish beyond the outer edges: "fold" puts them in the end bins,
        "drop" leaves them out, and "plus_group" folds the upper tail alone.
        """

    @abc.abstractmethod
    def distribution(self, lengths: jax.Array) -> dist.Distribution:
        """The distribution of length in cm at each age, without truncation."""


def _across_ages(first: Any, last: Any, lengths: jax.Array, by: str) -> jax.Array:
    if last is None:
        return first * jnp.ones_like(lengths)
    x = lengths if by == "length" else jnp.arange(lengths.size)
    return first + (last - first) * (x - x[0]) / (x[-1] - x[0])


class NormalSpread(Spread):
    """Normal, with standard deviation `cv` times the mean length.

    With `cv_oldest` the CV is linear from the youngest to the oldest age, in mean length or in age as
    `by` says. `truncation` cuts the distribution at that many standard deviations and rescales it.
    """

    cv: Positive
    cv_oldest: Positive | None = None
    by: Literal["length", "age"] = "length"
    truncation: Setting | None = None

    def variation(self, lengths: jax.Array) -> jax.Array:
        return _across_ages(self.cv, self.cv_oldest, lengths, self.by)

    def probabilities(self, lengths: jax.Array, edges: Any, tails: Tails = "fold") -> jax.Array:
        sd = self.variation(lengths) * lengths
        return normal_bins((jnp.asarray(edges) - lengths[:, None]) / sd[:, None], tails, self.truncation)

    def distribution(self, lengths: jax.Array) -> dist.Distribution:
        return dist.Normal(lengths, self.variation(lengths) * lengths, validate_args=False)


class LognormalSpread(Spread):
    """Lognormal. Give `sd`, on the log scale, if the curve is the median; give `cv` if it is the mean.

    With `cv`, sd^2 = ln(1 + cv^2); `cv_oldest` and `by` are as in `NormalSpread`.
    """

    sd: Positive | None = None
    cv: Positive | None = None
    cv_oldest: Positive | None = None
    by: Literal["length", "age"] = "length"

    def _complete(self) -> None:
        require((self.sd is None) != (self.cv is None), "a lognormal spread needs `sd` or `cv`, not both.")
        require(self.cv_oldest is None or self.sd is None, "`cv_oldest` goes with `cv`, not with `sd`.")

    def variation(self, lengths: jax.Array) -> jax.Array:
        cv = self.cv if self.sd is None else jnp.sqrt(jnp.expm1(self.sd**2))
        return _across_ages(cv, self.cv_oldest, lengths, self.by)

    def _log_moments(self, lengths: jax.Array) -> tuple[jax.Array, jax.Array]:
        variance = jnp.log1p(self.variation(lengths) ** 2)
        return jnp.log(lengths) - (variance / 2 if self.sd is None else 0.0), jnp.sqrt(variance)

    def probabilities(self, lengths: jax.Array, edges: Any, tails: Tails = "fold") -> jax.Array:
        centre, sd = self._log_moments(lengths)
        log_edges = jnp.log(jnp.maximum(jnp.asarray(edges), 1e-30))
        return normal_bins((log_edges - centre[:, None]) / sd[:, None], tails)

    def distribution(self, lengths: jax.Array) -> dist.Distribution:
        return dist.LogNormal(*self._log_moments(lengths), validate_args=False)

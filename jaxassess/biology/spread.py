"""The spread of length about the growth curve, and its integration over bins."""

import abc
from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
from jax.scipy.special import erfc
from jaxtyping import Float, Num
from numpyro import distributions as dist

from ..arrays import Array, Numbers
from ..errors import require
from ..parameters import Component, Positive, Setting

Tails = Literal["fold", "drop", "plus_group"]
_FAR = 40.0  # The normal tail is exactly zero here in float64, and its gradient stays finite.


def normal_bins(
    z: Float[Array, "*batch edge"], tails: Tails = "fold", truncation: float | None = None
) -> Float[Array, "*batch edge-1"]:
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
    """How length varies among fish of one age. A subclass provides `variation`, `probabilities` and `distribution`."""

    @abc.abstractmethod
    def variation(self, lengths: Float[Array, " age"]) -> Float[Array, " age"]:
        """The coefficient of variation at each age, given the curve's lengths in cm."""

    @abc.abstractmethod
    def probabilities(
        self,
        lengths: Float[Array, " age"],
        edges: Sequence[float] | Num[Array, " edge"],
        tails: Tails = "fold",
    ) -> Float[Array, "age length"]:
        """P(bin | age), from the curve's lengths and the bin edges in cm.

        `tails` says what becomes of fish beyond the outer edges: "fold" puts them in the end bins,
        "drop" leaves them out, and "plus_group" folds the upper tail alone.
        """

    @abc.abstractmethod
    def distribution(self, lengths: Float[Array, " age"]) -> dist.Distribution:
        """The distribution of length in cm at each age, without truncation."""


def _across_ages(first: Numbers, last: Numbers | None, lengths: Array, by: str) -> Array:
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

    def variation(self, lengths: Float[Array, " age"]) -> Float[Array, " age"]:
        return _across_ages(self.cv, self.cv_oldest, lengths, self.by)

    def probabilities(
        self,
        lengths: Float[Array, " age"],
        edges: Sequence[float] | Num[Array, " edge"],
        tails: Tails = "fold",
    ) -> Float[Array, "age length"]:
        """P(bin | age) = Phi((upper - L)/sd) - Phi((lower - L)/sd), with sd = cv L and L the curve's length."""
        sd = self.variation(lengths) * lengths
        return normal_bins((jnp.asarray(edges) - lengths[:, None]) / sd[:, None], tails, self.truncation)

    def distribution(self, lengths: Float[Array, " age"]) -> dist.Distribution:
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

    def variation(self, lengths: Float[Array, " age"]) -> Float[Array, " age"]:
        cv = self.cv if self.sd is None else jnp.sqrt(jnp.expm1(self.sd**2))
        return _across_ages(jnp.asarray(cv), self.cv_oldest, lengths, self.by)

    def _log_moments(self, lengths: Array) -> tuple[Array, Array]:
        variance = jnp.log1p(self.variation(lengths) ** 2)
        return jnp.log(lengths) - (variance / 2 if self.sd is None else 0.0), jnp.sqrt(variance)

    def probabilities(
        self,
        lengths: Float[Array, " age"],
        edges: Sequence[float] | Num[Array, " edge"],
        tails: Tails = "fold",
    ) -> Float[Array, "age length"]:
        centre, sd = self._log_moments(lengths)
        log_edges = jnp.log(jnp.maximum(jnp.asarray(edges), 1e-30))
        return normal_bins((log_edges - centre[:, None]) / sd[:, None], tails)

    def distribution(self, lengths: Float[Array, " age"]) -> dist.Distribution:
        return dist.LogNormal(*self._log_moments(lengths), validate_args=False)

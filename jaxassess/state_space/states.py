"""Numbers and fishing mortality at age, and what follows from them."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from ..arrays import Array, Numbers


class Biology(NamedTuple):
    """By age, and by year if it has that axis. Numbers times weights are tonnes."""

    natural_mortality: Float[Array, "*year age"]
    maturity: Float[Array, "*year age"]
    stock_weight: Float[Array, "*year age"]
    f_before_spawning: Float[Array, "*year age"]
    m_before_spawning: Float[Array, "*year age"]
    catch_weight: Float[Array, "*year age"]
    landed_share: Float[Array, "*year age"]
    landed_weight: Float[Array, "*year age"]
    discard_weight: Float[Array, "*year age"]


OF_CATCH = ("catch_weight", "landed_share", "landed_weight", "discard_weight")


class States(eqx.Module):
    """The stock at the start of one year, or of each. It is a `StateSpaceModel`'s trajectory.

    Attributes:
        log_n: The log of the numbers N.
        f: Fishing mortality F, per year.
        fbar_ages: The positions of the first and last age in Fbar.
    """

    log_n: Float[Array, "*year age"]
    f: Float[Array, "*year age"]
    biology: Biology
    plus_group: bool = eqx.field(static=True)
    fbar_ages: tuple[int, int] = eqx.field(static=True)

    @property
    def numbers(self) -> Float[Array, "*year age"]:
        return jnp.exp(self.log_n)

    @property
    def z(self) -> Float[Array, "*year age"]:
        """Z = F + M."""
        return self.f + self.biology.natural_mortality

    @property
    def fbar(self) -> Float[Array, "*year"]:
        return self.f[..., self.fbar_ages[0] : self.fbar_ages[1] + 1].mean(-1)

    @property
    def ssb(self) -> Float[Array, "*year"]:
        """The sum of N exp(-f_before_spawning F - m_before_spawning M) maturity weight."""
        biology = self.biology
        died = biology.f_before_spawning * self.f + biology.m_before_spawning * biology.natural_mortality
        return (jnp.exp(self.log_n - died) * biology.maturity * biology.stock_weight).sum(-1)

    @property
    def share_caught(self) -> Float[Array, "*year age"]:
        """Baranov's equation: C/N = F/Z (1 - exp(-Z))."""
        z = jnp.where(self.z > 0, self.z, 1.0)
        return self.f / z * -jnp.expm1(-z)

    @property
    def catch_numbers(self) -> Float[Array, "*year age"]:
        return self.numbers * self.share_caught

    @property
    def catch(self) -> Float[Array, "*year"]:
        """In tonnes, as are `landed` and `discards`."""
        return (self.catch_numbers * self.biology.catch_weight).sum(-1)

    @property
    def landed(self) -> Float[Array, "*year"]:
        return (self.catch_numbers * self.biology.landed_share * self.biology.landed_weight).sum(-1)

    @property
    def discards(self) -> Float[Array, "*year"]:
        return (self.catch_numbers * (1 - self.biology.landed_share) * self.biology.discard_weight).sum(-1)

    def log_alive(self, time: Numbers) -> Float[Array, "*year age"]:
        """ln N - time Z, a share `time` through the year."""
        return self.log_n - time * self.z

    @property
    def log_survivors(self) -> Float[Array, "*year older"]:
        """For each age but the first, a year on. A plus group keeps its own survivors too."""
        alive = self.log_alive(1.0)
        if not self.plus_group:
            return alive[..., :-1]
        oldest = jnp.log(jnp.exp(alive[..., -2:-1]) + jnp.exp(alive[..., -1:]))
        return jnp.concatenate([alive[..., :-2], oldest], -1)

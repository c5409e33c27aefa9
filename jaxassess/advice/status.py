"""The stock as a harvest control rule sees it, and the catch that gives it a harvest rate."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Float, PyTree

from ..arrays import Array, Numbers, Position, Scalar
from ..dynamics.outlook import Outlook
from ..parameters import Component, NonNegative


class Status(NamedTuple):
    """The stock in a year, before that year's fishing, as a harvest control rule sees it. Weights are in tonnes.

    Attributes:
        vulnerable_biomass: What the fleets select, weighted by the catch split, if nothing is caught.
        last_catch: The total removals by the fleets in the split: those that the rule last set, or at first
            those of the latest year with catches.
    """

    year: Position
    depletion: Scalar
    ssb: Scalar
    biomass: Scalar
    vulnerable_biomass: Scalar
    last_catch: ArrayLike

    def catch_at(self, harvest_rate: Scalar) -> Array:
        """The total removals, in the split, that give the stock this harvest rate.

        For one pulse of fishing it is the rate times `vulnerable_biomass`. Under `Baranov`, or with fleets in
        several steps, fishing thins the fish that it meets, and the catch is less.
        """
        return jnp.multiply(harvest_rate, self.vulnerable_biomass)


@jax.tree_util.register_pytree_node_class
class _StatusOfStock(Status):
    """A status that knows what share of the vulnerable biomass a harvest rate leaves to be met."""

    thinning: Callable[[Scalar], Array]

    @classmethod
    def tree_unflatten(cls, thinning: Callable[[Scalar], Array], fields: tuple[PyTree, ...]) -> Self:
        status = cls(*fields)
        status.thinning = thinning
        return status

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], Callable[[Scalar], Array]]:
        return tuple(self), self.thinning

    def _replace(self, **changes: PyTree) -> Self:
        return self.tree_unflatten(self.thinning, Status(*self)._replace(**changes))

    def catch_at(self, harvest_rate: Scalar) -> Array:
        return super().catch_at(harvest_rate) * self.thinning(harvest_rate)


class RampRule(Component):
    """The full `harvest_rate` at depletion above `trigger`, falling in a line to nothing at `limit`."""

    harvest_rate: NonNegative
    trigger: NonNegative = 0.4
    limit: NonNegative = 0.2

    def __call__(self, status: Status) -> Array:
        above_limit = jnp.subtract(status.depletion, self.limit)
        share = jnp.clip(above_limit / jnp.maximum(self.trigger - self.limit, 1e-12), 0, 1)
        return status.catch_at(self.harvest_rate * share)


class ComingYear(NamedTuple):
    """A stock at the start of a year, with that year's recruitment and how its catch is to be shared."""

    outlook: Outlook
    state: object
    multiplier: Numbers
    split: Float[Array, " fleet"]
    fixed: Float[Array, " fleet"]  # Tonnes by fleet, besides the catch in the split.

    def rates_for(self, harvest_rate: Scalar) -> tuple[Array, Array]:
        """The fleets' rates that give the stock a harvest rate, and the vulnerable biomass that they meet.

        Rates and biomass are found from each other in turn. One pulse of fishing needs one pass.
        """

        def improve(carry: tuple) -> tuple:
            count, rates, _, _ = carry
            outcome = self.outlook.step(self.state, rates, self.multiplier, by_rate=True)[1]
            vulnerable = 1 / jnp.sum(self.split / outcome.vulnerable_everywhere)
            better = (self.fixed + self.split * harvest_rate * vulnerable) / (outcome.vulnerable + 1e-100)
            return count + 1, better, vulnerable, jnp.max(abs(better - rates) / (better + 1e-100))

        start = (0, jnp.zeros_like(self.split), jnp.zeros(()), jnp.ones(()))
        return jax.lax.while_loop(lambda carry: (carry[0] < 300) & (carry[3] > 1e-12), improve, start)[1:3]

    def status(self, year: Position, last_catch: Scalar) -> Status:
        _, unfished = self.outlook.step(self.state, 0 * self.split, self.multiplier, by_rate=True)
        vulnerable = 1 / jnp.sum(self.split / unfished.vulnerable_everywhere)
        fields = (
            year,
            unfished.ssb / self.outlook.ssb0,
            unfished.ssb,
            unfished.biomass,
            vulnerable,
            last_catch,
        )
        return _StatusOfStock.tree_unflatten(lambda rate: self.rates_for(rate)[1] / vulnerable, fields)

"""The distributions that a composition can have about its expected proportions."""

import abc
from typing import Annotated, Any

import jax
import jax.numpy as jnp
from numpyro import distributions as dist

from ...distributions import CountDistribution, robustify
from ...parameters import Component, Domain, Positive, Setting, stack_values
from ..samples import Samples

Overdispersion = Annotated[Any, Domain(1)]


def by_fleet(value: Any, name: str, samples: Samples) -> jax.Array:
    """A number that may differ by fleet, for each sample. Only fleets with samples need an entry."""
    return stack_values(value, name, fleet=samples["sampled_fleets"])[samples["sampled_fleet"]]


class CompositionLikelihood(Component):
    """Turns expected proportions, shape (sample, cell), and sample sizes into a distribution."""

    @abc.abstractmethod
    def distribution(self, samples: Samples, expected: jax.Array, size: jax.Array) -> Any:
        """The distribution of `observed`."""

    def observed(self, proportions: Any, size: Any) -> Any:
        """What the distribution describes; by default counts."""
        return proportions * size[:, None]

    def _solved(self, samples: Samples, expected: jax.Array) -> dict[str, jax.Array]:
        """As `Observation._solved`."""
        return {}


class Multinomial(CompositionLikelihood):
    """Multinomial on proportion times sample size, which may be fractional.

    `floor` keeps expected proportions off zero, as Casal2's delta does.
    """

    floor: Setting = 0.0

    def distribution(self, samples: Samples, expected: jax.Array, size: jax.Array) -> Any:
        return CountDistribution(
            size, robustify(expected, self.floor) * samples["present"] if self.floor else expected
        )


class DirichletMultinomial(CompositionLikelihood):
    """Dirichlet-multinomial whose variance is `phi` times the multinomial's; `phi` may differ by fleet.

    The concentration is (n - phi)/(phi - 1), with a sample's phi held to at most (n + 1)/2.
    """

    phi: Overdispersion | dict[str, Overdispersion]

    def distribution(self, samples: Samples, expected: jax.Array, size: jax.Array) -> Any:
        return CountDistribution(size, expected, by_fleet(self.phi, "phi", samples))


class PuntKennedy(CompositionLikelihood):
    """Lognormal proportions: ln(observed) is normal about ln(p) with variance sd^2/p (Punt and Kennedy 1997).

    Without `sd`, each fleet's takes its maximum-likelihood value, the root mean of p (ln observed - ln p)^2.
    Sample sizes play no part, and no observed proportion may be zero.
    """

    sd: Positive | dict[str, Positive] | None = None

    def observed(self, proportions: Any, size: Any) -> Any:
        return proportions

    def _solved(self, samples: Samples, expected: jax.Array) -> dict[str, jax.Array]:
        if self.sd is not None:
            return {}
        present = samples["present"]
        expected = jnp.where(present, expected, 1.0)
        squares = expected * jnp.log(jnp.where(present, samples["observed"], 1.0) / expected) ** 2
        member = jax.nn.one_hot(samples["sampled_fleet"], len(samples["sampled_fleets"]))
        member = member * samples["weights"][:, None]
        return {
            "solved_sd": jnp.sqrt((squares.sum(1) @ member + 1e-100) / (present.sum(1) @ member + 1e-100))
        }

    def distribution(self, samples: Samples, expected: jax.Array, size: jax.Array) -> Any:
        present = samples["present"]
        expected = jnp.where(present, expected, 1.0)
        if self.sd is None:
            solved = samples.values if "solved_sd" in samples.values else self._solved(samples, expected)
            sd = solved["solved_sd"][samples["sampled_fleet"]]
        else:
            sd = by_fleet(self.sd, "sd", samples)
        return dist.LogNormal(jnp.log(expected), sd[:, None] / jnp.sqrt(expected), validate_args=False).mask(
            present
        )

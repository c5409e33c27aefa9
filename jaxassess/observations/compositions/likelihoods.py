"""The distributions that a composition can have about its expected proportions."""

import abc
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from numpyro import distributions as dist

from ...arrays import Array
from ...biology.deviations import Correlation
from ...distributions import CountDistribution, DataDistribution, LogisticNormalProportions, robustify
from ...errors import require
from ...parameters import Component, Overdispersion, Positive, Setting
from ...parameters.later_options import options_of
from .base import FleetSamples, by_fleet


class CompositionSamples(FleetSamples):
    """A sample's cells are its bins; or if the sexes are joined, the females' bins and then the males'."""

    observed: Float[Array, "sample cell"]  # Proportions.
    size: Float[Array, " sample"]
    present: Bool[Array, "sample cell"]  # An unsexed sample among joined ones has only the first half.
    mix: Float[Array, "sample half sex"]  # Which of the model's sexes each half holds.
    rebin: Float[Array, "model_bin bin"] | None  # None if the data are in the model's own bins.
    likelihood_weights: Float[Array, " sample"] | None = None  # The observation's `weights`.


class CompositionLikelihood(Component):
    """Turns expected proportions and sample sizes into a distribution.

    A subclass provides:
        distribution: That distribution.
        observed: Only if it is not of counts.
    """

    @abc.abstractmethod
    def distribution(
        self,
        samples: CompositionSamples,
        expected: Float[Array, "sample cell"],
        size: Float[Array, " sample"],
    ) -> DataDistribution:
        """The distribution of `observed`."""

    def observed(
        self, proportions: Float[Array, "sample cell"], size: Float[Array, " sample"]
    ) -> Float[Array, "sample cell"]:
        """What the distribution describes; by default counts."""
        return proportions * size[:, None]

    def _follows_sample_size(self) -> bool:
        return True


class ProportionsLikelihood(CompositionLikelihood):
    """One that describes the proportions themselves, and so by default takes no account of sample sizes."""

    def observed(
        self, proportions: Float[Array, "sample cell"], size: Float[Array, " sample"]
    ) -> Float[Array, "sample cell"]:
        return proportions

    def _follows_sample_size(self) -> bool:
        return False


class Multinomial(CompositionLikelihood):
    """Multinomial on proportion times sample size, which may be fractional.

    `floor` keeps expected proportions off zero, as Casal2's delta does.
    """

    floor: Setting = 0.0

    def distribution(
        self,
        samples: CompositionSamples,
        expected: Float[Array, "sample cell"],
        size: Float[Array, " sample"],
    ) -> DataDistribution:
        return CountDistribution(
            size, robustify(expected, self.floor) * samples.present if self.floor else expected
        )


class DirichletMultinomial(CompositionLikelihood):
    """Dirichlet-multinomial whose variance is `phi` times the multinomial's; `phi` may differ by fleet.

    The concentration is (n - phi)/(phi - 1), with a sample's phi held to at most (n + 1)/2.

    `theta`, in place of `phi`, gives the linear form (Thorson and others 2017). The concentration is theta n, so
    the effective sample size is (1 + theta n)/(1 + theta). It too may differ by fleet.
    """

    phi: Overdispersion | dict[str, Overdispersion] | None = None
    _: KW_ONLY
    theta: Positive | dict[str, Positive] | None = None

    def _complete(self) -> None:
        require(
            (self.phi is None) != (options_of(self).theta is None),
            "give either `phi` or `theta`, and not both.",
        )

    def distribution(
        self,
        samples: CompositionSamples,
        expected: Float[Array, "sample cell"],
        size: Float[Array, " sample"],
    ) -> DataDistribution:
        if (theta := options_of(self).theta) is not None:
            return CountDistribution(size, expected, concentration=by_fleet(theta, "theta", samples) * size)
        return CountDistribution(size, expected, by_fleet(self.phi, "phi", samples))


class LogisticNormal(ProportionsLikelihood):
    """Proportions p exp(x) / sum p exp(x), where x is normal with a mean of zero (Francis 2014).

    No observed proportion may be zero. Tables and plots show p as the expected value.

    Args:
        sd: Of x in each bin; may differ by fleet.
        autocorrelation: x in bins k apart has this correlation to the power k; may differ by fleet. Joined
            sexes are independent of each other.
        reference_size: The sample size that `sd` is for; one of size n has sd sqrt(reference_size/n). Francis
            takes the mean size. Without it, sample sizes play no part.
    """

    sd: Positive | dict[str, Positive]
    _: KW_ONLY
    autocorrelation: Correlation | dict[str, Correlation] = 0.0
    reference_size: Setting | None = None

    def _complete(self) -> None:
        require(self.reference_size is None or self.reference_size > 0, "reference_size must be above 0.")

    def _follows_sample_size(self) -> bool:
        return self.reference_size is not None

    def distribution(
        self,
        samples: CompositionSamples,
        expected: Float[Array, "sample cell"],
        size: Float[Array, " sample"],
    ) -> DataDistribution:
        sd = by_fleet(self.sd, "sd", samples)
        if self.reference_size is not None:
            sd = sd * jnp.sqrt(self.reference_size / size)
        cells, halves = expected.shape[1], samples.mix.shape[1]
        follows = np.arange(cells) % (cells // halves) > 0
        links = by_fleet(self.autocorrelation, "autocorrelation", samples)[:, None] * follows
        return LogisticNormalProportions(expected, sd, links, samples.present)


class PuntKennedy(ProportionsLikelihood):
    """Lognormal proportions: ln(observed) is normal about ln(p) with variance sd^2/p (Punt and Kennedy 1997).

    Without `sd`, each fleet's takes its maximum-likelihood value, the root mean of p (ln observed - ln p)^2.
    Sample sizes play no part, and no observed proportion may be zero.
    """

    sd: Positive | dict[str, Positive] | None = None

    def distribution(
        self,
        samples: CompositionSamples,
        expected: Float[Array, "sample cell"],
        size: Float[Array, " sample"],
    ) -> DataDistribution:
        if self.sd is not None:
            sd = by_fleet(self.sd, "sd", samples)
        else:
            of_fleets = (
                punt_kennedy_sd(samples, expected) if samples.held_solution is None else samples.held_solution
            )
            sd = of_fleets[samples.sampled_fleet]
        expected = jnp.where(samples.present, expected, 1.0)
        lognormal = dist.LogNormal(jnp.log(expected), sd[:, None] / jnp.sqrt(expected), validate_args=False)
        return lognormal.mask(samples.present)


def punt_kennedy_sd(
    samples: CompositionSamples, expected: Float[Array, "sample cell"]
) -> Float[Array, " fleet"]:
    """sd^2 = the weighted mean over a fleet's cells of p (ln observed - ln p)^2."""
    observed, expected = (jnp.where(samples.present, each, 1.0) for each in (samples.observed, expected))
    squares = expected * jnp.log(observed / expected) ** 2
    weights = jnp.asarray(samples.likelihood_weights)[:, None] * jax.nn.one_hot(
        samples.sampled_fleet, len(samples.sampled_fleets)
    )
    return jnp.sqrt((squares.sum(1) @ weights + 1e-100) / (samples.present.sum(1) @ weights + 1e-100))

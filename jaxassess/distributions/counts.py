"""Multinomial, Dirichlet-multinomial and binomial counts, which may be fractional."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import gammaln
from jaxtyping import Float, Num

from ..arrays import Array, Numbers, added

_SHIFT = 8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_LEAST_SPREAD = 1e-30


def _stirling_tail(x: Numbers) -> Numbers:
    inverse = 1 / x
    total: Numbers = 0.0
    for coefficient in reversed(_STIRLING):
        total = total * inverse**2 + coefficient
    return total * inverse


def _rising_product(x: Numbers, unit: Numbers) -> Numbers:
    """x (x + 1) ... (x + 7) unit^4, by pairing factors from the two ends."""
    base = x * (x + 7) * unit
    return base * (base + 6 * unit) * (base + 10 * unit) * (base + 12 * unit)


def stirling_error(x: Numbers) -> Array:
    """ln Gamma(x + 1) - [(x + 1/2) ln(x) - x + ln(2 pi)/2], for x above zero, by Stirling's series at x + 8."""
    shifted = x + _SHIFT
    return (
        _stirling_tail(shifted)
        + (x - 0.5) * jnp.log1p(_SHIFT / x)
        - _SHIFT
        - jnp.log(_rising_product(x, 1 / shifted**2))
    )


@jax.custom_jvp
def log_rising(probability: Numbers, count: Numbers, spread: Numbers) -> Array:
    """ln[Gamma(a + count) / Gamma(a)] + count ln(spread), with a = probability / spread.

    For a whole count this is the sum of ln(probability + k spread) over k < count, so it tends to the
    multinomial's count ln(probability) as the spread vanishes. Stirling's series at a + 8 needs three
    logarithms, far less than two `gammaln` calls, and keeps its precision when a is huge.
    """
    a = probability / spread
    low, high = a + _SHIFT, a + _SHIFT + count
    unit = 1 / high**2  # It cancels. Without it, the products overflow when a is huge.
    return (
        (low - 0.5) * jnp.log1p(count / low)
        + count * (jnp.log(high * spread) - 1)
        + _stirling_tail(high)
        - _stirling_tail(low)
        + jnp.log(_rising_product(a, unit) / _rising_product(a + count, unit))
    )


def _digamma_less_shifted_log(x: Numbers) -> Numbers:
    """digamma(x) - ln(x + 8): the slope of Stirling's series at x + 8, less 1/x + ... + 1/(x + 7)."""
    inverse, base = 1 / (x + _SHIFT), x * (x + 7)
    series: Numbers = 0.0
    for order, coefficient in reversed(list(enumerate(_STIRLING))):
        series = series * (inverse * inverse) + (2 * order + 1) * coefficient
    shifts = (2 * x + 7) * (1 / base + 1 / (base + 6) + 1 / (base + 10) + 1 / (base + 12))
    return -inverse * (0.5 + inverse * series) - shifts


@partial(log_rising.defjvp, symbolic_zeros=True)
def _slope_of_log_rising(point: tuple[Array, ...], change: tuple[Array, ...]) -> tuple[Array, Array]:
    """In closed form, which is far less work than differentiating the series."""
    probability, count, spread = point
    a = probability / spread
    at_top = _digamma_less_shifted_log(a + count)
    digamma_rise = jnp.log1p(count / (a + _SHIFT)) + (at_top - _digamma_less_shifted_log(a))
    by_probability = digamma_rise / spread
    by_count = at_top + jnp.log((a + _SHIFT + count) * spread)
    # The last slope is the sum of k / (probability + k spread). For a huge a, only its series keeps any digits.
    is_huge = a > 1e5 * (count + 1)
    inverse = 1 / jnp.where(is_huge, probability, 1.0)
    series = count * (count - 1) * inverse * (1 / 2 - (2 * count - 1) * spread * inverse / 6)
    by_spread = jnp.where(is_huge, series, (count - a * digamma_rise) / jnp.where(is_huge, 1.0, spread))
    slopes = zip((by_probability, by_count, by_spread), change, strict=True)
    return log_rising(*point), added(slope * by for slope, by in slopes if not isinstance(by, SymbolicZero))


def robustify(probability: Array, floor: float) -> Array:
    """Casal2's Z(p): p itself from `floor` up, and floor / (2 - p/floor) below it."""
    if not floor:
        return probability
    return jnp.where(probability >= floor, probability, floor / (2 - jnp.minimum(probability, floor) / floor))


def spread_of(total: Numbers, phi: Numbers) -> Array:
    """One over the Dirichlet concentration, (phi - 1)/(n - phi), with phi held to at most (n + 1)/2."""
    held = jnp.maximum(jnp.minimum(phi, (total + 1) / 2), 1)
    return jnp.maximum((held - 1) / jnp.where(total > 1, total - held, 1), _LEAST_SPREAD)


def cell_terms(probability: Numbers, count: Numbers, spread: Numbers | None = None) -> Array:
    """Each cell's part of the log density. An empty cell adds nothing, whatever its probability."""
    probability = jnp.where(count > 0, probability, 1.0)
    kernel = count * jnp.log(probability) if spread is None else log_rising(probability, count, spread)
    return kernel - gammaln(count + 1.0)


class CountDistribution(eqx.Module):
    """Counts over cells: multinomial, or Dirichlet-multinomial with `phi` times its variance.

    Args:
        total: Each sample's size n.
        probabilities: Each sample's sum to one.
        phi: Overdispersion of each sample, or None for the multinomial. The concentration is
            (n - phi)/(phi - 1), with phi held to at most (n + 1)/2; phi = 1 is the multinomial.
        concentration: Each sample's Dirichlet concentration itself, in place of `phi`.
    """

    total: Float[Array, "*sample"]
    probabilities: Float[Array, "*sample cell"]
    phi: Float[Array, "*#sample"] | None = None
    concentration: Float[Array, "*sample"] | None = None

    @property
    def spread(self) -> Array | None:
        if self.concentration is not None:
            return 1 / jnp.where(self.total > 0, self.concentration, 1.0)
        return None if self.phi is None else spread_of(self.total, self.phi)

    @property
    def mean(self) -> Array:
        return self.total[..., None] * self.probabilities

    @property
    def inflation(self) -> Array:
        """Each sample's variance as a multiple of the multinomial's."""
        spread = 0.0 if (own := self.spread) is None else own
        return (1 + self.total * spread) / (1 + spread)

    @property
    def variance(self) -> Array:
        return self.inflation[..., None] * self.mean * (1 - self.probabilities)

    def log_prob(self, counts: Num[Array, "*sample cell"]) -> Float[Array, "*sample"]:
        """The log density of each sample, with all constants."""
        spread = self.spread
        cells = cell_terms(self.probabilities, counts, None if spread is None else spread[..., None])
        return cells.sum(-1) - cell_terms(1.0, self.total, spread)

    def sample(self, key: jax.Array, known: Array | bool = False, counts: Numbers = 0.0) -> Array:
        """Whole counts that sum to the rounded total. Cells marked `known` keep their `counts`."""
        dirichlet_key, count_key = jax.random.split(key)
        kept = jnp.where(known, counts, 0.0) * jnp.ones_like(self.probabilities)
        weights = jnp.where(known, 0.0, self.probabilities)
        if (spread := self.spread) is not None:
            shape = jnp.where(weights > 0, weights, 1.0) / jnp.maximum(spread, 1e-12)[..., None]
            logits = jnp.where(weights > 0, jax.random.loggamma(dirichlet_key, shape), -1e300)
            weights = jnp.where(weights > 0, jax.nn.softmax(logits), 0.0)
        whole = jnp.where(self.total > 0, jnp.maximum(jnp.round(self.total), 1), 0)
        weights = weights / jnp.maximum(weights.sum(-1, keepdims=True), 1e-300)
        return kept + jax.random.multinomial(count_key, whole - kept.sum(-1), weights)


class RobustBinomial(eqx.Module):
    """Binomial counts from fractional `trials`, with probabilities kept off 0 and 1 by `floor`."""

    trials: Num[Array, "*cell"]
    probability: Float[Array, "*#cell"]
    floor: float = eqx.field(static=True, default=1e-11)

    @property
    def mean(self) -> Array:
        return self.trials * self.probability

    @property
    def variance(self) -> Array:
        return self.mean * (1 - self.probability)

    def log_prob(self, counts: Array) -> Array:
        return (
            gammaln(self.trials + 1)
            + cell_terms(robustify(self.probability, self.floor), counts)
            + cell_terms(robustify(1 - self.probability, self.floor), self.trials - counts)
        )

    def sample(self, key: jax.Array) -> Array:
        return jax.random.binomial(key, jnp.floor(self.trials), jnp.clip(self.probability, 0, 1))

"""Priors in the forms that assessments state them. Any other NumPyro distribution serves too."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro import distributions as dist
from numpyro.distributions import constraints

from ..arrays import Array
from ..errors import require


def _numbers(value: ArrayLike) -> Array:
    """`influence` makes a prior again from traced numbers."""
    return value if isinstance(value, jax.core.Tracer) else np.asarray(value, dtype=float)


def _require_all(condition: ArrayLike, message: str) -> None:
    require(isinstance(condition, jax.core.Tracer) or np.all(condition), message)


class UniformLog(dist.Distribution):
    """Uniform on the log scale within the estimate's bounds: the density is proportional to 1/x."""

    arg_constraints: dict[str, constraints.Constraint] = {}
    support = constraints.positive

    def __init__(self) -> None:
        super().__init__()

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        return -jnp.log(value)


class UniformExp(UniformLog):
    """For an estimate that is a logarithm: uniform in exp(x), so the density is proportional to exp(x)."""

    support = constraints.real

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        return jnp.asarray(value)


class LognormalByMean(dist.Distribution):
    """Lognormal with mean `mu` and coefficient of variation `cv`.

    ln x is normal with variance s^2 = ln(1 + cv^2) and mean ln(mu) - s^2/2.
    """

    arg_constraints = {"mu": constraints.positive, "cv": constraints.positive}
    support = constraints.positive

    def __init__(self, mu: ArrayLike, cv: ArrayLike) -> None:
        self.mu, self.cv = _numbers(mu), _numbers(cv)
        _require_all((self.mu > 0) & (self.cv > 0), "a lognormal prior needs mu and cv above zero.")
        super().__init__(np.broadcast_shapes(self.mu.shape, self.cv.shape))

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        return as_lognormal(self).log_prob(value)

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        return as_lognormal(self).sample(key, sample_shape)


def as_lognormal(prior: LognormalByMean) -> dist.LogNormal:
    variance = jnp.log1p(prior.cv**2)
    return dist.LogNormal(jnp.log(prior.mu) - variance / 2, jnp.sqrt(variance), validate_args=False)


class ScaledBeta(dist.Distribution):
    """Beta on (`low`, `high`) with mean `mu` and standard deviation `sigma`.

    With v = (mu - low)/(high - low) and t = (mu - low)(high - mu)/sigma^2 - 1, the shapes are tv and t(1 - v).
    """

    arg_constraints = dict.fromkeys(("mu", "sigma", "low", "high"), constraints.real)

    def __init__(self, mu: ArrayLike, sigma: ArrayLike, low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> None:
        self.mu, self.sigma, self.low, self.high = map(_numbers, (mu, sigma, low, high))
        room = (self.mu - self.low) * (self.high - self.mu)
        _require_all(room > self.sigma**2, "a beta prior needs sigma^2 below (mu - low)(high - mu).")
        super().__init__(np.broadcast_shapes(room.shape, self.sigma.shape))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.interval(self.low, self.high)

    def _unit(self) -> dist.Distribution:
        centre = (self.mu - self.low) / (self.high - self.low)
        size = (self.mu - self.low) * (self.high - self.mu) / self.sigma**2 - 1
        return dist.Beta(size * centre, size * (1 - centre), validate_args=False)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        width = self.high - self.low
        return self._unit().log_prob((value - self.low) / width) - jnp.log(width)

    def sample(self, key: jax.Array | None, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.low + (self.high - self.low) * self._unit().sample(key, sample_shape)

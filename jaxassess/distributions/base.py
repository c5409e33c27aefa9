"""What an observation's distribution offers. NumPyro's own distributions do."""

from typing import Protocol

import jax
from jax.typing import ArrayLike

from ..arrays import Array


class DataDistribution(Protocol):
    """Samples lie along the first axis."""

    @property
    def mean(self) -> ArrayLike: ...

    @property
    def variance(self) -> ArrayLike: ...

    def log_prob(self, observed: Array, /) -> ArrayLike: ...

    def sample(self, key: jax.Array, /) -> ArrayLike: ...

"""Error in reading a fish's age."""

import abc

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Num

from ..arrays import Array
from ..errors import require
from ..parameters import Component, NonNegative, Positive, Real, is_concrete, start_of, varyings_in
from .spread import normal_bins


class AgeingError(Component):
    """How true ages are read. A subclass provides `matrix`."""

    @abc.abstractmethod
    def matrix(self, ages: Num[Array, " age"]) -> Float[Array, "age age"]:
        """P(read age | true age) over the model's ages, with a row for each true age."""


class NormalAgeingError(AgeingError):
    """Normal readings, cut at half ages, with the tails folded into the end ages.

    The standard deviation is `cv` times the true age, or `sd` in years (one value, or one for each age).
    `bias` is added to the true age in the same way. Ages below `exact_below` are read without error.
    """

    cv: Positive | None = None
    sd: Positive | None = None
    bias: Real = 0.0
    exact_below: int = 0

    def _complete(self) -> None:
        require((self.cv is None) != (self.sd is None), "ageing error needs `cv` or `sd`, not both.")

    def matrix(self, ages: Num[Array, " age"]) -> Float[Array, "age age"]:
        ages = jnp.asarray(ages, dtype=float)
        for name in ("cv", "sd", "bias"):
            shape = np.shape(getattr(self, name))
            require(
                shape in ((), ages.shape), f"ageing error `{name}` needs one value or {ages.size}, by age."
            )
        spread = jnp.asarray(self.sd) if self.cv is None else self.cv * ages
        sd = jnp.maximum(spread, 1e-6) * jnp.ones_like(ages)
        edges = jnp.append(ages - 0.5, ages[-1] + 0.5)
        read = normal_bins((edges - (ages + self.bias)[:, None]) / sd[:, None])
        return jnp.where(ages[:, None] < self.exact_below, jnp.eye(ages.size), read)


class AgeingErrorMatrix(AgeingError):
    """Given `probabilities`, a row for each true age and a column for each read age."""

    probabilities: NonNegative

    def _complete(self) -> None:
        if is_concrete(self.probabilities) and not varyings_in(self.probabilities):
            matrix = start_of(self.probabilities)
            require(
                matrix.ndim == 2 and len(matrix) == len(matrix.T), "the ageing error matrix must be square."
            )
            row = int(np.argmax(abs(matrix.sum(1) - 1)))
            require(
                abs(matrix[row].sum() - 1) < 0.02,
                f"row {row + 1} of the ageing error matrix sums to {matrix[row].sum():.3f}, not 1. "
                "Rows are true ages; transpose the matrix if its columns are.",
            )

    def matrix(self, ages: Num[Array, " age"]) -> Float[Array, "age age"]:
        require(np.ndim(self.probabilities) == 2, "the ageing error matrix must be square.")
        size = len(self.probabilities)
        require(
            size == len(ages), f"the ageing error matrix has {size} rows, but the model {len(ages)} ages."
        )
        return jnp.asarray(self.probabilities)

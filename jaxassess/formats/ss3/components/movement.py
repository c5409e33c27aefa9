"""SS3's chance of a move."""

from dataclasses import KW_ONLY
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ....arrays import Array
from ....biology import Curve
from ....parameters import Real, Setting


class Ss3Move(Curve):
    """The share of one area's fish that make its move number `own`, counted from 1.

    Each of the area's moves has the weight exp(p). p is linear in age from its `young` value at its first `ages`
    to its `old` value at its second, and level beyond. Staying has the weight `staying`, which is 0 if it is listed
    as a move. Fish below `first_age` stay.
    """

    young: tuple[Real, ...]
    old: tuple[Real, ...]
    young_ages: tuple[Setting, ...]
    old_ages: tuple[Setting, ...]
    own: int
    staying: Setting = 1.0
    first_age: Setting = 0.0
    _: KW_ONLY
    by: Literal["length", "age"] = "age"

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        first, last = np.array(self.young_ages), np.array(self.old_ages)
        along = jnp.clip((x[..., None] - first) / np.maximum(last - first, 1e-9), 0, 1)
        weights = jnp.exp((1 - along) * jnp.stack(self.young) + along * jnp.stack(self.old))
        return (x >= self.first_age) * weights[..., self.own - 1] / (self.staying + weights.sum(-1))

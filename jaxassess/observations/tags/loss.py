"""How tags are lost, other than with the fish's death."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...arrays import Array, Numbers
from ...dynamics import Layout
from ...dynamics.cycle import tag_loss_shares


def tag_retention(
    years_at_liberty: Numbers, shedding: Numbers, emigration: Numbers, tags_per_fish: int
) -> Array:
    """The share of living tagged fish that are still marked, and in the stock's waters, after t years.

    One tag is kept with chance k = exp(-shedding t), and at least one of two with 1 - (1 - k)^2. The fish stays
    with chance exp(-emigration t).
    """
    keeps_one_tag = jnp.exp(-shedding * years_at_liberty)
    still_marked = keeps_one_tag if tags_per_fish == 1 else keeps_one_tag * (2 - keeps_one_tag)
    return still_marked * jnp.exp(-emigration * years_at_liberty)


def years_at_liberty(
    layout: Layout, release_step: int, lag: Array, step: int, share: float
) -> Float[Array, " pair"]:
    """From release, at its step's fishing, to a `share` of the way through a `step` that is `lag` years on.

    Each step lasts for its share of the year's tag loss.
    """
    starts = np.cumsum([0, *tag_loss_shares(layout.cycle)])

    def moment(step: int, share: float) -> float:
        return starts[step] + share * (starts[step + 1] - starts[step])

    released = moment(release_step, layout.cycle[release_step].fishing_time)
    return jnp.maximum(lag + moment(step, share) - released, 0)

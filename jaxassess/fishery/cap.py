"""The smooth cap that keeps a poor start from emptying the sea."""

import jax.numpy as jnp

from ..arrays import Array, Numbers

THRESHOLD, CEILING = 0.8, 0.95


def soft_cap(x: Numbers, threshold: Numbers, ceiling: Numbers) -> Array:
    """x up to the threshold t. Above it t + (c - t) tanh((x - t)/(c - t)), which nears the ceiling c."""
    room = ceiling - threshold
    return jnp.where(x <= threshold, x, threshold + room * jnp.tanh((x - threshold) / room))


def share_under_cap(x: Numbers, threshold: Numbers, ceiling: Numbers) -> Array:
    """soft_cap(x) / x, which is exactly 1 up to the threshold."""
    return jnp.where(x > threshold, soft_cap(x, threshold, ceiling) / jnp.maximum(x, threshold), 1.0)

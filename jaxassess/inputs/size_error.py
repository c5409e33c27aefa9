"""The kinds of error in a fish's length or weight about its curve."""

import warnings
from typing import Literal

import numpy as np
from jaxtyping import Float

SizeError = Literal["proportional", "additive"]


def above_zero(drawn: Float[np.ndarray, " record"], least: float, name: str) -> Float[np.ndarray, " record"]:
    """Sizes drawn with additive error, raised to the `least` that a table of fish may hold."""
    if raised := np.sum(drawn < least):
        warnings.warn(
            f"Additive error gave {raised:,} of {len(drawn):,} simulated fish a {name} of zero or less, which was "
            f"raised to {least:g}. That biases a refit; proportional error suits small fish better.",
            stacklevel=5,
        )
    return np.maximum(drawn, least)

"""Means over a span of years, as SS3's benchmarks and forecasts take them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from ....dynamics import Layout, Stock
from ....dynamics.gear import Gear

Span = tuple[int, int]  # The first and the last year. One of 0 or less counts back from the model's last.


def resolved(span: Span, years: range) -> Span:
    first, last = (min(max(end if end > 0 else years[-1] + end, years[0]), years[-1]) for end in span)
    return min(first, last), last


def year_weights(span: Span, years: range) -> Float[np.ndarray, " year"]:
    first, last = resolved(span, years)
    return np.isin(years, range(first, last + 1)) / (last - first + 1)


def period_mean(by_period: PyTree, span: Span, layout: Layout) -> PyTree:
    """Of arrays whose first axis is the layout's periods, or has size one."""
    weights = np.bincount(layout.periods, year_weights(span, layout.years))
    return jax.tree.map(lambda each: jnp.tensordot(weights, each, 1) if len(each) > 1 else each[0], by_period)


def mean_curves(stock: Stock, span: Span) -> Gear:
    """With one period."""
    return jax.tree.map(lambda each: each[None], period_mean(stock.gear, span, stock.layout))

"""@parameter_transformation: from the written values to those that are estimated, and back."""

from collections.abc import Callable, Sequence

import numpy as np

from ...parameters import Exp, NumericField, WeightedSum
from .addresses import ELEMENTWISE
from .components import LogisticBetween, PowerProduct, product
from .syntax import Block

# Those of two parameters, and the names of what is estimated in their place.
PAIRS = {
    "log_sum": ("log_total", "total_proportion"),
    "average_difference": ("average", "difference"),
    "difference": ("first", "difference"),
    "orthogonal": ("product", "quotient"),
    "sum_to_one": ("proportion",),
}


def keys_of(block: Block, count: int) -> tuple[str, ...]:
    """The names of its own values, given the `count` of those that it transforms."""
    if block.type in ELEMENTWISE or (block.type == "simplex" and count > 1):
        return (block.type,)
    if block.type not in PAIRS or count != 2:
        block.refuse(
            f"the transformation '{block.type}' of {count} values is not supported. Estimate them directly.",
            "type",
        )
    return PAIRS[block.type]


def _limits(block: Block) -> tuple[float, float]:
    return block.number("lower_bound"), block.number("upper_bound")


def transformed(block: Block, key: str, written: Sequence[float]) -> np.ndarray:
    """Its own values of one name. They are not finite if the written ones cannot be transformed."""
    x = np.array(written)
    formulas: dict[str, Callable[[], np.ndarray]] = {
        "log": lambda: np.log(x),
        "inverse": lambda: 1 / x,
        "sqrt": lambda: np.sqrt(x),
        "logistic": lambda: np.log((x - _limits(block)[0]) / (_limits(block)[1] - x)),
        "simplex": lambda: np.log(x[:-1] / np.cumsum(x[::-1])[::-1][1:] * np.arange(len(x) - 1, 0, -1)),
        "log_total": lambda: np.log(x.sum()),
        "total_proportion": lambda: x[0] / x.sum(),
        "average": x.mean,
        "first": lambda: x[0],
        "proportion": lambda: x[0],
        "difference": lambda: x[0] - x[1],
        "product": x.prod,
        "quotient": lambda: x[0] / x[1],
    }
    with np.errstate(all="ignore"):
        return np.atleast_1d(formulas[key]())


def restored(block: Block, position: int, own: Sequence[NumericField]) -> NumericField:
    """The parameter at a `position` among those that it transforms, from the values that `keys_of` names."""
    first, last = own[0], own[-1]
    formulas = {
        "log": lambda: Exp(first),
        "inverse": lambda: PowerProduct(first, powers=(-1, 1)),
        "sqrt": lambda: PowerProduct(first, powers=(2, 1)),
        "logistic": lambda: LogisticBetween(first, *_limits(block)),
        "log_sum": lambda: product(Exp(first), _rest(last) if position else last),
        "average_difference": lambda: WeightedSum(first, last, (1, -0.5 if position else 0.5)),
        "difference": lambda: WeightedSum(first, last, (1, -1)) if position else first,
        "orthogonal": lambda: PowerProduct(first, last, (0.5, -0.5 if position else 0.5)),
        "sum_to_one": lambda: _rest(first) if position else first,
    }
    return formulas[block.type]()


def _rest(share: NumericField) -> NumericField:
    return WeightedSum(1.0, share, (1, -1))


def slope(block: Block, own: NumericField) -> NumericField:
    """The size of the restored value's slope in the estimated one. Casal2's Jacobian is minus its logarithm."""
    if block.type == "log":
        return Exp(own)
    if block.type == "inverse":
        return PowerProduct(own, powers=(-2, 1))
    if block.type == "logistic":
        lower, upper = _limits(block)
        return product(LogisticBetween(own, 0, upper - lower), LogisticBetween(own, 1, 0))
    block.refuse(
        f"Casal2 defines no Jacobian for '{block.type}' that could be checked. Put the prior on the transformed "
        "values, or use an @additional_prior.",
        "prior_applies_to_restored_parameters",
    )

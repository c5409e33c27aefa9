"""The bounds that an estimate gets from its prior, and from the field that its expression stands in."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from numpyro.distributions import Distribution

from ..errors import Findings, require
from .component import Expression, fields_of
from .estimate import Estimate
from .fields import Domain
from .priors import Interval, support_of, ties_elements, unwrapped


class Range(NamedTuple):
    """Limits on each element."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def over(cls, limits: Interval, shape: tuple[int, ...]) -> "Range":
        """Limits on an array of this shape. An element that meets several takes the tightest."""

        def tightest(values: np.ndarray) -> np.ndarray:
            values = np.broadcast_to(values, np.broadcast_shapes(values.shape, shape))
            values = values.max(tuple(range(values.ndim - len(shape))))
            return values.max(tuple(axis for axis, size in enumerate(shape) if size == 1), keepdims=True)

        lower, upper = (np.asarray(each, dtype=float) for each in limits)
        return cls(np.asarray(tightest(lower)), np.asarray(-tightest(-upper)))

    def within(self, other: "Range") -> "Range":
        return Range(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def inside(self, values: np.ndarray) -> np.ndarray:
        """Values that lie beyond a limit, moved inside it by a tenth of its size or of the range."""
        nearest = np.clip(values, self.lower, self.upper)
        depth = np.minimum(abs(np.where(nearest == 0, values, nearest)), self.upper - self.lower) / 10
        return nearest + np.sign(nearest - values) * depth


def limits_through(expression: Expression, limits: Interval, path: str) -> dict[str, Interval]:
    """By path, limits on the estimate in an expression that keep its value within `limits`."""
    found: dict[str, Interval] = {}
    for name, own in expression._limits(*map(np.asarray, limits)).items():
        value, domain = getattr(expression, name), fields_of(type(expression))[name].domain or Domain()
        parts = (
            {f".{key}": each for key, each in value.items()} if isinstance(value, Mapping) else {"": value}
        )
        for key, part in parts.items():
            if isinstance(part, Expression):
                within = np.maximum(own[0], domain.lower), np.minimum(own[1], domain.upper)
                found |= limits_through(part, within, f"{path}.{name}{key}")
            elif isinstance(part, Estimate):
                found[f"{path}.{name}{key}"] = own
    return found


def prior_range(estimate: Estimate, name: str, findings: Findings) -> Range:
    """Where its prior has density. A prior that cannot be one for this estimate is refused."""
    prior, shape = estimate.prior, estimate.start.shape
    if not isinstance(prior, Distribution):
        return Range.over((-np.inf, np.inf), shape)
    kind, event = type(unwrapped(prior)).__name__, unwrapped(prior).event_shape
    require(
        not ties_elements(prior),
        f"{name}: a {kind} prior ties its values together, which bounds cannot do. For shares, use "
        "recruitment.area_shares_dirichlet, movement.dirichlet, or the prior of SimplexStrengths.",
    )
    mismatch = (
        f"{name}: its {kind} prior has shape {prior.shape()}, but the estimate has shape {shape}. "
        "Give one prior for all its values, or one for each."
    )
    pairs = zip(prior.shape()[::-1], shape[::-1], strict=False)
    require(all(1 in pair or pair[0] == pair[1] for pair in pairs), mismatch)
    require(not event or shape[-len(event) :] == event, mismatch)
    if np.prod(np.broadcast_shapes(prior.shape(), shape)) > estimate.start.size:
        findings.error(mismatch)  # Each value would be counted several times.
    with jax.ensure_compile_time_eval():
        return Range.over(support_of(prior), shape)


def truncates(prior: Distribution | None) -> bool:
    """Whether its support is a pair of limits that were chosen, as bounds are."""
    return prior is not None and any(hasattr(unwrapped(prior), name) for name in ("low", "high"))


def narrowed(estimate: Estimate, allowed: Range, name: str, cause: str, findings: Findings) -> Estimate:
    """With bounds and start values inside what `cause` allows. Held elements stay as they are."""
    free, stated = estimate.lower < estimate.upper, Range(estimate.lower, estimate.upper)
    both = stated.within(allowed)
    lower, upper = np.where(free, both.lower, stated.lower), np.where(free, both.upper, stated.upper)
    if np.array_equal(lower, stated.lower) and np.array_equal(upper, stated.upper):
        return estimate
    if (empty := free & (lower >= upper)).any():
        findings.error(
            f"{name}: its bounds, {_first(stated, empty)}, leave no room within what {cause} allows, "
            f"{_first(allowed, empty)}. Change one of them, or fix the parameter."
        )
        return estimate
    start = Range(lower, upper).inside(estimate.start)
    if (moved := start != estimate.start).any():
        findings.note(
            f"{name}: the start value {estimate.start[moved][0]:g} is outside what {cause} allows, "
            f"{_first(allowed, moved)}, so it starts from {start[moved][0]:g}. Give a start value inside."
        )
    return estimate._replace(start=start, lower=lower, upper=upper)


def _first(limits: Range, chosen: np.ndarray) -> str:
    return " to ".join(f"{np.asarray(each)[chosen][0]:g}" for each in limits)

"""Between a tree with estimates in it and one flat vector of parameters."""

import dataclasses
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from typing_extensions import TypeAliasType

from ..arrays import AnyArray, Array
from ..errors import Findings, InputError, require, unknown
from .bounds import Range, limits_through, narrowed, prior_range, truncates
from .component import Expression, Tree, estimates_in, evaluated
from .estimate import Estimate
from .fields import Domain
from .paths import leaves
from .priors import Interval
from .read_only import read_only
from .shares import ROUNDING, Shares

# By name, or as a vector in the order of a model's `parameters`. None stands for the start values.
ParameterValues = TypeAliasType(
    "ParameterValues", Mapping[str, ArrayLike | Sequence[float]] | Array | Sequence[float] | None
)


class Slot(eqx.Module):
    """Where an estimate's values lie in the vector."""

    offset: int = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + int(np.prod(self.shape)))

    def take(self, vector: AnyArray) -> AnyArray:
        return vector[..., self.span].reshape(vector.shape[:-1] + self.shape)


@dataclass(frozen=True)
class Parameters:
    """A model's estimates in vector order. Elements with equal bounds are in the vector but held.

    Their bounds lie within their priors' supports, and their start values within their bounds.
    """

    estimates: dict[str, Estimate]
    slots: dict[str, Slot]
    paths: dict[str, str]  # The name of the parameter at each path.
    positive: np.ndarray
    stated: Range  # The bounds as the user gave them.
    natural: Range  # What the field and the family of the prior allow, whatever bounds were chosen.
    shares: Shares
    notes: tuple[str, ...] = ()
    conflicts: tuple[str, ...] = ()  # Reasons that the model, though it opens, cannot be fitted.

    def noting(self, findings: Findings) -> "Parameters":
        notes = (*self.notes, *findings.notes, *findings.problems)
        return dataclasses.replace(self, notes=notes, conflicts=(*self.conflicts, *findings.problems))

    def starting_from(self, starts: Mapping[str, np.ndarray]) -> "Parameters":
        """With some estimates' start values replaced, within their bounds."""
        moved = {
            name: each._replace(start=np.clip(starts[name], each.lower, each.upper))
            for name, each in self.estimates.items()
            if name in starts
        }
        return dataclasses.replace(self, estimates=self.estimates | moved) if moved else self

    def inside(self, vector: np.ndarray) -> np.ndarray:
        """The values, with any that lie beyond a bound, or that sum to too much, moved inside."""
        vector = Range(self.lower, self.upper).inside(vector)
        crowded = self.shares.rows(self.shares.spare(vector) < -ROUNDING)
        return crowded.inside(vector, self.lower, crowded.spare(self.lower) / 10)

    def _joined(self, field: str) -> np.ndarray:
        parts = [
            np.broadcast_to(getattr(each, field), each.start.shape).ravel()
            for each in self.estimates.values()
        ]
        return np.concatenate([np.zeros(0, dtype=bool), *parts])

    @cached_property
    def start(self) -> np.ndarray:
        return self._joined("start").astype(float)

    @cached_property
    def lower(self) -> np.ndarray:
        return self._joined("lower").astype(float)

    @cached_property
    def upper(self) -> np.ndarray:
        return self._joined("upper").astype(float)

    @cached_property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    @cached_property
    def random(self) -> np.ndarray:
        return self._joined("random") & self.free

    @cached_property
    def names(self) -> list[str]:
        names = []
        for name, estimate in self.estimates.items():
            labels = estimate.labels or [",".join(map(str, at)) for at in np.ndindex(estimate.start.shape)]
            names += [f"{name}[{label}]" for label in labels] if estimate.start.ndim else [name]
        return names

    def unpack(self, vector: AnyArray) -> dict[str, AnyArray]:
        return {name: slot.take(vector) for name, slot in self.slots.items()}

    def pack(self, values: ParameterValues) -> Array:
        """A vector from values by name; what is left out takes its start value."""
        if values is None:
            return self.start
        if not isinstance(values, Mapping):
            if np.shape(values) != self.start.shape:  # Only the free elements, as users see them.
                require(
                    np.shape(values) == (self.free.sum(),), f"expected {self.free.sum()} parameter values."
                )
                # JAX's indexing would cost more than a small model's gradient.
                if isinstance(values, np.ndarray):
                    vector = np.array(self.start)
                    vector[self.free] = values
                    return jnp.asarray(vector)
                return jnp.asarray(self.start).at[np.flatnonzero(self.free)].set(values)
            return values if isinstance(values, jax.Array | np.ndarray) else jnp.asarray(values)
        for name in values:
            require(name in self.slots, unknown("estimated parameter", name, self.slots))
        library = jnp if any(isinstance(value, jax.core.Tracer) for value in values.values()) else np
        parts = [
            library.broadcast_to(
                library.asarray(values.get(name, each.start), dtype=float), each.start.shape
            ).ravel()
            for name, each in self.estimates.items()
        ]
        return library.concatenate([np.zeros(0), *parts])

    def match(self, other: "Parameters", vector: np.ndarray) -> np.ndarray:
        """Values of another model's parameters where the names agree, and start values elsewhere."""
        known = dict(zip(other.names, vector, strict=True))
        values = [known.get(name, start) for name, start in zip(self.names, self.start, strict=True)]
        return self.inside(np.clip(np.array(values, dtype=float), self.lower, self.upper))


def extract(tree: Tree) -> tuple[Tree, Parameters]:
    """The tree with a `Slot` for each estimate, and the parameters that fill the slots."""
    estimates: dict[str, Estimate] = {}
    slots: dict[str, Slot] = {}
    paths: dict[str, str] = {}
    positive: list[bool] = []
    domains: dict[str, Range] = {}
    found = [(path, node, field) for path, node, field in leaves(tree) if isinstance(node, Estimate)]
    in_expressions = _limits_in_expressions(tree)
    _check_order(tree, {path: node for path, node, _ in found})
    for path, node, field in found:
        name = paths[path] = node.name or path
        own = Range.over(in_expressions.get(path, (field.domain or Domain())[:2]), node.start.shape)
        if name in estimates:
            estimates[name], domains[name] = _merge(estimates[name], node, name), domains[name].within(own)
            continue
        domains[name] = own
        estimates[name], slots[name] = node, Slot(len(positive), node.start.shape)
        positive += [bool(field.domain and field.domain.open and field.domain.lower == 0)] * node.start.size
    order = iter(paths.values())  # JAX visits the fields in the order that `leaves` does.
    template = jax.tree.map(lambda leaf: slots[next(order)] if isinstance(leaf, Estimate) else leaf, tree)
    stated = _joined_ranges([Range(each.lower, each.upper) for each in estimates.values()])
    findings, natural = Findings(), []
    for name, estimate in estimates.items():
        support = prior_range(estimate, name, findings)
        natural.append(domains[name] if truncates(estimate.prior) else domains[name].within(support))
        estimate = narrowed(estimate, domains[name], name, "its field", findings)
        estimates[name] = narrowed(estimate, support, name, "its prior", findings)
    parameters = Parameters(
        estimates,
        slots,
        paths,
        np.array(positive, dtype=bool),
        stated,
        _joined_ranges(natural),
        Shares.none(len(positive)),
    )
    return template, parameters.noting(findings)


def _joined_ranges(ranges: list[Range]) -> Range:
    return Range(
        *(np.concatenate([np.zeros(0), *(np.ravel(each[end]) for each in ranges)]) for end in (0, 1))
    )


def _limits_in_expressions(tree: object) -> dict[str, Interval]:
    limits: dict[str, Interval] = {}
    with jax.ensure_compile_time_eval():
        for path, node, field in leaves(tree):
            if isinstance(node, Expression) and field.domain:
                limits = limits_through(node, field.domain[:2], path) | limits  # The outermost knows most.
    return limits


def _check_order(tree: object, by_path: dict[str, Estimate]) -> None:
    """JAX must meet the estimates that have paths, in the same order, or they would get each other's values."""
    met = estimates_in(tree)
    if met == list(by_path.values()):
        return
    astray = [path for path, each in by_path.items() if each not in met] or [
        jax.tree_util.keystr(keys, simple=True, separator=".")
        for keys, leaf in jax.tree.leaves_with_path(tree)
        if isinstance(leaf, Estimate) and leaf not in by_path.values()
    ]
    raise InputError(
        f"{', '.join(astray) or 'an estimate'}: lies in a container that cannot hold estimates. "
        "Annotate the field as Real, tuple[Real, ...] or dict[str, Real], or use a Component."
    )


def _merge(first: Estimate, other: Estimate, name: str) -> Estimate:
    """One parameter from two uses of a name, within the bounds of both."""
    priors = [jax.tree.flatten(each.prior) for each in (first, other) if each.prior is not None]
    alike = len(priors) < 2 or (
        operator.eq(priors[0][1], priors[1][1]) and all(map(np.array_equal, priors[0][0], priors[1][0]))
    )
    same_use = (first.random, first.sampled) == (other.random, other.sampled)
    if not (np.array_equal(first.start, other.start) and same_use and alike):
        raise InputError(
            f"the estimates named '{name}' are one parameter but differ in start value, prior or `random`, or in "
            "`sampled`. Make them agree, or rename one."
        )
    return first._replace(
        lower=np.maximum(first.lower, other.lower),
        upper=np.minimum(first.upper, other.upper),
        prior=other.prior if first.prior is None else first.prior,
    )


def fill(template: Tree, vector: Array) -> Tree:
    """The tree with each slot replaced by its values."""
    vector = read_only(vector)  # The tree must not share memory with a fit's values.
    filled = jax.tree.map(
        lambda node: node.take(vector) if isinstance(node, Slot) else node,
        template,
        is_leaf=lambda node: isinstance(node, Slot),
    )
    return evaluated(filled)

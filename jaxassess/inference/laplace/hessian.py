"""The Hessian of the joint objective by the random effects, measured and factorised by its structure."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy import sparse

from ...model.compiled.program import Returned
from . import blocks
from .arrangement import Arrangement
from .joint import Joint
from .sparsity import discover

_NUDGE = 1e-3
_ROUNDING, _MOST_ROUNDING = 1e-9, 1e-5  # As a share of the terms in a product.
_DAMPINGS = (0.0, *np.geomspace(1e-4, 1e4, 9))


class Structure:
    """An arrangement, with the compiled work on its blocks."""

    def __init__(self, joint: Joint, pattern: sparse.csr_array) -> None:
        self.program, self.arrangement = joint.problem.program, Arrangement.of(pattern, joint.times)
        self.places = jax.device_put(self.arrangement.places)
        self._compiled: dict[object, Callable[..., object]] = {}

    def call(self, function: Callable[..., Returned], *arguments: object, shape: object = None) -> Returned:
        """Arguments keep their shapes from call to call, unless `shape` tells them apart."""
        if (function, shape) not in self._compiled:
            self._compiled[function, shape] = self.program.compile(function, function, *arguments)
        return self._compiled[function, shape](*arguments)  # type: ignore[return-value]


class Factorised(NamedTuple):
    """H among the effects that are `moving`."""

    structure: Structure
    factor: blocks.Factor
    moving: np.ndarray

    @property
    def log_determinant(self) -> float:
        return float(self.factor.log_determinant)

    def solve(self, right: Float[np.ndarray, " effect *column"]) -> Float[np.ndarray, " effect *column"]:
        """H^-1 `right`. The other effects stay where they are."""
        columns = right.reshape(len(right), -1) * self.moving[:, None]
        solved = self.structure.call(
            blocks.solve, self.factor, self.structure.places, columns, shape=columns.shape
        )
        return np.asarray(solved).reshape(right.shape)


class Hessian(NamedTuple):
    """H at one point, as its `products` with the structure's seeds."""

    structure: Structure
    products: Float[np.ndarray, "colour effect"]

    @property
    def seeds(self) -> Float[np.ndarray, "colour effect"]:
        return self.structure.arrangement.seeds

    @property
    def matrix(self) -> sparse.csr_array:
        return self.structure.arrangement.matrix(self.products)

    def factorised(self, moving: np.ndarray, damping: float = 0.0) -> Factorised:
        arguments = (self.products, self.structure.places, moving, np.float64(damping))
        return Factorised(self.structure, self.structure.call(blocks.factorise, *arguments), moving)

    def for_descent(self, moving: np.ndarray) -> Factorised | None:
        """With as little added to its diagonal as makes it positive definite."""
        tried = (self.factorised(moving, damping) for damping in _DAMPINGS)
        return next((each for each in tried if np.isfinite(each.log_determinant)), None)

    def log_determinant_slopes(self, whole: Factorised) -> Float[np.ndarray, "colour effect"]:
        arguments = (whole.factor, self.structure.places, self.products)
        return np.asarray(self.structure.call(blocks.log_determinant_slopes, *arguments))


class Hessians:
    """Measures H. Its pattern is found near the start, and checked at every point by one more product.

    An entry may be zero at the start alone, as under a correlation of zero, so the search is made a little way off.
    One that appears later, as beyond the bend of a hockey stick, fails the check, and the pattern is widened.
    """

    def __init__(self, joint: Joint, vector: np.ndarray, effects: np.ndarray) -> None:
        self.joint, self.rounding = joint, _ROUNDING
        self.structure = Structure(joint, self._pattern_near(vector, effects))

    @cached_property
    def _uneven(self) -> Float[np.ndarray, " parameter"]:
        return np.random.default_rng(0).uniform(1, 2, len(self.joint.random))

    def _pattern(self, vector: np.ndarray, effects: np.ndarray) -> sparse.csr_array:
        return abs(discover(partial(self.joint.single_products, vector, effects), len(effects)))

    def _pattern_near(self, vector: np.ndarray, effects: np.ndarray) -> sparse.csr_array:
        parameters = self.joint.problem.parameters
        up, down = (
            np.minimum(room, np.where(vector, abs(vector), 1.0))
            for room in (parameters.upper - vector, vector - parameters.lower)
        )
        nudged = vector + _NUDGE * self._uneven * np.where(up > down, up, -down)
        return self._pattern(nudged, effects + _NUDGE * self._uneven[self.joint.random])

    def at(self, vector: np.ndarray, effects: np.ndarray) -> Hessian:
        structure, probe = self.structure, self._uneven[self.joint.random]
        seeds = structure.arrangement.seeds
        if structure.arrangement.is_dense and structure.arrangement.pattern.nnz == seeds.size:
            return Hessian(structure, self.joint.products(vector, effects, seeds))
        products = self.joint.products(vector, effects, np.vstack([seeds, probe]))
        hessian = Hessian(structure, products[:-1])
        matrix = hessian.matrix
        with np.errstate(invalid="ignore"):
            gap = np.max(abs(matrix @ probe - products[-1]) / (abs(matrix) @ probe + 1e-100))
        if not gap > self.rounding:
            return hessian
        known = structure.arrangement.pattern
        wider = known + self._pattern(vector, effects) + self._pattern_near(vector, effects)
        if wider.nnz == known.nnz:
            self.rounding = min(10 * gap, _MOST_ROUNDING)
            return hessian
        self.structure = Structure(self.joint, wider)
        return self.at(vector, effects)

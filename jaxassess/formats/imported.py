"""A model from another program, and its objective as that program counts it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypedDict, cast

import jax
import numpy as np

from ..arrays import Array, Scalar
from ..distributions import DataDistribution
from ..model import AgeStructuredModel, Model, problem_of
from ..model.catch_history import penalty_by_fleet
from ..model.compiled.problem import distributions, pointwise
from ..model.compiled.program import Inputs
from ..observations.base import solved_by
from ..parameters import Estimate
from ..parameters.component import Tree, evaluated
from ..parameters.vector import ParameterValues


class SourceObjective(TypedDict):
    """`components` has the lines of the program's report, and `by_block` their sums."""

    total: float
    by_block: dict[str, float]
    components: dict[str, float]


class _Evaluated(NamedTuple):
    distributions: dict[str, tuple[DataDistribution, Array]]
    log_likelihoods: dict[str, Array]
    penalties: Array
    outputs: dict[str, Scalar]


def _evaluate(inputs: Inputs, vector: Array) -> _Evaluated:
    model, trajectory = inputs.run(vector)
    solved = {
        f"{key}_{name}": value
        for name, each in model.observations.items()
        for key, value in solved_by(each, inputs.samples[name], trajectory).outputs.items()
    }
    penalties = penalty_by_fleet(cast(AgeStructuredModel, model).fishing, trajectory, inputs.history)
    return _Evaluated(distributions(inputs, vector), pointwise(inputs, vector), penalties, solved)


class Point:
    """A model at some parameter values."""

    def __init__(self, model: AgeStructuredModel, values: ParameterValues) -> None:
        self.model, self.problem = model, problem_of(model)
        vector = np.asarray(self.problem.parameters.pack(values))
        self.values, self.filled = self.problem.parameters.unpack(vector), model.at(vector)
        self.distributions, self.log_likelihoods, self.penalties, self.outputs = jax.tree.map(
            np.asarray, self.problem.call(_evaluate, vector, hastily=True)
        )

    def value(self, part: Tree) -> Tree:
        """With numbers in place of its estimates. One that the model does not use has its start value."""
        return evaluated(
            jax.tree.map(
                lambda leaf: (
                    self.values.get(str(leaf.name), leaf.start) if isinstance(leaf, Estimate) else leaf
                ),
                part,
            )
        )

    def years(self, name: str) -> np.ndarray:
        return np.asarray(self.problem.samples[name]["year"])


Lines = Callable[[Point], Mapping[str, float]]


@dataclass(frozen=True)
class Imported:
    """Each of `lines` gives some lines of the program's report, and `block_of` says where a line is summed."""

    model: Model
    lines: tuple[Lines, ...]
    block_of: Callable[[str], str]
    blocks: tuple[str, ...] = ()  # Those that are reported even if they have no lines.
    ssb_units: str | None = None  # If the program says what they are.

    def source_objective(self, values: ParameterValues = None) -> SourceObjective:
        point = Point(cast(AgeStructuredModel, self.model), values)
        components: dict[str, float] = defaultdict(float)
        for own in self.lines:
            for line, value in own(point).items():
                components[line] += float(value)
        by_block: dict[str, float] = defaultdict(float, dict.fromkeys(self.blocks, 0.0))
        for line, value in components.items():
            by_block[self.block_of(line)] += value
        return SourceObjective(
            total=sum(components.values()), by_block=dict(by_block), components=dict(components)
        )

"""The objective as Casal2 reports it, line by line. It leaves out constants that the engine keeps."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypedDict, cast

import jax
import numpy as np
from jax.scipy import special
from numpyro import distributions as dist

from ...arrays import Array, Scalar
from ...biology import SimplexStrengths
from ...distributions import DataDistribution
from ...model import AgeStructuredModel, problem_of
from ...model.catch_history import penalty_by_fleet
from ...model.compiled.problem import distributions, pointwise
from ...model.compiled.program import Inputs
from ...observations.base import solved_by
from ...parameters import Estimate
from ...parameters.component import Tree, evaluated
from ...parameters.vector import ParameterValues
from .addresses import Addresses, Cell
from .priors import prior_score
from .syntax import Block

_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


class SourceObjective(TypedDict):
    """`components` has the lines of Casal2's report, and `by_block` their sums by block, with the priors as one."""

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
        self._values, self.filled = self.problem.parameters.unpack(vector), model.at(vector)
        self.distributions, self.log_likelihoods, self.penalties, self.outputs = jax.tree.map(
            np.asarray, self.problem.call(_evaluate, vector, hastily=True)
        )

    def value(self, part: Tree) -> Tree:
        """With numbers in place of its estimates. One that the model does not use has its start value."""
        return evaluated(
            jax.tree.map(
                lambda leaf: (
                    self._values.get(str(leaf.name), leaf.start) if isinstance(leaf, Estimate) else leaf
                ),
                part,
            )
        )

    def years(self, name: str) -> np.ndarray:
        return np.asarray(self.problem.samples[name]["year"])


Lines = Callable[[Point], Mapping[str, float]]


def source_objective(
    model: AgeStructuredModel, lines: Iterable[Lines], values: ParameterValues
) -> SourceObjective:
    point = Point(model, values)
    components: dict[str, float] = defaultdict(float)
    for own in lines:
        for line, value in own(point).items():
            components[line] += float(value)
    by_block: dict[str, float] = defaultdict(float, prior=0.0)
    for line, value in components.items():
        by_block["prior" if line.startswith("prior->") else "->".join(line.split("->")[:2])] += value
    return SourceObjective(
        total=sum(components.values()), by_block=dict(by_block), components=dict(components)
    )


def _by_year(block: Block, years: np.ndarray, scores: np.ndarray) -> dict[str, float]:
    return {f"observation->{block.label}->{year}": scores[years == year].sum() for year in np.unique(years)}


def likelihood_lines(block: Block, name: str, point: Point) -> dict[str, float]:
    """For a likelihood of which Casal2 keeps every constant."""
    return _by_year(block, point.years(name), -point.log_likelihoods[name])


def index_lines(block: Block, name: str, unit: float, point: Point) -> dict[str, float]:
    """ln s + z^2/2. A normal likelihood's s is in Casal2's unit of weight, which has `unit` tonnes."""
    distribution, observed = point.distributions[name]
    constant = _LOG_ROOT_2_PI + np.log(observed if isinstance(distribution, dist.LogNormal) else unit)
    scores = -point.log_likelihoods[name] - block.number("likelihood_multiplier", 1.0) * constant
    return _by_year(block, point.years(name), scores)


def lognormal_lines(block: Block, totals: Mapping[int, float], point: Point) -> dict[str, float]:
    """ln s + z^2/2 in each cell, of proportions that sum to each year's total as they were written."""
    (lognormal, observed), years = point.distributions[block.label], point.years(block.label)
    written = observed * np.array([totals[year] for year in years])[:, None]
    scores = np.log(lognormal.scale) + ((np.log(written) - lognormal.loc) / lognormal.scale) ** 2 / 2
    return _by_year(block, years, block.number("likelihood_multiplier", 1.0) * scores)


def multinomial_lines(
    block: Block, sizes: Mapping[int, tuple[float, float]], point: Point
) -> dict[str, float]:
    """-ln N! + the sum of ln (N o)! - N o ln p. `sizes` gives each year's N, and the sum of its o as written."""
    (multinomial, counts), years = point.distributions[block.label], point.years(block.label)
    size, total = np.transpose([sizes[year] for year in years])
    counts = counts * (size * total / counts.sum(1))[:, None]
    cells = special.gammaln(counts + 1) - special.xlogy(counts, multinomial.probabilities)
    return _by_year(
        block,
        years,
        block.number("likelihood_multiplier", 1.0) * np.asarray(cells.sum(1) - special.gammaln(size + 1)),
    )


def recapture_lines(name: str, blocks: Mapping[int, Block], point: Point) -> dict[str, float]:
    """`blocks` are by year of release."""
    years, scores = point.years(name), -point.log_likelihoods[name]
    released = years - point.problem.samples[name]["pair_lag"]
    return {
        line: value
        for year, block in blocks.items()
        for line, value in _by_year(block, years[released == year], scores[released == year]).items()
    }


def penalty_lines(
    blocks: Sequence[Block], by_fleet: Mapping[str, Block | None], point: Point
) -> dict[str, float]:
    values = dict(zip(point.problem.layout.fleets, point.penalties, strict=True))
    return {
        f"penalty->{block.label}": sum(values[fleet] for fleet, own in by_fleet.items() if own is block)
        for block in blocks
    }


def prior_line(by: Block, address: str) -> str:
    return "->".join(filter(None, ("prior", by.label, address)))


def simplex_lines(
    addresses: Addresses, block: Block, by: Block, terms: np.ndarray, simplex: SimplexStrengths, point: Point
) -> dict[str, float]:
    """With the prior on the restored multipliers, the Jacobian is minus the sum of the logs of their shares."""
    filled = point.value(simplex)
    multipliers, restored = np.asarray(filled.multipliers()[:, 0]), simplex.prior is not None
    address = addresses.text(Cell(block, "simplex")).partition("{")[0]
    lines = {
        prior_line(by, f"{address}{{{at}}}"): prior_score(by, own, value)
        for at, (own, value) in enumerate(
            zip(terms, multipliers if restored else filled.logits, strict=True), 1
        )
    }
    return lines | {f"jacobian->{block.label}": -np.log(multipliers / len(multipliers)).sum() * restored}

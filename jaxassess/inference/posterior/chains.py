"""A set of chains: their start at the mode, their adaptation, and how they share the hardware."""

import threading
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from ..._threads import in_threads
from ...arrays import Array
from ...errors import InputError, require
from ...model import problem_of
from ...model.compiled.problem import Evaluation, Problem
from ...model.compiled.program import Returned
from ...model.spreads import spreads
from ..mode.result import Fit
from ..optimiser import minimise, positive_definite
from ..scales import Unconstrained
from .geometry import Geometry, learned_factor
from .hamiltonian import Point
from .transitions import METHODS, RUN_LENGTH, Chain, Record, device_runner, host_runner, start_averaging
from .warp import Warp

Draws = dict[str, np.ndarray]
_WIDEST = 0.25  # The least curvature used for the metric: the Jacobian alone gives twice this.
# Bytes. A smaller model's gradient takes little longer than calling it, so it is worth compiling into the sampler.
_SMALL_MODEL = 10**6
_MOST_LEARNED_FROM = 600  # Draws, each of which costs a gradient.


def _call(problem: Problem, function: Callable[..., Returned], *arguments: PyTree) -> Returned:
    return problem.program.compile(function, function, *arguments, hastily=True)(*arguments)


def _vector_at(problem: Problem, geometry: Geometry, position: Array) -> np.ndarray:
    return np.asarray(_call(problem, Geometry.locate, geometry, position)[0])


def _potential(problem: Problem, geometry: Geometry, position: Array) -> Evaluation:
    """What chains follow, from the gradient that the fit has already compiled."""
    here = problem.evaluate(_vector_at(problem, geometry, position))
    value, gradient = _call(
        problem, Geometry.potential, geometry, position, np.float64(here.value), here.gradient
    )
    return here._replace(value=float(value), gradient=np.asarray(gradient))


def _sampling_scale(fit: Fit) -> Unconstrained:
    """Deviations whose sd is estimated are non-centred as far as the data leave them to their prior."""
    parameters = problem_of(fit.model).parameters
    scale = Unconstrained.of(parameters, parameters.free, fit._vector)
    spread, power = np.arange(len(fit._vector)), np.zeros(len(fit._vector))
    is_log = np.zeros(len(fit._vector), dtype=bool)
    for values, sd, form in spreads(fit.model):
        if form == "other":
            continue
        span, at = parameters.slots[values].span, parameters.slots[sd].offset
        is_log[span] = form == "log"
        variance = np.exp(2 * fit._vector[at]) if form == "log" else fit._vector[at] ** 2
        unresolved = np.diag(fit._covariance)[span] / variance if parameters.estimates[values].random else 1.0
        spread[span], power[span] = at, np.clip(np.nan_to_num(unresolved, nan=1.0), 0, 1)
    power *= np.isinf(parameters.lower) & np.isinf(parameters.upper)
    return scale._replace(
        spread=spread[scale.index], power=power[scale.index], spread_is_log=is_log[scale.index]
    )


def _from_two_levels(fit: Fit, plain: Geometry, point: np.ndarray) -> Geometry:
    """States have no joint mode with their sds, so the Laplace fit gives the centre and the metric."""
    scale, step = plain.scale, 1e-6
    ahead, behind = (np.asarray(scale.constrain(point + each)[0])[scale.index] for each in (step, -step))
    slopes = (ahead - behind) / (2 * step)
    covariance = fit._covariance[np.ix_(scale.index, scale.index)] / np.outer(slopes, slopes)
    require(
        np.isfinite(covariance).all(),
        "sampling a state-space model starts from standard errors. Use `fit` first.",
    )
    # A parameter at a bound has no variance, and one near a bound has a vast one on this scale.
    variances = np.diag(covariance)
    shrink = np.sqrt(np.minimum(1, 1 / (_WIDEST * variances + 1e-300)))
    covariance = covariance * np.outer(shrink, shrink) + np.diag(
        np.where(variances > 0, 1e-10 * variances, 0.1)
    )
    return plain._replace(centre=point, factor=np.linalg.cholesky(covariance))


def initial_geometry(fit: Fit, target_acceptance: float) -> Geometry:
    """The mode of the unconstrained density, Jacobian included, with its Hessian as the metric."""
    problem, scale = problem_of(fit.model), _sampling_scale(fit)
    parameters = problem.parameters
    if parameters.conflicts:
        raise InputError(*parameters.conflicts)
    start, is_spread = parameters.inside(fit._vector), np.zeros(len(fit._vector), dtype=bool)
    for values, sd, _ in spreads(fit.model):
        is_spread[parameters.slots[sd].span] = True
        if not parameters.estimates[values].random:  # The fit has collapsed.
            for name in (values, sd):
                start[parameters.slots[name].span] = parameters.start[parameters.slots[name].span]
    point = scale.unconstrain(start, 0.01)
    # An sd has no joint mode with its deviations, so it stays where the marginal fit put it.
    reach = np.where(is_spread[scale.index], 1e-4, np.inf)
    size = len(point)
    plain = Geometry(scale, np.zeros(size), np.eye(size), np.float64(target_acceptance), Warp.identity(size))
    require(
        np.isfinite(_potential(problem, plain, point).value),
        "the posterior has no density at the fit's values, so sampling cannot start there. "
        "Fit the model again, and follow its verdict.",
    )
    if problem.has_states:
        return _from_two_levels(fit, plain, point)
    mode = minimise(lambda point: _potential(problem, plain, point), point, point - reach, point + reach)
    bounded = np.isfinite(scale.lower) | np.isfinite(scale.upper)
    hessian = positive_definite(mode.hessian, 1e-12)
    hessian += np.diag(bounded * np.maximum(_WIDEST - 1 / np.diag(np.linalg.inv(hessian)), 0))
    return plain._replace(centre=mode.point, factor=np.linalg.cholesky(np.linalg.inv(hessian)))


class Sampler:
    """Chains that can be run on, re-adapted, saved and resumed."""

    def __init__(self, problem: Problem, geometry: Geometry, method: str, chain_method: str) -> None:
        self.problem, self.geometry, self.method, self.chain_method = problem, geometry, method, chain_method
        self.chains: list[Chain] = []
        self.records: list[list[Draws]] = []

    @classmethod
    def at_mode(
        cls, fit: Fit, chains: int, key: jax.Array, target_acceptance: float, method: str, chain_method: str
    ) -> "Sampler":
        sampler = cls(problem_of(fit.model), initial_geometry(fit, target_acceptance), method, chain_method)
        for index in range(chains):
            own = np.asarray(jax.random.key_data(jax.random.fold_in(key, index)))
            position = np.random.default_rng(own).normal(size=len(sampler.geometry.centre))
            at_mode = sampler.chain_at(0 * position, own).point.potential
            # Chains start as far apart as the metric's own draws, unless that lands them far off the posterior.
            while (
                not (chain := sampler.chain_at(position, own)).point.potential
                < at_mode + 2 * len(position) + 10
            ):
                position = position / 2
            sampler.chains.append(chain)
            sampler.records.append([])
        return sampler

    def chain_at(self, position: Array, key: Array, step_size: float = 0.3) -> Chain:
        here = _potential(self.problem, self.geometry, position)
        point = Point(position, here.value, here.gradient, here.outputs)
        return jax.tree.map(np.asarray, Chain(point, key, step_size, start_averaging(step_size)))

    @property
    def length(self) -> int:
        return min(sum(len(record["lp"]) for record in records) for records in self.records)

    def draws(self) -> Draws:
        """Arrays of shape (chain, draw, ...), cut to the shortest chain."""
        return {
            name: np.stack(
                [
                    np.concatenate([record[name] for record in records])[: self.length]
                    for records in self.records
                ]
            )
            for name in self.records[0][0]
        }

    def discard(self) -> None:
        self.records = [[] for _ in self.chains]

    def run(self, transitions: int, adapt: bool, advance: Callable[[int], None]) -> None:
        """Lengthen every chain. An interrupt leaves them whole, with the draws made so far."""
        runs = -(-transitions // RUN_LENGTH)
        if self.chain_method == "vectorised":
            self._run_together(runs, adapt, advance)
            return
        stop, method = threading.Event(), METHODS[self.method]
        is_large = self.problem.working_memory > _SMALL_MODEL
        is_hosted = self.chain_method == "threads" and is_large and not method.in_float32
        hosted = host_runner(self.problem, method, self.chains[0], self.geometry) if is_hosted else None

        def lengthen(index: int) -> None:
            runner = hosted or self._runner_on_device(index)
            for _ in range(runs):
                if stop.is_set():
                    return
                self._keep(index, *jax.tree.map(np.asarray, runner(self.chains[index], adapt)))
                advance(RUN_LENGTH)

        in_threads(lengthen, range(len(self.chains)), stop=stop, workers=len(self.chains))

    def _runner_on_device(self, index: int) -> Callable[[Chain, bool], tuple[Chain, Record]]:
        devices = jax.local_devices()[: None if self.chain_method == "devices" else 1]
        program, device = self.problem.program, devices[index % len(devices)]
        shared = jax.device_put((self.geometry, self.problem.constants), device)

        def run(chain: Chain, adapt: bool) -> tuple[Chain, Record]:
            arguments = (*jax.device_put((chain, np.asarray(adapt)), device), *shared)
            runner = device_runner(program, METHODS[self.method])
            return program.compile(("chain", device.id, self.method), runner, *arguments)(*arguments)

        return run

    def _run_together(self, runs: int, adapt: bool, advance: Callable[[int], None]) -> None:
        program, shared = self.problem.program, (np.asarray(adapt), self.geometry, self.problem.constants)
        batch = jax.tree.map(lambda *arrays: np.stack(arrays), *self.chains)
        runner = jax.vmap(device_runner(program, METHODS[self.method]), (0, None, None, None))
        compiled = program.compile(("vectorised chains", self.method), runner, batch, *shared)
        for _ in range(runs):
            batch, draws = jax.tree.map(np.asarray, compiled(batch, *shared))
            for index in range(len(self.chains)):
                self._keep(index, *jax.tree.map(lambda array, index=index: array[index], (batch, draws)))
            advance(RUN_LENGTH * len(self.chains))

    def _keep(self, index: int, chain: Chain, draws: Draws) -> None:
        self.chains[index] = chain
        self.records[index].append(draws)

    def _averaged_step(self, chain: Chain) -> float:
        return float(np.exp(min(chain.averaging[1], np.log(METHODS[self.method].longest_step))))

    def settle(self) -> None:
        """End adaptation: every chain takes the median of the averaged step sizes."""
        step_size = np.median([self._averaged_step(chain) for chain in self.chains])
        self.chains = [chain._replace(step_size=np.asarray(step_size)) for chain in self.chains]

    def refit_metric(self, vectors: np.ndarray, target_acceptance: float) -> None:
        """Learn the warp and the metric from draws of the parameters, shape (draw, parameter)."""
        old = self.geometry
        latest = [_vector_at(self.problem, old, chain.point.position) for chain in self.chains]
        points = np.array([old.scale.unconstrain(vector) for vector in (*vectors, *latest)])
        warp = Warp.fitted(points)
        scores = warp.inverse(points)
        # The old metric, carried over to the new scale, changes only as far as the draws show it to be wrong.
        factor = old.factor * (scores.std(0) / np.linalg.norm(old.factor, axis=1))[:, None]
        carried = Geometry(old.scale, scores.mean(0), factor, np.float64(target_acceptance), warp)
        positions = np.linalg.solve(factor, (scores - carried.centre).T).T
        some = positions[:: -(-len(positions) // max(_MOST_LEARNED_FROM, 3 * len(factor)))]
        gradients = np.array(in_threads(lambda each: _potential(self.problem, carried, each).gradient, some))
        usable = np.isfinite(gradients).all(1)
        change = learned_factor(some[usable], gradients[usable])
        self.geometry = carried._replace(factor=factor @ change)
        self.chains = [
            self.chain_at(np.linalg.solve(change, own), chain.key, self._averaged_step(chain))
            for chain, own in zip(self.chains, positions[-len(latest) :], strict=True)
        ]

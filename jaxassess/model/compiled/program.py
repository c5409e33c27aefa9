"""A model's objective as a pure function of its parameters and inputs, compiled once for each structure."""

import dataclasses
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, PyTree, UInt32

from ...arrays import Array, Scalar
from ...errors import Findings
from ...observations import Samples, with_values
from ...observations.base import solved_by
from ...parameters import fill, varyings_in
from ...parameters.yearly import run_into_future
from ..catch_history import HistoryData
from ..outputs import Catalogue, Output, flatten
from ..priors import EstimatePrior, SharePrior
from ..walls import Wall
from ..yearly_values import variation_outputs, variation_terms
from .staging import split
from .xla import compile_for

if TYPE_CHECKING:
    from ..base import Model

Returned = TypeVar("Returned")
Constants = list[Array]  # What `Program.once` makes of the inputs' arrays.

_KEPT = 24  # Programs kept in memory; the disk cache holds the rest.
_PROGRAMS: OrderedDict[Hashable, "Program"] = OrderedDict()
# A program that some model still holds is found again, however long ago it was made.
_IN_USE: weakref.WeakValueDictionary[Hashable, "Program"] = weakref.WeakValueDictionary()
_LOCK = threading.RLock()


class Inputs(eqx.Module):
    """Everything but the parameters: fixed values, data and priors. Its arrays never cause a compilation."""

    template: "Model"  # The model, with a slot for each estimate and no tables.
    data: Samples
    samples: OrderedDict[str, Samples]
    priors: tuple[EstimatePrior | SharePrior, ...]
    counted: Bool[Array, " parameter"]  # Whether each parameter's prior counts.
    walls: tuple[Wall, ...] = ()
    outside_values: str = eqx.field(static=True, default="")

    def with_data(self, **arrays: Array) -> "Inputs":
        """With some of the model's own arrays replaced."""
        return dataclasses.replace(self, data=with_values(self.data, **arrays))

    def with_future(self, key: UInt32[Array, " 2"], years: int = 0) -> "Inputs":
        """With what varies by year run on that far after the last, and its deviations to come drawn from `key`."""
        if not varyings_in(self.template):
            return self
        template = run_into_future(self.template, key, self.history.layout.years[-1] + years)
        return dataclasses.replace(self, template=template)

    @property
    def history(self) -> HistoryData:
        """The data of a model that runs on known catches."""
        return cast(HistoryData, self.data)

    def outputs(self, model: "Model", trajectory: object) -> dict[str, Array]:
        """The derived quantities of a model and trajectory from `run`."""
        return {
            name: jnp.asarray(each.values) for name, each in model._outputs(self.data, trajectory).items()
        }

    def removals_per_tonne_reported(self, vector: Array) -> Float[Array, "year fleet"]:
        return fill(self.template, vector)._removals_per_tonne_reported(self.history.layout)

    def catch_by_fleet(self, vector: Array) -> tuple[Float[Array, "year fleet"], Float[Array, "year fleet"]]:
        """In tonnes: the total removals, and what a catch table would hold. Where those are given, as given."""
        model = fill(self.template, vector)
        return model._catch_by_fleet(self.history)

    def run(self, vector: Array) -> tuple["Model", Any]:
        """The model with these parameter values, and its trajectory."""
        model = fill(self.template, vector)
        return model, model._trajectory(self.data)

    def evaluate(self, vector: Array) -> tuple[dict[str, Scalar], dict[str, Output]]:
        """The objective's components, as negative log densities, and the outputs."""
        model, trajectory = self.run(vector)
        outputs = model._outputs(self.data, trajectory)
        findings = Findings()
        terms: dict[str, Scalar] = {}
        priors: list[Scalar] = []
        for name, observation in model.observations.items():
            with findings.collecting(f"observations.{name}"):
                samples = self.samples[name]
                terms[name] = -observation.log_likelihood(samples, trajectory)
                solved = solved_by(observation, samples, trajectory)
                priors += [] if solved.log_prior is None else [solved.log_prior]
                outputs |= {f"{key}_{name}": Output(value) for key, value in solved.outputs.items()}
        outputs |= variation_outputs(model, self.template)
        own = model._process(self.data, trajectory) | variation_terms(model)
        priors += [prior.log_density(model, vector, self.counted) for prior in self.priors]
        if priors:
            own["priors"] = -sum(priors)
        for name, penalty in model.penalties.items():
            with findings.collecting(f"penalties.{name}"):
                own[name if name not in own else f"{name}_penalty"] = penalty(model, outputs)
        for name in terms.keys() & own.keys():
            findings.error(f"observations.{name}: another part of the objective has that name. Rename it.")
        findings.raise_problems()
        terms |= own
        for wall in self.walls if terms else ():
            # A wall adds nothing to a possible model, so it has no part of the objective to itself.
            last = "priors" if "priors" in terms else list(terms)[-1]
            terms[last] += jnp.where(wall.excess(model) > 0, jnp.inf, 0.0)
        return terms, outputs


class Program:
    """The functions of one model structure."""

    def __init__(self, inputs: Inputs) -> None:
        arrays, structure = jax.tree.flatten(inputs)
        self._compiled: dict[Hashable, Callable[..., Any]] = {}
        self._locks: dict[Hashable, threading.RLock] = {}

        def evaluate(vector: Array, arrays: list[Array]) -> list[Array]:
            terms, outputs = jax.tree.unflatten(structure, arrays).evaluate(vector)
            self.terms, self.catalogue = (
                list(terms),
                Catalogue({name: each.axes for name, each in outputs.items()}),
            )
            return [jnp.stack([jnp.zeros(()), *terms.values()])[1:], flatten(outputs)]

        self.once, self.rest = split(evaluate, jnp.zeros(len(inputs.counted)), arrays)
        self.traceable = jax.jit(self.rest)

    def objective(self, vector: Array, constants: Constants) -> Array:
        return self.rest(vector, constants)[0].sum()

    def outputs(self, vector: Array, constants: Constants) -> Array:
        return self.rest(vector, constants)[1]

    def evaluation(self, vector: Array, constants: Constants) -> Array:
        """The gradient, the components and the outputs in one vector, so that a fit compiles one function."""

        def total(vector: Array) -> tuple[Array, tuple[Array, Array]]:
            terms, outputs = self.rest(vector, constants)
            return terms.sum(), (terms, outputs)

        gradient, (terms, outputs) = jax.grad(total, has_aux=True)(vector)
        return jnp.concatenate([gradient, terms, outputs])

    def compile(
        self, key: Hashable, function: Callable[..., Returned], *arguments: PyTree, hastily: bool = False
    ) -> Callable[..., Returned]:
        """`function` compiled for arguments like these, once for each `key`, however many threads ask."""
        key = (key, *_signature(arguments))
        with _LOCK:
            own = self._locks.setdefault(key, threading.RLock())
        with own:
            if key not in self._compiled:
                self._compiled[key] = compile_for(function, *arguments, hastily=hastily)
            return self._compiled[key]


def _signature(tree: PyTree) -> tuple[Hashable, ...]:
    arrays, structure = jax.tree.flatten(tree)
    return structure, tuple((jnp.shape(array), str(getattr(array, "dtype", type(array)))) for array in arrays)


def program_for(inputs: Inputs) -> Program:
    key = _signature(inputs)
    with _LOCK:
        _IN_USE[key] = _PROGRAMS[key] = _IN_USE.get(key) or Program(inputs)
        _PROGRAMS.move_to_end(key)
        while len(_PROGRAMS) > _KEPT:
            _PROGRAMS.popitem(last=False)
        return _PROGRAMS[key]

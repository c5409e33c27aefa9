"""A model made ready for inference: its tables checked and turned into arrays."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from jaxtyping import PyTree

from ...arrays import Array
from ...distributions import DataDistribution
from ...errors import Findings, InputError
from ...observations.base import in_years, prepare_samples, solved_by
from ...parameters import extract, fill, leaves
from ...tables import Records
from ..restrictions import restrict
from ..timelines import with_timelines
from .outside_values import outside_values
from .program import Constants, Inputs, Program, Returned, program_for

if TYPE_CHECKING:
    from ..base import Model


class Evaluation(NamedTuple):
    """The objective and what goes with it, at one point."""

    value: float
    gradient: np.ndarray
    terms: np.ndarray
    outputs: np.ndarray


class Problem:
    """What inference works on.

    `until` masks later data and `counted` switches off some priors, both without changing any shape.
    """

    def __init__(self, model: "Model", until: float = np.inf, counted: np.ndarray | bool = True) -> None:
        self.model = model
        findings = Findings()
        for _, part, _ in leaves(model):
            for note in part.notes if isinstance(part, Records) else ():
                findings.note(note)
        with findings.collecting():
            template, self.parameters = extract(model)
        data, context = model._prepare(findings, until)
        self.layout, self.fished = context.layout, context.fished
        self.samples = OrderedDict()
        for name, observation in model.observations.items():
            own = Findings()
            with findings.collecting(f"observations.{name}"):
                self.samples[name] = prepare_samples(observation, replace(context, findings=own))
            findings.problems += [f"observations.{name}: {problem}" for problem in own.problems]
            findings.notes += own.notes
        findings.raise_problems()
        template = with_timelines(template, model, self.layout, findings)
        self.parameters, priors, walls = restrict(model, template, self.parameters, self.layout)
        self.parameters = self.parameters.starting_from(model._starts(self))
        self.notes = list(dict.fromkeys([*findings.notes, *self.parameters.notes]))

        template = _structure_only(template)
        inputs = Inputs(
            template, data, self.samples, priors, self.parameters.free & counted, walls, outside_values(model)
        )
        self.inputs: Inputs = jax.tree.map(np.asarray, inputs)

    def __getstate__(self) -> dict[str, object]:
        """Compiled code stays behind when a model goes to another process."""
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("program", "constants", "_evaluation")
        }

    @cached_property
    def program(self) -> Program:
        return program_for(self.inputs)

    @cached_property
    def constants(self) -> Constants:
        arrays = jax.tree.leaves(self.inputs)
        if getattr(jax.config, "jax_disable_jit", False):  # As when debugging a component.
            return list(self.program.once(arrays))
        return list(self.program.compile("once", self.program.once, arrays, hastily=True)(arrays))

    @cached_property
    def _evaluation(self) -> Callable[..., Array]:
        return self.program.compile(
            "evaluation", self.program.evaluation, self.parameters.start, self.constants
        )

    @property
    def working_memory(self) -> int:
        """The bytes that a gradient needs, which tell how long it takes without the noise of a clock."""
        needs = cast(jax.stages.Compiled, self._evaluation).memory_analysis()
        return needs.temp_size_in_bytes if needs else 0

    def packed_evaluation(self, vector: Array) -> Array:
        """`Program.evaluation`, compiled, and left on the device."""
        return self._evaluation(vector, self.constants)

    def evaluate(self, vector: np.ndarray) -> Evaluation:
        return self.unpack(np.asarray(self.packed_evaluation(vector)))

    def unpack(self, packed: np.ndarray) -> Evaluation:
        size = len(self.parameters.start)
        end = size + len(self.program.terms)
        return Evaluation(float(packed[size:end].sum()), packed[:size], packed[size:end], packed[end:])

    def call(self, function: Callable[..., Returned], *arguments: PyTree, hastily: bool = False) -> Returned:
        """`function(inputs, *arguments)`, compiled once for this structure."""
        compiled = self.program.compile(function, function, self.inputs, *arguments, hastily=hastily)
        return compiled(self.inputs, *arguments)

    def distributions(self, vector: np.ndarray) -> dict[str, tuple[DataDistribution, Array]]:
        """Each observation's distribution and its observed values."""
        return self.call(distributions, vector)

    def cells(self, name: str, **columns: ArrayLike) -> pd.DataFrame:
        """A row for each cell of an observation, with its labels and the given arrays."""
        samples = self.samples[name]
        shape = samples["observed"].shape
        shown = np.broadcast_to(samples.shown, shape)
        sample = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
        table = {"sample": sample, **samples.labels, **columns}
        return pd.DataFrame({key: np.broadcast_to(values, shape)[shown] for key, values in table.items()})

    def warnings(self, outputs: dict[str, np.ndarray], cautions: list[str]) -> list[str]:
        """The notes on the inputs, what the model has to say about its outputs, and the `cautions`."""
        return list(dict.fromkeys(self.notes + self.model._warnings(outputs) + cautions))

    def remedies(self, outputs: np.ndarray) -> list[str]:
        """Likely causes of a failed fit that has these outputs."""
        return self.model._remedies(self.program.catalogue.unpack(outputs))

    def cautions(self, vector: np.ndarray) -> list[str]:
        """What the model has to say about these parameter values."""
        return self.model._cautions(vector)

    @property
    def has_states(self) -> bool:
        """Whether each year has random effects that stand for the stock itself."""
        return self.model._has_states

    @property
    def observed_tables(self) -> tuple[str, ...]:
        """The model's own fields that hold observed data. Most models leave those to their observations."""
        return self.model._observed_tables

    def with_observed(self, drawn: Mapping[str, Array]) -> "Model":
        """The model with each observation's `drawn` values as its data."""
        return self.model._with_observed(drawn)

    def fitted(self, name: str, vector: np.ndarray) -> np.ndarray:
        """Whether each of an observation's samples has any weight."""
        samples = self.samples[name]
        observation = fill(self.inputs.template.observations[name], vector)
        weight = in_years(observation, "weight", samples["years"], samples["year"])
        return np.asarray(weight) * samples["used"] > 0

    def check_finite(self, vector: np.ndarray) -> Evaluation:
        """The evaluation at a starting point, or an error that names what is impossible there."""
        evaluation = self.evaluate(vector)
        if np.isfinite(evaluation.value) and np.isfinite(evaluation.gradient[self.parameters.free]).all():
            return evaluation
        problems = []
        for name, term in zip(self.program.terms, evaluation.terms, strict=True):
            if not np.isfinite(term):
                problems += self._impossible(name, vector) or [
                    f"'{name}' is not finite at the start values. Check its inputs, or start elsewhere."
                ]
        names = np.array(self.parameters.names)[~np.isfinite(evaluation.gradient) & self.parameters.free]
        raise InputError(
            *problems
            or [f"the gradient is not finite at the start for {', '.join(names[:8])}. Start elsewhere."]
        )

    def _impossible(self, name: str, vector: np.ndarray) -> list[str]:
        if name == "priors":
            return [
                f"{key}: its prior has no density at the start value. Move the start or change the prior."
                for key, each in self.parameters.estimates.items()
                if each.prior is not None
                and not np.isfinite(each.prior.log_prob(self.parameters.slots[key].take(vector))).all()
            ]
        if name not in self.samples:
            return []
        distribution, observed = self.distributions(vector)[name]
        table = self.cells(name, observed=observed, expected=distribution.mean).drop(columns="sample")
        return [
            f"observations.{name}: {row.pop('observed'):g} observed at "
            + ", ".join(
                f"{key} {value}" for key, value in row.items() if key != "expected" and value == value != ""
            )
            + ", where the model expects none. Check the cell, and the selectivity and growth that make it impossible."
            for row in table[(table["observed"] > 0) & ~(table["expected"] > 0)].head(10).to_dict("records")
        ]


def _structure_only(template: "Model") -> "Model":
    """Without its tables, words and advice, none of which may cause a compilation."""
    template = jax.tree.map(lambda leaf: None if isinstance(leaf, Records) else leaf, template)
    vars(template).update(title="", description="", advice=None)
    # Equinox marks copies of a model that has cached its problem, which would look like another structure.
    for name in [name for name in vars(template) if name.startswith("__")]:
        del vars(template)[name]
    return template


def distributions(inputs: Inputs, vector: Array) -> dict[str, tuple[DataDistribution, Array]]:
    model, trajectory = inputs.run(vector)
    return OrderedDict(
        (name, (each.distribution(inputs.samples[name], trajectory), each.observed(inputs.samples[name])))
        for name, each in model.observations.items()
    )


def pointwise(inputs: Inputs, vector: Array) -> dict[str, Array]:
    """Each sample's weighted log likelihood."""
    model, trajectory = inputs.run(vector)
    return OrderedDict(
        (name, each.weights(inputs.samples[name]) * each.pointwise(inputs.samples[name], trajectory))
        for name, each in model.observations.items()
    )


def draw_observations(inputs: Inputs, vector: Array, key: jax.Array) -> dict[str, Array]:
    """Simulated values of every observation."""
    return OrderedDict(
        (name, jnp.asarray(distribution.sample(jax.random.fold_in(key, index)), dtype=float))
        for index, (name, (distribution, _)) in enumerate(distributions(inputs, vector).items())
    )


def solved_values(inputs: Inputs, vector: Array) -> dict[str, PyTree]:
    """What each observation solves for from its data, such as q, for its samples' `held`."""
    model, trajectory = inputs.run(vector)
    return {
        name: solved_by(each, inputs.samples[name], trajectory).held
        for name, each in model.observations.items()
    }

"""A model made ready for inference: its tables checked and turned into arrays."""

from collections import OrderedDict
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ...errors import Findings, InputError
from ...parameters import extract, fill, leaves
from ...tables import Records
from ..restrictions import restrict
from .outside_values import outside_values
from .program import Inputs, Program, program_for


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

    def __init__(self, model: Any, until: float = np.inf, counted: Any = True) -> None:
        self.model = model
        findings = Findings()
        for _, part, _ in leaves(model):
            for note in part.notes if isinstance(part, Records) else ():
                findings.note(note)
        with findings.collecting():
            template, self.parameters = extract(model)
        data, context = model._prepare(findings, until)
        self.layout = context.layout
        self.samples = OrderedDict()
        for name, observation in model.observations.items():
            own = Findings()
            with findings.collecting(f"observations.{name}"):
                self.samples[name] = observation._samples(type(context)(**{**vars(context), "findings": own}))
            findings.problems += [f"observations.{name}: {problem}" for problem in own.problems]
            findings.notes += own.notes
        findings.raise_problems()
        self.parameters, priors, walls = restrict(model, template, self.parameters, self.layout)
        self.notes = list(dict.fromkeys([*findings.notes, *self.parameters.notes]))

        template = jax.tree.map(lambda leaf: None if isinstance(leaf, Records) else leaf, template)
        template._assign(title="", description="", advice=None)
        # Equinox marks copies of a model that has cached its problem, which would look like another structure.
        for name in [name for name in vars(template) if name.startswith("__")]:
            del vars(template)[name]
        inputs = Inputs(
            template, data, self.samples, priors, self.parameters.free & counted, walls, outside_values(model)
        )
        self.inputs: Inputs = jax.tree.map(np.asarray, inputs)

    def __getstate__(self) -> dict[str, Any]:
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
    def constants(self) -> list[jax.Array]:
        return self.program.once(jax.tree.leaves(self.inputs))  # type: ignore[no-any-return]

    @cached_property
    def _evaluation(self) -> Callable[..., Any]:
        return self.program.compile(
            "evaluation", self.program.evaluation, self.parameters.start, self.constants
        )

    def evaluate(self, vector: np.ndarray) -> Evaluation:
        return self.unpack(np.asarray(self._evaluation(vector, self.constants)))

    def unpack(self, packed: np.ndarray) -> Evaluation:
        size = len(self.parameters.start)
        end = size + len(self.program.terms)
        return Evaluation(float(packed[size:end].sum()), packed[:size], packed[size:end], packed[end:])

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(inputs, *arguments)`, compiled once for this structure."""
        return self.program.compile(function, function, self.inputs, *arguments)(self.inputs, *arguments)

    def distributions(self, vector: np.ndarray) -> dict[str, tuple[Any, Any]]:
        """Each observation's distribution and its observed values."""
        return self.call(distributions, vector)  # type: ignore[no-any-return]

    def cells(self, name: str, **columns: Any) -> pd.DataFrame:
        """A row for each cell of an observation, with its labels and the given arrays."""
        samples = self.samples[name]
        shape = samples["observed"].shape
        shown = np.broadcast_to(samples.shown, shape)
        sample = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
        table = {"sample": sample, **samples.labels, **columns}
        return pd.DataFrame({key: np.broadcast_to(values, shape)[shown] for key, values in table.items()})

    def warnings(self, vector: np.ndarray, outputs: dict[str, np.ndarray]) -> list[str]:
        """The notes on the inputs, and what the model has to say about these values and their outputs."""
        return list(dict.fromkeys(self.notes + self.model._warnings(outputs) + self.model._cautions(vector)))

    def fitted(self, name: str, vector: np.ndarray) -> np.ndarray:
        """Whether each of an observation's samples has any weight."""
        samples = self.samples[name]
        weight = fill(self.inputs.template.observations[name], vector)._in_years(
            "weight", samples, samples["year"]
        )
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


def distributions(inputs: Inputs, vector: Any) -> dict[str, tuple[Any, Any]]:
    model, trajectory = inputs.run(vector)
    return OrderedDict(
        (name, (each.distribution(inputs.samples[name], trajectory), each.observed(inputs.samples[name])))
        for name, each in model.observations.items()
    )


def pointwise(inputs: Inputs, vector: Any) -> dict[str, jax.Array]:
    """Each sample's weighted log likelihood."""
    model, trajectory = inputs.run(vector)
    return OrderedDict(
        (name, each.weights(inputs.samples[name]) * each.pointwise(inputs.samples[name], trajectory))
        for name, each in model.observations.items()
    )


def draw_observations(inputs: Inputs, vector: Any, key: jax.Array) -> dict[str, jax.Array]:
    """Simulated values of every observation."""
    return OrderedDict(
        (name, distribution.sample(jax.random.fold_in(key, index)).astype(jnp.float64))
        for index, (name, (distribution, _)) in enumerate(distributions(inputs, vector).items())
    )


def solved_values(inputs: Inputs, vector: jax.Array) -> dict[str, dict[str, jax.Array]]:
    """What each observation solves for from its data, such as q, as entries that hold it in its samples."""
    model, trajectory = inputs.run(vector)
    return {name: each._solved(inputs.samples[name], trajectory) for name, each in model.observations.items()}

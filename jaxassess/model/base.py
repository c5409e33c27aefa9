"""The seam between models and inference."""

import abc
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..biology import YearClasses
from ..dynamics import Layout
from ..errors import Findings, InputError, require
from ..observations import Context, Observation, Samples
from ..parameters import Component, Estimate, change, fill, leaves, transform
from ..tables import Records
from .compiled.problem import Problem, draw_observations
from .outputs import Output
from .penalties import Penalty
from .shortening import shortened


class Plan(Component):
    """What a model file asks to be done with the results. It plays no part in the objective."""

    @abc.abstractmethod
    def _check(self, problem: Problem, findings: Findings) -> None:
        """Find its mistakes before any long work."""


def random_key(seed: Any) -> jax.Array:
    """A JAX key from a whole number, or the key itself."""
    if isinstance(seed, jax.Array):
        return seed
    require(
        isinstance(seed, int | np.integer) and 0 <= seed < 2**63,
        "the seed must be a whole number, 0 or more.",
    )
    return jax.random.key(int(seed))


@jax.jit
def _trajectory(inputs: Any, vector: Any) -> Any:
    return inputs.run(vector)[1]


class Model(Component):
    """Anything with a log density and named outputs; `fit`, `sample` and the diagnostics work on each.

    The methods that take `values` are pure JAX functions of them. `values` is a dict of estimated
    parameters by name, where those left out take their start values, or a vector in the order of `parameters`.

    Args:
        title: Heads reports.
        description: Shown under the title; say here which data are real and which simulated.
        observations: The data sets, by name.
        penalties: Extra terms in the objective, by name.
        advice: An `Advice`, for `jaxassess run`.
    """

    _: KW_ONLY
    title: str = ""
    description: str = ""
    observations: dict[str, Observation] = eqx.field(default_factory=dict)
    penalties: dict[str, Penalty] = eqx.field(default_factory=dict)
    advice: Plan | None = None

    _observed_tables: ClassVar[tuple[str, ...]] = ()  # Its own fields that `simulate` replaces.

    def _complete(self) -> None:
        for name in ("observations", "penalties"):
            require(isinstance(getattr(self, name), dict), f"{name} must be a table of named entries.")

    @abc.abstractmethod
    def _prepare(self, findings: Findings, until: float) -> tuple[Samples, Context]:
        """The model's own data as arrays, and the context for its observations."""

    @abc.abstractmethod
    def _trajectory(self, data: Samples) -> Any:
        """What the observations observe."""

    @abc.abstractmethod
    def _outputs(self, data: Samples, trajectory: Any) -> dict[str, Output]: ...

    def _process(self, data: Samples, trajectory: Any) -> dict[str, Any]:
        """Negative log densities of process error, and the model's own penalties."""
        return {}

    def _warnings(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        """What a user should know about a set of results."""
        return []

    def _cautions(self, vector: np.ndarray) -> list[str]:
        """What a user should know about a set of parameter values."""
        areas = self._problem.layout.areas
        parts = [part for _, part, _ in leaves(self.at(vector)) if isinstance(part, Component)]
        return [doubt for part in parts for doubt in part._doubts(areas)]

    def _cut(self, year: int) -> dict[str, Any]:
        """The fields of this model that change when it ends in `year`."""
        raise InputError(f"a {type(self).__name__} has no last year to move.")

    def _variation(self) -> tuple[YearClasses, ...]:
        """The components that hold its process error."""
        return ()

    def _variation_fields(self, variation: tuple[YearClasses, ...] | None = None) -> dict[str, object]:
        """The fields that hold its process error, as they are or with other components in them."""
        return {}

    def _removals_per_tonne_landed(self, layout: Layout) -> jax.Array:
        """Shape (year, fleet), in a model whose fields all hold numbers."""
        return jnp.ones((len(layout.years), len(layout.fleets)))

    @property
    def _problem(self) -> Problem:
        if "_cached_problem" not in self.__dict__:
            self.__dict__["_cached_problem"] = Problem(self)
        return self.__dict__["_cached_problem"]  # type: ignore[no-any-return]

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each estimated number: name, start, lower and upper."""
        each = self._problem.parameters
        table = pd.DataFrame(
            {"name": each.names, "start": each.start, "lower": each.lower, "upper": each.upper}
        )
        return table[each.free].reset_index(drop=True)

    @property
    def start(self) -> dict[str, np.ndarray]:
        """The start values by name; the shape that `values` takes."""
        parameters = self._problem.parameters
        return parameters.unpack(parameters.start.copy())

    def check(self) -> list[str]:
        """Raise an `InputError` that lists every mistake found, or return the warnings."""
        findings = Findings()
        with findings.collecting():
            self._problem.program  # noqa: B018  Tracing finds what only shapes can show.
            if self.advice:
                self.advice._check(self._problem, findings)
        findings.raise_problems()
        return list(dict.fromkeys(self._problem.notes + self._cautions(self._problem.parameters.start)))

    def set(self, changes: Mapping[str, Any]) -> Self:
        """A copy with parts replaced, each named by its dotted path or its estimate's name.

        A number fixes a parameter, an `Estimate` frees one, and None removes an entry such as an
        observation. One element is fixed as `{"deviation[1990]": 0}`.
        """
        parameters = self._problem.parameters
        estimates: dict[str, Estimate] = {}
        direct: dict[str, Any] = {}
        for key, value in changes.items():
            if key.endswith("]") and key in parameters.names:
                name = key[: key.rindex("[")]
                estimate = estimates.get(name, parameters.estimates[name])
                chosen = np.reshape(
                    np.array(parameters.names[parameters.slots[name].span]) == key, estimate.start.shape
                )
                require(
                    np.ndim(value) == 0 and not isinstance(value, Estimate),
                    f"{key} can only be fixed to a number.",
                )
                fixed = {
                    field: np.where(chosen, value, getattr(estimate, field))
                    for field in ("start", "lower", "upper")
                }
                key, value = name, estimates.setdefault(name, estimate)._replace(**fixed)
                estimates[name] = value
            paths = [path for path, name in parameters.paths.items() if name == key]
            if paths and paths != [key] and isinstance(value, Estimate) and value.name is None:
                value = value._replace(name=key)
            direct |= dict.fromkeys(paths or [key], value)
        model = change(self, direct, aliases=list(parameters.slots))
        model._problem  # noqa: B018  Mistakes should show where they are made.
        return model  # type: ignore[no-any-return]

    def with_start(self, values: Any) -> Self:
        """A copy whose estimates start from `values`."""
        parameters = self._problem.parameters
        starts = parameters.unpack(np.asarray(parameters.pack(values)))
        return transform(  # type: ignore[no-any-return]
            self,
            lambda path, part: (
                part._replace(start=starts[parameters.paths[path]]) if isinstance(part, Estimate) else part
            ),
        )

    def at(self, values: Any = None) -> Self:
        """The model with numbers in place of its estimates, and no tables: for using its components."""
        problem = self._problem
        return fill(problem.inputs.template, problem.parameters.pack(values))  # type: ignore[no-any-return]

    def until(self, year: int) -> Self:
        """The model as it would be built on the data up to `year`. Later blocks and deviations are dropped."""
        years = self._problem.layout.years
        require(years[0] < year <= years[-1], f"the last year must be from {years[0] + 1} to {years[-1]}.")
        return shortened(self, year)

    def trajectory(self, values: Any = None) -> Any:
        """The population through time."""
        problem = self._problem
        return _trajectory(problem.inputs, problem.parameters.pack(values))

    def _evaluate(self, values: Any) -> list[jax.Array]:
        problem = self._problem
        with jax.ensure_compile_time_eval():
            constants = problem.constants
        return problem.program.traceable(jnp.asarray(problem.parameters.pack(values), dtype=float), constants)  # type: ignore[no-any-return]

    def objective(self, values: Any = None) -> jax.Array:
        """The negative log density: likelihoods with all their constants, priors and penalties."""
        return self._evaluate(values)[0].sum()

    def objective_and_gradient(self, values: Any = None) -> tuple[float, np.ndarray]:
        """Both, as plain numbers, from the compiled function that `fit` uses. For other optimisers and samplers."""
        problem = self._problem
        here = problem.evaluate(np.asarray(problem.parameters.pack(values), dtype=float))
        return here.value, here.gradient[problem.parameters.free]

    def components(self, values: Any = None) -> dict[str, jax.Array]:
        """The objective's parts, by name."""
        return dict(zip(self._problem.program.terms, self._evaluate(values)[0], strict=True))

    def outputs(self, values: Any = None) -> dict[str, jax.Array]:
        """Derived quantities by name, such as `ssb` (year,) and `ssb_by_area` (year, area), in tonnes."""
        return self._problem.program.catalogue.unpack(self._evaluate(values)[1])

    def simulate(self, values: Any = None, *, seed: Any = 0) -> Self:
        """A copy whose observations are drawn from the model at `values`, with the same sampling design."""
        problem = self._problem
        drawn = problem.call(draw_observations, np.asarray(problem.parameters.pack(values)), random_key(seed))
        return self._with_observed(drawn)

    def _with_observed(self, drawn: Mapping[str, Any]) -> Self:
        samples = self._problem.samples
        observations = {
            name: each.with_observed(samples[name], np.asarray(drawn[name]))
            for name, each in self.observations.items()
        }
        return self._replace(observations=observations)  # type: ignore[no-any-return]

    def _overview(self) -> dict[str, str]:
        problem = self._problem
        data = ", ".join(
            f"{name} ({len(samples['observed'])} samples)" for name, samples in problem.samples.items()
        )
        return {"data": data or "none", "estimated parameters": str(int(problem.parameters.free.sum()))}

    def __repr__(self) -> str:
        if not any(isinstance(part, Records) for _, part, _ in leaves(self)):  # As `at` leaves it.
            return super().__repr__()
        lines = [f"  {name}: {value}" for name, value in self._overview().items()]
        return "\n".join([f"{type(self).__name__}: {self.title}".removesuffix(": "), *lines])

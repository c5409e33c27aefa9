"""The seam between models and inference."""

import abc
from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import ClassVar, Generic, Self, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..biology import YearClasses
from ..dynamics import Layout
from ..errors import Findings, InputError, require
from ..observations import Context, Observation, Samples
from ..parameters import (
    Component,
    Estimate,
    change,
    doubts_of,
    fill,
    in_year,
    leaves,
    transform,
    with_fields,
)
from ..parameters.edits import changes_by_path
from ..parameters.later_options import taken_names
from ..parameters.vector import ParameterValues
from ..tables import Records
from .catch_history import HistoryData
from .compiled.problem import Problem, draw_observations
from .compiled.program import Inputs
from .outputs import Output
from .penalties import Penalty
from .shortening import shortened

Data = TypeVar("Data", bound=Samples)
Dynamics = TypeVar("Dynamics")  # What its observations observe, such as a `Trajectory`.
_VANISHED_SD = 1e-6


class Plan(Component):
    """What a model file asks to be done with the results. It plays no part in the objective."""

    @abc.abstractmethod
    def _check(self, problem: Problem, findings: Findings) -> None:
        """Find its mistakes before any long work."""


def random_key(seed: int | jax.Array) -> jax.Array:
    """A JAX key from a whole number, or the key itself."""
    if isinstance(seed, jax.Array):
        return seed
    require(
        isinstance(seed, int | np.integer) and 0 <= seed < 2**63,
        "the seed must be a whole number, 0 or more.",
    )
    return jax.random.key(int(seed))


@jax.jit
def _trajectory(inputs: Inputs, vector: Array) -> object:
    return inputs.run(vector)[1]


class Model(Component, Generic[Data, Dynamics]):
    """Anything with a log density and named outputs; `fit`, `sample` and the diagnostics work on each.

    The methods that take `values` are pure JAX functions of them. `values` is a dict of estimated
    parameters by name, where those left out take their start values, or a vector in the order of `parameters`.

    Args:
        title: Heads reports.
        description: Shown under the title; say here which data are real and which simulated.
        observations: The data sets, by name.
        penalties: Extra terms in the objective, by name.
        advice: An `Advice`, for `jaxassess run`.

    A subclass provides:
        _prepare: Its own data as arrays, and the context for its observations.
        _trajectory: What its observations observe.
        _outputs: Its derived quantities.
        _process, _warnings: Only if it has process error or penalties, or something to say of its results.
        _cut, _variation, _variation_fields: Only if it runs over years, for peels and projections.
    """

    _: KW_ONLY
    title: str = ""
    description: str = ""
    observations: dict[str, Observation] = eqx.field(default_factory=dict)
    penalties: dict[str, Penalty] = eqx.field(default_factory=dict)
    advice: Plan | None = None

    _has_states: ClassVar[bool] = (
        False  # Whether each year has random effects that stand for the stock itself.
    )
    _observed_tables: ClassVar[tuple[str, ...]] = ()  # Its own fields that `simulate` replaces.

    def _complete(self) -> None:
        for name in ("observations", "penalties"):
            require(isinstance(getattr(self, name), dict), f"{name} must be a table of named entries.")

    @abc.abstractmethod
    def _prepare(self, findings: Findings, until: float) -> tuple[Data, Context]:
        """The model's own data as arrays, and the context for its observations."""

    @abc.abstractmethod
    def _trajectory(self, data: Data) -> Dynamics:
        """What the observations observe."""

    @abc.abstractmethod
    def _outputs(self, data: Data, trajectory: Dynamics) -> dict[str, Output]: ...

    def _starts(self, problem: Problem) -> Mapping[str, np.ndarray]:
        """By name, start values that it works out from its data."""
        return {}

    def _data_until(self, name: str, year: int) -> int:
        """The last year of an observation's data, when the model ends in `year`."""
        return year

    def _process(self, data: Data, trajectory: Dynamics) -> dict[str, Scalar]:
        """Negative log densities of process error, and the model's own penalties."""
        return {}

    def _warnings(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        """What a user should know about a set of results."""
        return []

    def _remedies(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        """Likely causes, with their remedies, if a fit with these results has failed."""
        return [
            f"the sd of {name} is solved for and has gone to zero, since the model can meet every value. Give it a cv "
            "or an sd"
            for name in self.observations
            if np.max(outputs.get(f"sd_{name}", 1.0)) < _VANISHED_SD
        ]

    def _cautions(self, vector: np.ndarray) -> list[str]:
        """What a user should know about a set of parameter values."""
        layout = self._problem.layout
        last_year = in_year(self.at(vector), layout.years[-1])
        parts = [part for _, part, _ in leaves(last_year) if isinstance(part, Component)]
        doubts = [doubt for part in parts for doubt in doubts_of(part, layout.areas)]
        return doubts + [note for part in parts for note in taken_names(part)]

    def _cut(self, year: int) -> dict[str, object]:
        """The fields of this model that change when it ends in `year`."""
        raise InputError(f"a {type(self).__name__} has no last year to move.")

    def _variation(self, stock: str | None = None) -> tuple[YearClasses, ...]:
        """The components that hold its process error, or that of one of its several stocks."""
        return ()

    def _variation_fields(self, variation: tuple[YearClasses, ...]) -> dict[str, object]:
        """The fields that hold its process error, with other components in them."""
        return {}

    def _variation_fields_from(self, other: "Model") -> dict[str, object]:
        """Those fields with another model's process error in them."""
        return self._variation_fields(other._variation())

    def _removals_per_tonne_reported(self, layout: Layout) -> Float[Array, "year fleet"]:
        """In a model whose fields all hold numbers."""
        return jnp.ones((len(layout.years), len(layout.fleets)))

    def _catch_by_fleet(
        self, data: HistoryData
    ) -> tuple[Float[Array, "year fleet"], Float[Array, "year fleet"]]:
        """See `Inputs.catch_by_fleet`."""
        return data.catch * self._removals_per_tonne_reported(data.layout), data.catch

    @property
    def _problem(self) -> Problem:
        if "_cached_problem" not in self.__dict__:
            self.__dict__["_cached_problem"] = Problem(self)
        return self.__dict__["_cached_problem"]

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

    def set(self, changes: Mapping[str, object]) -> Self:
        """A copy with parts replaced, each named by its dotted path or its estimate's name.

        A number fixes a parameter, an `Estimate` frees one, and None removes an entry such as an
        observation. One element is fixed as `{"deviation[1990]": 0}`.
        """
        parameters = self._problem.parameters
        model = change(self, changes_by_path(parameters, changes), aliases=list(parameters.slots))
        model._problem  # noqa: B018  Mistakes should show where they are made.
        return model

    def with_start(self, values: ParameterValues) -> Self:
        """A copy whose estimates start from `values`."""
        parameters = self._problem.parameters
        starts = parameters.unpack(np.asarray(parameters.pack(values)))
        return transform(
            self,
            lambda path, part: (
                replace(part, start=starts[parameters.paths[path]]) if isinstance(part, Estimate) else part
            ),
        )

    def at(self, values: ParameterValues = None) -> Self:
        """The model with numbers in place of its estimates, and no tables: for using its components."""
        problem = self._problem
        return fill(cast(Self, problem.inputs.template), problem.parameters.pack(values))

    def until(self, year: int) -> Self:
        """The model as it would be built on the data up to `year`. Later blocks and deviations are dropped."""
        years = self._problem.layout.years
        require(years[0] < year <= years[-1], f"the last year must be from {years[0] + 1} to {years[-1]}.")
        return shortened(self, year)

    def trajectory(self, values: ParameterValues = None) -> Dynamics:
        """The population through time."""
        problem = self._problem
        return _trajectory(problem.inputs, problem.parameters.pack(values))

    def _evaluate(self, values: ParameterValues) -> list[Array]:
        problem = self._problem
        with jax.ensure_compile_time_eval():
            constants = problem.constants
        return problem.program.traceable(jnp.asarray(problem.parameters.pack(values), dtype=float), constants)

    def objective(self, values: ParameterValues = None) -> Array:
        """The negative log density: likelihoods with all their constants, priors and penalties."""
        return self._evaluate(values)[0].sum()

    def objective_and_gradient(self, values: ParameterValues = None) -> tuple[float, np.ndarray]:
        """Both, as plain numbers, from the compiled function that `fit` uses. For other optimisers and samplers."""
        problem = self._problem
        here = problem.evaluate(np.asarray(problem.parameters.pack(values), dtype=float))
        return here.value, here.gradient[problem.parameters.free]

    def components(self, values: ParameterValues = None) -> dict[str, Array]:
        """The objective's parts, by name."""
        return dict(zip(self._problem.program.terms, self._evaluate(values)[0], strict=True))

    def outputs(self, values: ParameterValues = None) -> dict[str, Array]:
        """Derived quantities by name, such as `ssb` (year,) and `ssb_by_area` (year, area), in tonnes."""
        return self._problem.program.catalogue.unpack(self._evaluate(values)[1])

    def simulate(self, values: ParameterValues = None, *, seed: int | jax.Array = 0) -> Self:
        """A copy whose observations are drawn from the model at `values`, with the same sampling design."""
        problem = self._problem
        drawn = problem.call(draw_observations, np.asarray(problem.parameters.pack(values)), random_key(seed))
        return self._with_observed(drawn)

    def _with_observed(self, drawn: Mapping[str, Array]) -> Self:
        samples = self._problem.samples
        observations = {
            name: each.with_observed(samples[name], np.asarray(drawn[name]))
            for name, each in self.observations.items()
        }
        return self._replace(observations=observations)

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


AnyModel = TypeVar("AnyModel", bound=Model)


def problem_of(model: Model) -> Problem:
    """The model as other packages work on it. It is made once, when first asked for."""
    return model._problem


def variation_of(model: Model, stock: str | None = None) -> tuple[YearClasses, ...]:
    """The sets of year classes that hold a model's process error, or one of its stocks'."""
    return model._variation(stock) if stock else model._variation()  # A subclass's may take no stock.


def with_variation(model: AnyModel, variation: tuple[YearClasses, ...], **fields: object) -> AnyModel:
    """With these in place of its own sets, and other `fields` replaced."""
    return with_fields(model, **model._variation_fields(variation), **fields)


def with_year_classes_of(model: AnyModel, other: Model, **fields: object) -> AnyModel:
    """With the other's sets of year classes, however many it has, and other `fields` replaced."""
    return with_fields(model, **model._variation_fields_from(other), **fields)

"""What the observations of a mean at each read age share."""

import abc
from dataclasses import KW_ONLY
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ...arrays import Array
from ...biology import AgeingError
from ...dynamics import Trajectory
from ...dynamics.gear import Part
from ...errors import require
from ...tables import Column, Records, Schema, TableField, group_rows
from ...tables.groups import UPPER
from ..context import Context
from .base import FleetObservation, FleetSamples, as_read, in_own_steps, sex_labels, sex_weights
from .sizes import WEIGHT
from .tables import AGE_BIN, LENGTH, SAMPLE


def schema_at_age(*values: Column) -> Schema:
    size = Column("sample_size", fallbacks=("n", "fish"))
    return Schema((*SAMPLE, AGE_BIN, *values, size), key=("year", "fleet", "area", "step", "sex", "age"))


class AtAgeSamples(FleetSamples):
    """Each row of the table that has fish is a sample, of one cell."""

    observed: Float[Array, "sample 1"]
    size: Float[Array, " sample"]
    mix: Float[Array, "sample sex"]  # Which of the model's sexes it holds.
    read_ages: Float[Array, "sample age"]  # And which read ages.
    sampled_sexes: tuple[str, ...]
    response: str  # The table's column, for plots.
    trials: Float[Array, " sample"] | None = None  # The size again, if `observed` is a count.


class AtAge(FleetObservation[AtAgeSamples]):
    """A mean over the fish that a fleet selects and that are read as one age, or as one of a group of ages."""

    data: TableField
    _: KW_ONLY
    ageing_error: AgeingError | None = None
    part: Part = "landed"

    @property
    @abc.abstractmethod
    def _column(self) -> str:
        """The table's column that holds the means."""

    def _sampled(self) -> Records:
        return self.data.take(self.data["sample_size"] > 0)

    def _samples(self, context: Context) -> AtAgeSamples:
        layout, findings, table = context.layout, context.findings, self._sampled()
        require(len(table), f"{table.source} has no row with a sample_size above zero. Give it some.")
        if len(table) < len(self.data):
            findings.note(
                f"{self.data.place(self.data['sample_size'].argmin())}: its sample_size is 0. "
                f"{len(self.data) - len(table):,} such rows are not fitted."
            )
        require(
            table.has(self._column).any(),
            f"{table.source} gives no {self._column}. Add that column, or check `measure`.",
        )
        table.reject(
            findings,
            ~table.has(self._column),
            f"has no {self._column}. Fill it in, or make its sample_size 0.",
        )
        years, fleets = context.years(table), context.fleets(table, default=self.fleet)
        sexes, read_ages = context.sexes(table), _read_ages(table, context)
        sample = group_rows(years, fleets, sexes)[1]
        times_used = np.zeros(read_ages.shape)
        np.add.at(times_used, sample, read_ages)
        table.reject(
            findings,
            (read_ages & (times_used[sample] > 1)).any(1),
            "shares an age with another row of its year, fleet and sex. Merge the rows, or delete one.",
        )
        mix = sex_weights(context, sexes)
        return AtAgeSamples(
            labels={
                "age": np.array(layout.ages)[read_ages.argmax(1), None],
                "sex": sex_labels(context, sexes)[:, None],
                "fleet": np.array(layout.fleets)[fleets, None],
                "year": table["year"][:, None],
            },
            observed=table[self._column][:, None].astype(float),
            size=table["sample_size"].astype(float),
            mix=mix,
            read_ages=read_ages.astype(float),
            sampled_sexes=tuple(sex for index, sex in enumerate(layout.sexes) if mix[:, index].any()),
            response=self._column,
            **self._origins(context, table, np.arange(len(table)), years, fleets),
        )

    @abc.abstractmethod
    def _per_fish(
        self, samples: AtAgeSamples, trajectory: Trajectory
    ) -> Float[Array, "sample moment sex age"]:
        """Selectivity alone, and then selectivity times each thing whose mean is wanted."""

    def _means(self, samples: AtAgeSamples, trajectory: Trajectory) -> Float[Array, "sample later_moment"]:
        """Sums of N(a) P(read age | a) times `_per_fish`, each over the first."""
        numbers = in_own_steps(self._numbers, samples, trajectory) * samples.mix[..., None]
        at_true_age = (numbers[:, None] * in_own_steps(self._per_fish, samples, trajectory)).sum(2)
        read = as_read(at_true_age, self.ageing_error, samples, trajectory.layout)
        sums = (read * samples.read_ages[:, None]).sum(-1)
        return sums[:, 1:] / sums[:, :1]

    def _over_lengths(
        self, samples: AtAgeSamples, trajectory: Trajectory, values: Float[Array, "#period moment sex length"]
    ) -> Float[Array, "sample moment sex age"]:
        """s(a) times the sum over lengths of P(l | a) s(l) x(l), for each x in `values`."""
        gear = trajectory.stock.gear.part(self._part)
        length_at_age = trajectory.stock.length_at_age_by_period(samples.step)
        # There are far fewer periods and fleets than rows.
        selected = gear.by_length[:, :, None] * values[:, None]
        sums = jnp.einsum("...fmsl,...sal->...fmsa", selected, length_at_age)
        return (sums * gear.of_age[:, :, None])[samples.period, samples.fleet]

    def _with_means(self, means: Float[np.ndarray, " sample"]) -> Self:
        table = self._sampled()
        # Real values in the other column must not pass for simulated ones.
        blank = {
            name: np.full(len(table), np.nan) for name in (LENGTH.name, WEIGHT.name) if name in table.columns
        }
        source = f"simulated {table.source.removeprefix('simulated ')}"
        return self._replace(data=Records({**table.columns, **blank, self._column: means}, source))

    def _resized(self, samples: AtAgeSamples, sizes: np.ndarray) -> Self:
        return self._replace(data=self._sampled().replace(sample_size=sizes).take(sizes > 0))


def _read_ages(table: Records, context: Context) -> Bool[np.ndarray, "row age"]:
    """The model's ages that each row stands for. Unlike a composition's, each row may have groups of its own."""
    ages, first = np.array(context.layout.ages), table["age"]
    end = table.columns.get(UPPER["age"], np.full(len(table), np.nan))
    first = np.where((first == 0) & (end > ages[0]), ages[0], first)  # A group that is open below.
    start = ages[0] + table.replace(age=first).offsets("age", context.layout.ages, context.findings)
    return (ages >= start[:, None]) & (ages < np.where(np.isnan(end), start + 1, end)[:, None])


def check_measure(own: str, simulated: str) -> None:
    require(own == simulated, f"its measure is '{own}', but '{simulated}' is simulated. Make the two agree.")

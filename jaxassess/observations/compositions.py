"""Age and length compositions of catches and surveys."""

import abc
from dataclasses import KW_ONLY, replace
from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np

from ..biology import AgeingError, Spread
from ..dynamics import Trajectory
from ..errors import Findings, require
from ..parameters import Positive, Setting, check_keys, variants
from ..tables import Column, Records, Schema, group_rows
from ..tables.groups import UPPER
from .base import Context, Observation, Samples, to_length
from .bins import Bins, age_bins, length_bins
from .composition_likelihoods import CompositionLikelihood, Multinomial, PuntKennedy, by_fleet

SAMPLE = (
    Column("year", "year", aliases=("season",)),
    Column("fleet", "label", optional=True),
    Column("sex", "sex", optional=True),
)
AMOUNTS = (
    Column("count", optional=True, fallbacks=("n", "number", "numbers", "frequency")),
    Column("proportion", optional=True, fallbacks=("prop", "percent", "percentage")),
    Column("sample_size", optional=True),
)
LENGTH = Column("length_cm", aliases=("length",))
AGE = Column("age", "whole", aliases=("age_yr",))
LENGTH_BIN, AGE_BIN = replace(LENGTH, grouped=True), replace(AGE, grouped=True)


def _schema(bin_column: Column) -> Schema:
    name = bin_column.name
    return Schema((*SAMPLE, bin_column, *AMOUNTS), key=("year", "fleet", "sex", name), wide=(name, "count"))


def tabulate(
    table: Records, context: Context, keys: tuple[np.ndarray, ...], cell: np.ndarray, cells: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Group rows into samples: each one's first row, proportions of shape (sample, cell), and size."""
    findings = context.findings
    counted, sized = table.has("count"), table.has("sample_size")
    require(
        np.all(counted | (table.has("proportion") & sized)),
        f"{table.place(np.argmin(counted | (table.has('proportion') & sized))) if len(table) else ''}: "
        "needs a count, or a proportion and a sample_size.",
    )
    first, sample = group_rows(*keys)
    amounts = np.zeros((len(first), cells))
    np.add.at(amounts, (sample, cell), np.where(counted, table["count"], table["proportion"]))
    total = amounts.sum(1)
    stated = np.nan_to_num(table["sample_size"], nan=-1)
    table.reject(
        findings,
        stated != stated[first][sample],
        lambda row: (
            f"its sample_size differs from that of row {table.rows[first[sample[row]]]}, in the same "
            "sample. A sample has one size, over both sexes unless they are kept apart."
        ),
    )
    size = np.where(sized[first], stated[first], total)
    for at in np.flatnonzero((total == 0) | (size == 0)):
        findings.note(
            f"{table.place(first[at])}: the sample for {table['year'][first[at]]} is empty, so is not fitted."
        )
    for at in np.flatnonzero(
        ~counted[first] & (total > 0) & (abs(total - 1) > 0.03) & (abs(total - 100) > 3)
    ):
        findings.note(
            f"{table.place(first[at])}: the sample's proportions sum to {total[at]:.3g} and are rescaled to 1."
        )
    require(
        sized.any() or not len(first) or np.any(abs(total[total > 0] - 1) > 0.03) or np.all(amounts % 1 == 0),
        f"{table.source}: every sample sums to 1, so these are proportions. Add a sample_size column.",
    )
    _note_unlikely_sizes(table, size[total > 0], amounts, bool(sized.any()), findings)
    kept = (total > 0) & (size > 0)
    return first[kept], amounts[kept] / total[kept, None], size[kept]


def _note_unlikely_sizes(
    table: Records, size: np.ndarray, amounts: np.ndarray, stated: bool, findings: Findings
) -> None:
    """A sample's size sets its weight, so it must count fish that were really measured or aged."""
    if not len(size):
        return
    remedy = "Give the number of fish, or the effective size, in a sample_size column."
    if np.median(size) > (10_000 if "age" in table.columns else 100_000):
        findings.note(
            f"{table.source}: a typical sample size is {np.median(size):,.0f}, which looks like numbers raised to "
            f"the catch, and would swamp other data. {remedy}"
        )
    rounded = np.any(amounts % 1) or len(set(size)) > 1
    if not stated and rounded and np.all(abs(size - 100) <= 2):
        findings.note(
            f"{table.source}: every sample sums to about 100, so these look like percentages, and each is given a "
            f"sample size of 100. {remedy}"
        )


def sample_arrays(context: Context, years: np.ndarray, fleets: np.ndarray) -> dict[str, Any]:
    """Where and when samples were taken, as positions."""
    layout = context.layout
    sampled, position = np.unique(fleets, return_inverse=True)
    return {
        "year": years + layout.years[0],
        "at": years,
        "fleet": fleets,
        "area": np.array(layout.fleet_areas)[fleets],
        "period": layout.periods[years],
        "sampled_fleets": tuple(layout.fleets[fleet] for fleet in sampled),
        "sampled_fleet": position,
    }


def sex_labels(context: Context, sexes: np.ndarray) -> np.ndarray:
    return np.array([*context.layout.sexes, ""])[sexes]


def sex_weights(context: Context, sexes: np.ndarray) -> np.ndarray:
    """Which of the model's sexes each sample holds, shape (..., sex)."""
    return ((sexes[..., None] < 0) | (sexes[..., None] == np.arange(len(context.layout.sexes)))).astype(float)


class FleetSamples(Observation):
    """Samples of what fleets select.

    Args:
        fleet: The fleet of rows that name none.
        step: When they are taken; by default when the fleets fish.
        time: How far through the step's mortality (0 to 1). Without it they are samples of the catch.
    """

    _: KW_ONLY
    fleet: str | None = None
    step: str | None = None
    time: Setting | None = None

    def _complete(self) -> None:
        require(0 <= (self.time or 0) <= 1, "time must be from 0 to 1.")

    def _where(
        self, context: Context, table: Records, first: np.ndarray, years: Any, fleets: Any
    ) -> dict[str, Any]:
        if self.time is None:
            events = first[group_rows(years[first], fleets[first])[0]]
            context.check_fishing(table, events, years[events], fleets[events])
        return {
            **sample_arrays(context, years[first], fleets[first]),
            "step": context.step(self.step, fleets),
        }

    def _effort(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        return samples["year"], samples.values.get("size", np.ones(len(samples["year"])))

    def _numbers(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Shape (sample, sex, age)."""
        return trajectory.numbers_at(samples["step"], self.time)[samples["at"], samples["area"]]


class Compositions(FleetSamples):
    """Proportions in bins, by year and fleet.

    Args:
        likelihood: `Multinomial`, `DirichletMultinomial` or `PuntKennedy`.
        sexes: For sexed rows: "joined" makes both sexes one sample, so the sex ratio is fitted; "apart"
            makes each its own; "pooled" adds them. Unsexed rows are always pooled samples.
        minus_group: Whether the first bin also holds everything below it; if not, that is left out.
        plus_group: The same for the last bin.
        sample_size_multiplier: Scales the sample sizes, for all fleets or by fleet. `reweight` sets it.
    """

    data: Any
    likelihood: CompositionLikelihood = Multinomial()
    _: KW_ONLY
    sexes: Literal["joined", "apart", "pooled"] = "joined"
    minus_group: bool = True
    plus_group: bool = True
    sample_size_multiplier: Positive | dict[str, Positive] = 1.0

    _column: ClassVar[str]

    @abc.abstractmethod
    def _bins(self, context: Context) -> Bins: ...

    @abc.abstractmethod
    def _selected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Numbers in the model's bins, shape (sample, sex, bin)."""

    def prepare(self, context: Context) -> Samples:
        table, bins = self._bins(context).as_grouped_in(self.data, self._column, context.findings)
        check_keys(self.sample_size_multiplier, "sample_size_multiplier", context.layout.fleets)
        for name in ("phi", "sd"):
            check_keys(getattr(self.likelihood, name, None), f"likelihood.{name}", context.layout.fleets)
        years, fleets = context.years(table), context.fleets(table, default=self.fleet)
        sexes = np.full(len(table), -1) if self.sexes == "pooled" else context.sexes(table)
        slots = 2 if self.sexes == "joined" and (sexes >= 0).any() else 1
        cell = bins.locate(table, self._column, context.findings) + (slots - 1) * (sexes == 1) * len(
            bins.lower
        )
        keys = (years, fleets, np.minimum(sexes, 0) if slots == 2 else sexes)
        first, proportions, size = tabulate(table, context, keys, cell, slots * len(bins.lower))

        sex = sexes[first, None] if slots == 1 else np.where(sexes[first, None] < 0, -1, [0, 1])
        exists = (sex >= 0) | (np.arange(slots) == 0)
        present = np.repeat(exists, len(bins.lower), 1)
        labels = {
            "year": table["year"][first, None],
            "fleet": np.array(context.layout.fleets)[fleets[first], None],
            "sex": np.repeat(sex_labels(context, sex), len(bins.lower), 1),
            self._column: np.tile(bins.lower, slots)[None],
        }
        if isinstance(self.likelihood, PuntKennedy):
            for sample, empty in np.argwhere(present & (proportions == 0))[:10]:
                context.findings.error(
                    f"{table.place(first[sample])}: the sample has no fish at {self._column} "
                    f"{labels[self._column][0, empty]:g}, and a lognormal cannot be zero. Merge bins."
                )
        return Samples(
            labels,
            present,
            observed=proportions,
            size=size,
            present=present,
            mix=sex_weights(context, sex) * exists[..., None],
            rebin=None if bins.is_identity else bins.matrix,
            **self._where(context, table, first, years, fleets),
        )

    def expected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Expected proportions, shape (sample, cell)."""
        numbers = (samples["mix"][..., None] * self._selected(samples, trajectory)[:, None]).sum(2)
        if samples["rebin"] is not None:
            numbers = numbers @ samples["rebin"]
        numbers = numbers.reshape(len(numbers), -1)
        return numbers / numbers.sum(1, keepdims=True)

    def _size(self, samples: Samples) -> jax.Array:
        return samples["size"] * by_fleet(self.sample_size_multiplier, "sample_size_multiplier", samples)

    def observed(self, samples: Samples) -> Any:
        return self.likelihood.observed(samples["observed"], self._size(samples))

    def distribution(self, samples: Samples, trajectory: Trajectory) -> Any:
        weighted = samples._with(weights=self.weights(samples))
        return self.likelihood.distribution(weighted, self.expected(samples, trajectory), self._size(samples))

    def _solved(self, samples: Samples, trajectory: Trajectory) -> dict[str, jax.Array]:
        weighted = samples._with(weights=self.weights(samples))
        return self.likelihood._solved(weighted, self.expected(samples, trajectory))

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        observed = observed * samples["present"]
        columns = {
            "proportion": observed / observed.sum(1, keepdims=True),
            "sample_size": samples["size"][:, None],
        }
        # Empty cells stay, so that sparse draws are not mistaken for wider bins.
        return self._replace(data=rebuild(self.data, {**samples.labels, **columns}, samples["present"]))

    def _resized(self, samples: Samples, sizes: np.ndarray) -> Observation:
        columns = {**samples.labels, "proportion": samples["observed"], "sample_size": sizes[:, None]}
        return self._replace(data=rebuild(self.data, columns, samples["present"] & (sizes[:, None] > 0)))


def rebuild(table: Records, columns: dict[str, Any], keep: np.ndarray) -> Records:
    """A table like `table` from columns that broadcast against the mask `keep`; others are left blank."""
    blank = {name: "" if values.dtype.kind == "U" else np.nan for name, values in table.columns.items()}
    filled = {
        name: np.broadcast_to(columns.get(name, blank[name]), keep.shape)[keep] for name in table.columns
    }
    for lower, upper in UPPER.items():
        if upper in filled:  # The groups stay, and one that was open below has the label of the first bin.
            ends = dict(zip(table[lower][table.has(upper)], table[upper][table.has(upper)], strict=True))
            first = filled[lower].astype(float).min(initial=np.inf)
            ends = {max(start, first) if end > first else start: end for start, end in ends.items()}
            filled[upper] = np.array([ends.get(start, np.nan) for start in filled[lower]])
    return Records(filled, f"simulated {table.source.removeprefix('simulated ')}")


class LengthCompositions(Compositions):
    """Length frequencies, proportional to the sum over ages of N P(length | age) selectivity.

    Args:
        data: Columns year, fleet, optionally sex, length_cm (a bin's lower edge), and either count, or
            proportion and sample_size. Absent cells are zero.
        length_edges: The data's bin edges, if coarser than the model's. Each must be one of the model's.
        spread: A spread of length at age for these samples in place of the growth curve's; may be by fleet.
    """

    data: Annotated[Any, _schema(LENGTH_BIN)]
    _: KW_ONLY
    length_edges: tuple[Setting, ...] = ()
    spread: Spread | dict[str, Spread] | None = None

    _column: ClassVar[str] = "length_cm"

    def _bins(self, context: Context) -> Bins:
        check_keys(self.spread, "spread", context.layout.fleets)
        return length_bins(
            context.layout.edges, self.length_edges, self.data, self.minus_group, self.plus_group
        )

    def _selected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        stock, where = trajectory.stock, (samples["period"], samples["fleet"])
        numbers = self._numbers(samples, trajectory) * stock.gear.of_age[where]
        spreads, index = variants(self.spread, "spread", fleet=samples["sampled_fleets"])
        own = jnp.asarray(index)[samples["sampled_fleet"], None, None]
        at_length: Any = 0.0
        for which, spread in enumerate(spreads):
            part = to_length(numbers, stock.length_at_age(samples["step"], spread=spread))
            at_length = jnp.where(own == which, part, at_length) if which else part
        return at_length * stock.gear.of_length[where]


class AgeCompositions(Compositions):
    """Age frequencies, proportional to N times selectivity, read through the `ageing_error`.

    Args:
        data: Columns year, fleet, optionally sex, age, and either count, or proportion and sample_size.
        min_age: The first age class of the data; by default the model's.
        max_age: The last.
    """

    data: Annotated[Any, _schema(AGE_BIN)]
    _: KW_ONLY
    min_age: int | None = None
    max_age: int | None = None
    ageing_error: AgeingError | None = None

    _column: ClassVar[str] = "age"

    def _bins(self, context: Context) -> Bins:
        return age_bins(context.layout.ages, self.min_age, self.max_age, self.minus_group, self.plus_group)

    def _selected(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        selectivity = trajectory.stock.gear_in(samples["step"]).at_age[samples["period"], samples["fleet"]]
        numbers = self._numbers(samples, trajectory) * selectivity
        return (
            numbers @ self.ageing_error.matrix(np.array(trajectory.layout.ages))
            if self.ageing_error
            else numbers
        )

"""What the fish of each read age are like: their mean size, and the share that is mature or migrates."""

import abc
from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from numpyro import distributions as dist
from typing_extensions import TypeAliasType

from ...arrays import Array
from ...biology import AgeingError, Curve, Movement
from ...distributions import DataDistribution, RobustBinomial
from ...dynamics import Layout, Trajectory
from ...dynamics.size import given_at_age
from ...errors import require
from ...parameters import pick, varyings_in
from ...tables import Column, Records, Schema, TableField, group_rows
from ...tables.groups import UPPER
from ..base import Observation
from ..context import Context
from .base import FleetObservation, FleetSamples, as_read, sex_labels, sex_weights
from .sizes import WEIGHT, by_period, check_length_weight, kilograms_at, starting_kilograms
from .tables import AGE_BIN, LENGTH, SAMPLE


def _schema(*values: Column) -> Schema:
    size = Column("sample_size", fallbacks=("n", "fish"))
    return Schema((*SAMPLE, AGE_BIN, *values, size), key=("year", "fleet", "area", "step", "sex", "age"))


_SIZES = _schema(
    replace(LENGTH, optional=True, aliases=("length", "mean_length", "mean_length_cm")),
    replace(WEIGHT, optional=True, aliases=("weight", "mean_weight", "mean_weight_kg")),
)
_SHARES = _schema(Column("proportion", optional=True, fallbacks=("prop", "share")))
MeanSizeTable = TypeAliasType("MeanSizeTable", Annotated[TableField, _SIZES])
ShareTable = TypeAliasType("ShareTable", Annotated[TableField, _SHARES])
# A bin's width over the size in it: about two standard deviations, beyond which midpoints bias a mean.
_WIDEST = {"length": 0.25, "weight": 0.75}


class AtAgeSamples(FleetSamples):
    """Each row of the table that has fish is a sample, of one cell."""

    observed: Float[Array, "sample 1"]
    size: Float[Array, " sample"]
    mix: Float[Array, "sample sex"]  # Which of the model's sexes it holds.
    read_ages: Float[Array, "sample age"]  # And which read ages.
    sampled_sexes: tuple[str, ...]
    response: str  # The table's column, for plots.
    trials: Float[Array, " sample"] | None = None  # The size again, if `observed` is a count.


class _AtAge(FleetObservation[AtAgeSamples]):
    """A mean over the fish that a fleet selects and that are read as one age, or as one of a group of ages."""

    data: TableField
    _: KW_ONLY
    ageing_error: AgeingError | None = None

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

    def _means(
        self, samples: AtAgeSamples, trajectory: Trajectory, per_fish: Float[Array, "sample moment sex age"]
    ) -> Float[Array, "sample later_moment"]:
        """Sums of N(a) P(read age | a) times `per_fish`, each over the first, which is selectivity alone."""
        numbers = self._numbers(samples, trajectory) * samples.mix[..., None]
        at_true_age = (numbers[:, None] * per_fish).sum(2)
        read = as_read(at_true_age, self.ageing_error, samples, trajectory.layout)
        sums = (read * samples.read_ages[:, None]).sum(-1)
        return sums[:, 1:] / sums[:, :1]

    def _over_lengths(
        self, samples: AtAgeSamples, trajectory: Trajectory, values: Float[Array, "#period moment sex length"]
    ) -> Float[Array, "sample moment sex age"]:
        """s(a) times the sum over lengths of P(l | a) s(l) x(l), for each x in `values`."""
        gear = trajectory.stock.gear.part(self.part)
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


class MeanSizeAtAge(_AtAge):
    """The mean length or weight of a fleet's fish at each read age r.

    The fish are spread over the model's length bins in proportion to the sum over true ages of
    N(a) s(a) P(r | a) P(l | a) s(l). Each has its bin's midpoint l, or the weight a l^b there. If those sizes have a
    mean m and a variance v, the mean of n fish is normal about m with variance v/n. The fish must have been taken
    at random within each age, and not by length strata: for those use `AgeAtLength`. A simulated mean of very
    few fish may be negative; it is fitted as it is, but a table that is read may not hold one.

    Args:
        data: Columns year, fleet, optionally sex, age (one, or a group such as 10+), length_cm or weight_kg, and
            sample_size, which is n. Absent ages were not observed.
        measure: "length", in cm, or "weight", in **kilograms**.
        ageing_error: P(r | a); by default ages are read exactly.
    """

    data: MeanSizeTable
    measure: Literal["length", "weight"] = "length"

    @property
    def _column(self) -> str:
        return LENGTH.name if self.measure == "length" else WEIGHT.name

    def prepare(self, context: Context) -> AtAgeSamples:
        samples, table = self._samples(context), self._sampled()
        table.reject(
            context.findings,
            table[self._column] == 0,
            f"its {self._column} is zero. If no fish were measured, make its sample_size 0.",
        )
        if self.measure == "length":
            self._check_bins(context, table, context.layout.edges)
        else:
            check_length_weight(context)
            if (spans := starting_kilograms(context)) is not None:
                self._check_bins(context, table, spans.max(0))
        return samples

    def _check_bins(self, context: Context, table: Records, edges: Float[np.ndarray, " edge"]) -> None:
        means = table[self._column]
        table.reject(
            context.findings,
            means > 2 * edges[-1],
            lambda row: (
                f"its {self._column}, {means[row]:g}, is far above the model's largest, {edges[-1]:.3g}. "
                "Check the unit, or widen the model's length_edges."
            ),
        )
        widths = np.diff(edges)[np.searchsorted(edges[1:-1], means, side="right")]
        if (coarse := (widths > _WIDEST[self.measure] * means) & (means > 0)).any():
            row = coarse.argmax()
            context.findings.note(
                f"{table.place(row)}: its {self._column} is {means[row]:.3g}, where the model's bin is "
                f"{widths[row]:.3g} wide. Sizes are taken at the bins' midpoints, which may bias {coarse.sum():,} such "
                "means. Check the unit, or give the model finer length_edges."
            )

    def distribution(self, samples: AtAgeSamples, trajectory: Trajectory) -> DataDistribution:
        stock, layout = trajectory.stock, trajectory.layout
        sizes = (
            jnp.tile(layout.midpoints, (1, len(layout.sexes), 1))
            if self.measure == "length"
            else kilograms_at(stock, layout.midpoints)
        )
        powers = jnp.stack([jnp.ones_like(sizes), sizes, sizes**2], 1)
        mean, square = self._means(samples, trajectory, self._over_lengths(samples, trajectory, powers)).T
        # Rounding must not leave a variance of zero or less where all the fish are in one bin.
        variance = jnp.maximum(square - mean**2, 1e-12 * square)
        return dist.Normal(mean[:, None], jnp.sqrt(variance / samples.size)[:, None], validate_args=False)

    def with_observed(self, samples: AtAgeSamples, observed: np.ndarray) -> Self:
        return self._with_means(observed[:, 0])

    def _check_can_read(self, source: Observation) -> None:
        _check_measure(self.measure, cast(MeanSizeAtAge, source).measure)


class SharesAtAge(_AtAge):
    """The share of a fleet's fish at each read age r that are mature, or that migrate. The count is binomial.

    p = the sum of N(a) s P(r | a) x over the sum of N(a) s P(r | a), over true ages and the row's sexes. For "mature",
    x is the model's `maturity`; if that goes by length, so does the sum, with the lengths of the sample's step. For
    "migrating", x is the chance of leaving the fleet's area in the movement that ends the sample's step.

    Args:
        data: Columns year, fleet, optionally sex, age (one, or a group such as 10+), proportion, and sample_size,
            the fish examined at that age. Absent ages were not observed.
        measure: "mature" or "migrating".
        ageing_error: P(r | a); by default ages are read exactly.
    """

    data: ShareTable
    measure: Literal["mature", "migrating"] = "mature"

    @property
    def _column(self) -> str:
        return "proportion"

    def prepare(self, context: Context) -> AtAgeSamples:
        samples, table, findings = self._samples(context), self._sampled(), context.findings
        table.reject(findings, table["proportion"] > 1, "its proportion is above 1. Write 20% as 0.2.")
        table.reject(
            findings, table["sample_size"] < 1, "its sample_size is below one fish. Correct it, or make it 0."
        )
        if self.measure == "migrating":
            _check_migration(context, samples, table)
        else:
            _check_maturity(context, samples, table)
        samples.values.update(trials=samples.size)
        return samples

    def observed(self, samples: AtAgeSamples) -> Float[Array, "sample 1"]:
        return samples.observed * samples.size[:, None]

    def _mature(self, samples: AtAgeSamples, trajectory: Trajectory) -> Float[Array, "sample 2 sex age"]:
        """The share of each class that is selected, and that is both selected and mature."""
        layout, maturity = trajectory.layout, trajectory.stock.population.maturity

        def factors(basis: str) -> Float[Array, "#period 2 sex x"]:
            own = by_period(
                maturity, layout, lambda each: _maturity(each, basis, layout, samples.sampled_sexes)
            )
            return jnp.stack([jnp.ones_like(own), own], 1)

        of_age = factors("age")
        of_age = of_age if len(of_age) == 1 else of_age[samples.period]
        curves = [pick(maturity, "maturity", sex=sex) for sex in samples.sampled_sexes]
        if any(isinstance(curve, Curve) and curve.by == "length" for curve in curves):
            return of_age * self._over_lengths(samples, trajectory, factors("length"))
        return of_age * self._selectivity(samples, trajectory)[:, None]

    def _migrating(self, samples: AtAgeSamples, trajectory: Trajectory) -> Float[Array, "sample 2 sex age"]:
        """The share of each class that is selected, and that is both selected and about to leave."""
        movement = jnp.asarray(trajectory.stock.in_years("movement", samples.at))
        staying = movement[np.arange(len(movement)), samples.area, samples.area]
        selected = self._selectivity(samples, trajectory)
        return jnp.stack([selected, selected * (1 - staying)], 1)

    def _selectivity(self, samples: AtAgeSamples, trajectory: Trajectory) -> Float[Array, "sample sex age"]:
        return trajectory.stock.gear_in(samples.step).part(self.part).at_age[samples.period, samples.fleet]

    def distribution(self, samples: AtAgeSamples, trajectory: Trajectory) -> DataDistribution:
        per_fish = (self._mature if self.measure == "mature" else self._migrating)(samples, trajectory)
        return RobustBinomial(samples.size[:, None], self._means(samples, trajectory, per_fish))

    def with_observed(self, samples: AtAgeSamples, observed: np.ndarray) -> Self:
        # A draw is from the whole fish in a fractional sample, but real data that are passed back must not change.
        shares, counts = np.asarray(samples.observed)[:, 0], observed[:, 0]
        unchanged = np.isclose(counts, shares * samples.size, rtol=1e-12, atol=0)
        return self._with_means(np.where(unchanged, shares, counts / np.floor(samples.size)))

    def _check_can_read(self, source: Observation) -> None:
        _check_measure(self.measure, cast(SharesAtAge, source).measure)


def _check_measure(own: str, simulated: str) -> None:
    require(own == simulated, f"its measure is '{own}', but '{simulated}' is simulated. Make the two agree.")


def _maturity(
    maturity: object, basis: str, layout: Layout, sampled: tuple[str, ...]
) -> Float[Array, "sex x"]:
    """The factor of maturity that goes by "age" or by "length". A sex that is not sampled need have none."""
    x = np.array(layout.ages) if basis == "age" else layout.midpoints

    def of(sex: str) -> Float[Array, " x"]:
        own = pick(maturity, "maturity", sex=sex)
        if isinstance(own, Curve):
            return own(x) if own.by == basis else jnp.ones(len(x))
        return given_at_age(own, "maturity", layout, sex) if basis == "age" else jnp.ones(len(x))

    shares = jnp.stack([of(sex) if sex in sampled else jnp.ones(len(x)) for sex in layout.sexes])
    return jnp.where(shares > 1, 1.0, shares)


def _check_maturity(context: Context, samples: AtAgeSamples, table: Records) -> None:
    population = context.population
    if varyings_in(population.maturity):  # Its table may be by sex.
        return
    for sex in samples.sampled_sexes:
        pick(population.maturity, "maturity", sex=sex)
    # Where only females spawn, a single ogive is likely to have been meant for them alone.
    shared = (
        population.sexes == 2
        and population.spawners == "female"
        and not isinstance(population.maturity, Mapping)
    )
    if shared and (males := samples.labels["sex"][:, 0] != "female").any():
        context.findings.note(
            f"{table.place(males.argmax())}: the sample has males, which are given the same maturity as the females. "
            "Give `maturity` for each sex."
        )


def _check_migration(context: Context, samples: AtAgeSamples, table: Records) -> None:
    layout, movement = context.layout, context.population.movement
    require(movement, "no fish migrate. Give the model `movement`.")
    moving = ", ".join(step.name for step in layout.cycle if step.movement)
    require(
        layout.cycle[samples.step].movement,
        f"no fish move in the step '{layout.cycle[samples.step].name}'. Set `step` to one in which they do: {moving}.",
    )
    listed = (movement,) if isinstance(movement, Movement) else movement or ()
    origins = [area for each in listed for area, row in each.rates.items() if row]
    areas = np.array(layout.areas)[samples.area]
    table.reject(
        context.findings,
        ~np.isin(areas, origins),
        lambda row: (
            f"no fish leave {areas[row]}, where its fleet is. Sample the area that they migrate from."
        ),
    )

"""Where and when SS3's samples are taken, and the fish that they meet then."""

from dataclasses import KW_ONLY
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ....arrays import Array
from ....dynamics import Trajectory
from ....dynamics.gear import Gear
from ....fishery import Baranov
from ....observations import Context
from ....observations.compositions.base import check_part
from ....observations.places import fleets_named
from ....tables import Column, Records, group_rows
from .settlement import seen_by_samples

PARTS = ("all", "discarded", "landed")  # In the order of SS3's partitions.
OCCASION = (
    Column("year", "year"),
    Column("fleet", "label"),
    Column("step", "label", optional=True),
    Column("time", optional=True),
    Column("part", "label", optional=True),
)
_FEW = 8  # Of matrices. With more, it is quicker to give each row a copy of its own.
_THOUSAND = 1000.0


class Occasions(eqx.Module):
    """The distinct years, times, fleets and parts of the catch that a table's rows have.

    Attributes:
        steps: Those that are sampled. `step` is a position among them.
        time: The share of the step that has passed, unless the sample `is_catch`.
        sizes: Pairs of a step and the years that the fish's growth lags its own. `size` is a position among them.
        of_row: Each row's occasion.
        seen: Zero for the fish that have yet to settle.
    """

    at: Int[Array, " occasion"]
    step: Int[Array, " occasion"]
    time: Float[Array, " occasion"]
    is_catch: Bool[Array, " occasion"]
    fleet: Int[Array, " occasion"]
    part: Int[Array, " occasion"]
    size: Int[Array, " occasion"]
    of_row: Int[Array, " row"]
    seen: Float[Array, "occasion sex age"] | None
    _: KW_ONLY
    steps: tuple[int, ...] = eqx.field(static=True)
    sizes: tuple[tuple[int, float], ...] = eqx.field(static=True)


def read_occasions(table: Records, context: Context, subseasons: int) -> Occasions:
    """A row with no `time` is of the catch, with the lengths of mid-season. Others have those of their subseason."""
    layout, findings = context.layout, context.findings
    seasons = [at for at, step in enumerate(layout.cycle) if step.mortality]
    names = [layout.cycle[at].name for at in seasons]
    step = np.array(seasons)[table.positions("step", names, findings, 0 if len(seasons) == 1 else -1)]
    table.reject(
        findings, ~table.has("step") & (len(seasons) > 1), f"needs its step: one of {', '.join(names)}."
    )
    table.reject(findings, np.nan_to_num(table["time"]) >= 1, "its time must be below 1.")
    places = fleets_named(table, "fleet", layout, findings, None)
    findings.raise_problems()
    in_step = places & (np.array(layout.fleet_steps) == step[:, None])
    fleet = np.where(in_step.any(1), in_step.argmax(1), places.argmax(1))
    part, is_catch = table.positions("part", PARTS, findings, 0), ~table.has("time")
    for own in np.unique(fleet[part == PARTS.index("discarded")]):
        check_part(context, own, "discarded")
    time = np.where(is_catch, 0.5, table["time"])
    at = context.years(table)
    first, of_row = group_rows(at, step, time, is_catch, fleet, part)
    durations = np.array([each.mortality for each in layout.cycle])[step]
    lag = durations * (0.5 - np.floor(time * subseasons + 1e-9) / subseasons)
    size_first, size = group_rows(step[first], lag[first])
    steps, position = np.unique(step[first], return_inverse=True)
    return Occasions(
        *(at[first], position, time[first], is_catch[first], fleet[first], part[first], size, of_row),
        seen_by_samples(layout, step[first], (durations / 2 - lag)[first]),
        steps=tuple(steps.tolist()),
        sizes=tuple(zip(step[first][size_first].tolist(), lag[first][size_first].tolist(), strict=True)),
    )


class Met(NamedTuple):
    """The fish of age a and length l on an occasion are `at_age` x `length_at_age` x `at_length`, in thousands."""

    at_age: Float[Array, "occasion sex age"]
    length_at_age: Float[Array, "size sex age length"] | None
    at_length: Float[Array, "occasion sex length"] | None
    size: Int[Array, " occasion"]

    def over_lengths(
        self, values: Float[Array, "*#sex_and_length"] | float = 1.0
    ) -> Float[Array, "occasion sex age"]:
        """The sum over the fish of each age of some value of their length."""
        if self.length_at_age is None or self.at_length is None:
            return self.at_age * values
        means = jnp.einsum("osl,ksal->kosa", self.at_length * values, self.length_at_age)
        return self.at_age * _own(means, self.size)

    def over_ages(self) -> Float[Array, "occasion sex length"]:
        assert self.length_at_age is not None and self.at_length is not None
        return _own(jnp.einsum("osa,ksal->kosl", self.at_age, self.length_at_age), self.size) * self.at_length


def _own(
    by_size: Float[Array, "size occasion ..."], size: Int[Array, " occasion"]
) -> Float[Array, "occasion ..."]:
    return by_size[0] if len(by_size) == 1 else by_size[size, np.arange(len(size))]


def of_parts(
    gear: Gear, name: str, occasions: Occasions, trajectory: Trajectory
) -> Float[Array, "occasion sex x"]:
    """One of the gear's arrays, for each occasion's fleet and part of the catch."""
    period = jnp.asarray(trajectory.layout.periods)[occasions.at]
    if gear.discarded is None:
        return getattr(gear, name)[period, occasions.fleet]
    parts = (gear.part("all"), gear.part("discarded"), gear)
    return jnp.stack([getattr(each, name) for each in parts])[occasions.part, period, occasions.fleet]


def fish_met(occasions: Occasions, trajectory: Trajectory) -> Met:
    """N exp(-Z t) at a time t; or for a catch, what fishing meets, which under `Baranov` is N (1 - exp(-Z d))/Z.

    d is the step's duration in years.
    """
    layout, stock, years = trajectory.layout, trajectory.stock, trajectory.years
    area = jnp.asarray(layout.fleet_areas)[occasions.fleet]
    numbers, survival, exposure = (
        jnp.stack([each[step] for step in occasions.steps], 1)[occasions.at, occasions.step, area]
        for each in (years.numbers, years.survival, years.exposure)
    )
    if isinstance(stock.population.fishing, Baranov):
        durations = jnp.array([layout.cycle[step].mortality for step in occasions.steps])
        exposure = exposure * durations[occasions.step, None, None]
    alive = jnp.exp(occasions.time[:, None, None] * jnp.log(jnp.maximum(survival, 1e-300)))
    numbers = numbers * jnp.where(occasions.is_catch[:, None, None], exposure, alive) / _THOUSAND
    at_age = numbers * of_parts(stock.gear, "of_age", occasions, trajectory)
    at_age = at_age if occasions.seen is None else at_age * occasions.seen
    if not layout.length_edges:
        return Met(at_age, None, None, occasions.size)
    length_at_age: Array
    if len(occasions.sizes) < 3:  # These may be the fleets' own, which are then worked out once.
        length_at_age = jnp.stack([stock.length_at_age(step, lag) for step, lag in occasions.sizes])
    else:
        lags = [lag + layout.cycle[0].growth - layout.cycle[step].growth for step, lag in occasions.sizes]
        length_at_age = jax.vmap(lambda lag: stock.length_at_age(0, lag))(np.array(lags))
    return Met(
        at_age, length_at_age, of_parts(stock.gear, "of_length", occasions, trajectory), occasions.size
    )


class Sorting(eqx.Module):
    """Rows in the `order` of the matrices that they take, so that each matrix multiplies one run of them."""

    matrix: Int[Array, " row"]
    order: Int[Array, " row"]
    restore: Int[Array, " row"]
    runs: tuple[tuple[int, int], ...] = eqx.field(static=True)  # Each one's matrix and size.

    @classmethod
    def by(cls, matrix: Int[np.ndarray, " row"]) -> "Sorting":
        order, (distinct, counts) = np.argsort(matrix, kind="stable"), np.unique(matrix, return_counts=True)
        runs = tuple(zip(distinct.tolist(), counts.tolist(), strict=True))
        return cls(matrix, order, np.argsort(order), runs if len(runs) <= _FEW else ())

    def times(
        self, rows: Float[Array, "row x"], matrices: Float[Array, "matrix x y"]
    ) -> Float[Array, "row y"]:
        """Each row times its own matrix."""
        if len(self.runs) < 2:
            own = self.runs and self.runs[0][0]
            return rows @ matrices[own] if self.runs else (rows[..., None] * matrices[self.matrix]).sum(1)
        pieces = jnp.split(rows[self.order], np.cumsum([size for _, size in self.runs])[:-1])
        products = [piece @ matrices[own] for piece, (own, _) in zip(pieces, self.runs, strict=True)]
        return jnp.concatenate(products)[self.restore]

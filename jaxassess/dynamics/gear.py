"""The fleets' selectivity, retention and discard mortality as arrays, and their means at age."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import Array, Numbers
from ..biology import Curve
from ..biology.curves import factor_of
from ..errors import InputError, require
from ..parameters import variants
from ..parameters.later_options import is_built_in, options_of
from .layout import Layout
from .population import Population, fleets_by_place
from .size import Size, given_at_age

Part = Literal["landed", "discarded", "all"]


class Gear(eqx.Module):
    """The share of fish that each fleet lands, for a rate of 1. A period is a run of years in which none changes.

    That share is `of_length` times `of_age`. `at_age` is its mean over length at age, and `weight` the mean of it
    times weight, in tonnes. The last three are the same for other fates, and are None if no fleet discards.
    """

    of_length: Float[Array, "period fleet sex length"] | None
    of_age: Float[Array, "period fleet sex age"]
    at_age: Float[Array, "period fleet sex age"]
    weight: Float[Array, "period fleet sex age"]
    selected: "Gear | None" = None
    discarded: "Gear | None" = None
    discarded_dead: "Gear | None" = None

    @property
    def by_length(self) -> Float[Array, "period fleet sex length"]:
        """`of_length`, for work that needs length bins."""
        if self.of_length is None:
            raise InputError("this needs length bins. Give the model `length_edges`.")
        return self.of_length

    def part(self, name: Part) -> "Gear":
        return {"landed": self, "discarded": self.discarded, "all": self.selected}[name] or self

    @property
    def killed(self) -> Float[Array, "period fleet sex age"]:
        """The mean at age of s (r + (1 - r) d)."""
        return self.at_age if self.discarded_dead is None else self.at_age + self.discarded_dead.at_age

    @property
    def killed_weight(self) -> Float[Array, "period fleet sex age"]:
        return self.weight if self.discarded_dead is None else self.weight + self.discarded_dead.weight


class _Share(NamedTuple):
    """A share of fish that is one function of length times one of age."""

    of_length: Float[Array, "period fleet sex length"] | None
    of_age: Float[Array, "period fleet sex age"]
    by_length: Bool[np.ndarray, "period fleet sex 1"]  # Elsewhere `of_length` is 1.

    def times(self, other: "_Share") -> "_Share":
        of_length = (
            None if self.of_length is None or other.of_length is None else self.of_length * other.of_length
        )
        return _Share(of_length, self.of_age * other.of_age, self.by_length | other.by_length)

    def rest(self) -> "_Share":
        """1 less the share, which must go by length or by age alone."""
        of_length = None if self.of_length is None else jnp.where(self.by_length, 1 - self.of_length, 1.0)
        return _Share(of_length, jnp.where(self.by_length, 1.0, 1 - self.of_age), self.by_length)


def _distinct_curves(
    population: Population, layout: Layout, field: str
) -> tuple[list[Curve | Numbers], Int[np.ndarray, "period fleet sex"]]:
    """The fleets' curves or numbers in a field, and which applies where."""
    distinct: list[Curve | Numbers] = []
    which = {}
    for name, fleet in population.fleets.items():
        path, given = f"fleets.{name}.{field}", getattr(options_of(fleet), field)
        own, index = variants(
            1.0 if given is None else given, path, year=layout.period_starts, sex=layout.sexes
        )
        require(
            layout.length_edges or all(_basis(curve) == "age" for curve in own),
            f'{path} is by length. Give it by="age", or give the model `length_edges`.',
        )
        for each in own:
            require(
                isinstance(each, Curve) or np.shape(each) in ((), (len(layout.ages),)),
                f"{path} needs 1 or {len(layout.ages)} values.",
            )
        which[name] = index + len(distinct)
        distinct += own
    return distinct, np.stack([which[name] for name in layout.owners], 1)


def _basis(curve: Curve | Numbers) -> str:
    return curve.by if isinstance(curve, Curve) else "age"


def _at_each(
    curves: Sequence[Curve | Numbers], x: Float[np.ndarray, " x"]
) -> tuple[Float[Array, "curve x"], Int[np.ndarray, " curve"]]:
    """The curves at `x`, and the row of each. Those of one kind are worked out together, and compiled once.

    Each of a user's own curves is a kind to itself, since its code may need plain numbers.
    """
    kinds: dict[Hashable, list[int]] = {}
    for index, curve in enumerate(curves):
        numbers, structure = jax.tree.flatten(curve)
        is_users = isinstance(curve, Curve) and not is_built_in(type(curve))
        kinds.setdefault(index if is_users else (structure, *map(np.shape, numbers)), []).append(index)

    def at_x(curve: Curve | Numbers) -> Array:
        return curve(x) if isinstance(curve, Curve) else curve * np.ones(len(x))

    def together(alike: list[Curve | Numbers]) -> Array:
        if len(alike) == 1:
            return at_x(alike[0])[None]
        return jax.vmap(at_x)(jax.tree.map(lambda *values: jnp.stack(values), *alike))

    rows = [together([curves[index] for index in own]) for own in kinds.values()]
    curve_in_row = np.concatenate(list(kinds.values()))
    return jnp.concatenate(rows), np.argsort(curve_in_row)


def _share(population: Population, layout: Layout, field: str) -> _Share:
    curves, which = _distinct_curves(population, layout, field)

    def at(basis: str, x: Float[np.ndarray, " x"]) -> Float[Array, "period fleet sex x"]:
        shares, row = _at_each([factor_of(each, basis) for each in curves], x)
        return (shares if field == "selectivity" else jnp.where(shares > 1, 1.0, shares))[row[which]]

    return _Share(
        at("length", layout.midpoints) if layout.length_edges else None,
        at("age", np.array(layout.ages, dtype=float)),
        np.array([_basis(each) == "length" for each in curves])[which][..., None],
    )


def _means_at_age(
    share: _Share,
    population: Population,
    layout: Layout,
    sizes: Sequence[Sequence[Size]],
    weight: Float[Array, "step sex age"],
) -> Gear:
    """s(a) = sum over lengths of P(l | a) s(l), and likewise s w."""
    (of_length, of_age, by_length), fleet_steps = share, np.array(layout.fleet_steps)
    at_age, selected_weight = of_age, of_age * weight[fleet_steps]
    if of_length is not None and by_length.any():
        steps = {step: np.flatnonzero(fleet_steps == step) for step in sorted(set(layout.fleet_steps))}

        def in_step(step: int, fleets: np.ndarray) -> list[Array]:
            own = of_length if len(steps) == 1 else of_length[:, fleets]
            by_sex = [size.over_lengths(own[:, :, sex]) for sex, size in enumerate(sizes[step])]
            return [jnp.stack(each, 2) for each in zip(*by_sex, strict=True)]

        order = np.argsort(np.concatenate(list(steps.values())))
        mean, mean_with_weight = (
            of_age * (each[0] if len(steps) == 1 else jnp.concatenate(each, 1)[:, order])
            for each in zip(*(in_step(*pair) for pair in steps.items()), strict=True)
        )
        at_age = jnp.where(by_length, mean, at_age)
        selected_weight = jnp.where(by_length, mean_with_weight, selected_weight)
    for index, fleet in enumerate(fleets_by_place(population, layout).values()):
        if (weights := options_of(fleet).weight_at_age) is not None:
            path = f"fleets.{layout.owners[index]}.weight_at_age"
            own = jnp.stack([given_at_age(weights, path, layout, sex) for sex in layout.sexes])
            selected_weight = jnp.asarray(selected_weight).at[:, index].set(at_age[:, index] * own)
    return Gear(of_length, of_age, at_age, selected_weight)


def build_gear(
    population: Population,
    layout: Layout,
    sizes: Sequence[Sequence[Size]],
    weight: Float[Array, "step sex age"],
) -> Gear:
    """Of the fish selected, s r are landed, s (1 - r) discarded, and s (1 - r) d discarded dead.

    `sizes` are by step and sex: each fleet meets fish of the size that they have in its own step.
    """

    def gear_of(share: _Share) -> Gear:
        return _means_at_age(share, population, layout, sizes, weight)

    selected = _share(population, layout, "selectivity")
    if all(options_of(fleet).retention is None for fleet in population.fleets.values()):
        return gear_of(selected)
    retention, dying = (_share(population, layout, name) for name in ("retention", "discard_mortality"))
    discarded = selected.times(retention.rest())
    return replace(
        gear_of(selected.times(retention)),
        selected=gear_of(selected),
        discarded=gear_of(discarded),
        discarded_dead=gear_of(discarded.times(dying)),
    )


def with_sizes(
    gear: Gear,
    population: Population,
    layout: Layout,
    sizes: Sequence[Sequence[Size]],
    weight: Float[Array, "step sex age"],
) -> Gear:
    """The same curves, with their means at age for fish of other sizes."""

    def again(fate: Gear) -> Gear:
        by_length = np.full((*fate.of_age.shape[:3], 1), fate.of_length is not None)
        return _means_at_age(
            _Share(fate.of_length, fate.of_age, by_length), population, layout, sizes, weight
        )

    fates = (gear.selected, gear.discarded, gear.discarded_dead)
    selected, discarded, dead = (fate and again(fate) for fate in fates)
    return replace(again(gear), selected=selected, discarded=discarded, discarded_dead=dead)


class BerthedGear(NamedTuple):
    """The gear of the fleets that fish in a step, laid out as an `Encounter` takes it."""

    killed: Float[Array, "*year area berth sex age"]
    killed_weight: Float[Array, "*year area berth sex age"]
    # What a fish adds to a catch table, for a rate of 1. A bycatch fleet's table holds its discards.
    recorded: Float[Array, "*year area berth sex age"]
    recorded_weight: Float[Array, "*year area berth sex age"]


def berthed(gear: Gear, layout: Layout, step: int, period: Int[Array, "*year"] | int) -> BerthedGear:
    """In one period, or in that of each year."""
    berths, every = np.array(layout.berths_in(step)), gear.part("all")
    fleets, is_bycatch = layout.fleets_in(step)[berths], np.isin(layout.fleets, layout.bycatch)[:, None, None]
    arrays = (
        gear.killed,
        gear.killed_weight,
        jnp.where(is_bycatch, every.at_age, gear.at_age),
        jnp.where(is_bycatch, every.weight, gear.weight),
    )
    return BerthedGear(
        *(jnp.where((berths >= 0)[..., None, None], each[:, fleets], 0.0)[period] for each in arrays)
    )

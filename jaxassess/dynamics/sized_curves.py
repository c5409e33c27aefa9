"""Curves of age that follow from how long the fish of each class are in a step."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Literal, TypeVar

import jax
from jaxtyping import Float

from ..arrays import Array
from ..biology import Constant, Curve
from ..errors import InputError, require
from ..parameters.component import with_unchecked
from ..parameters.later_options import options_of
from ..parameters.read_only import read_only
from .cycle import position
from .layout import Layout
from .population import Population
from .size import Size

Part = TypeVar("Part")
AnyPopulation = TypeVar("AnyPopulation", bound=Population)


class SizedCurve(Curve):
    """It can be a fleet's curve, the maturity or fecundity, or a rate in a group's `transitions`.

    A subclass provides:
        at_age: Its values before scaling, from each class's size at age.
    """

    _: KW_ONLY
    by: Literal["length", "age"] = "age"

    @abc.abstractmethod
    def at_age(self, sizes: Sequence[Size]) -> Float[Array, "sex age"]: ...

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        raise InputError(
            f"a {type(self).__name__} follows from the fish's lengths, so it can only be a fleet's curve, the "
            "maturity or fecundity, or a rate in a group's `transitions`. Use another curve here."
        )


def _is_sized(part: object) -> bool:
    return isinstance(part, SizedCurve)


def _has_sized(part: object) -> bool:
    return any(map(_is_sized, jax.tree.leaves(part, is_leaf=_is_sized)))


def reduced_to_age(population: AnyPopulation, layout: Layout) -> AnyPopulation:
    """One year's population with each `SizedCurve` replaced by a plain curve of age for each class."""
    groups = options_of(population).groups or {}
    if not _has_sized((population.fleets, population.maturity, population.fecundity, groups)):
        return population
    by_step = [[Size(population, layout, sex, step.growth) for sex in layout.sexes] for step in layout.cycle]

    def reduced(part: Part, step: int) -> Part:
        def by_class(curve: object) -> object:
            if not isinstance(curve, SizedCurve):
                return curve
            values = curve.scale * curve.at_age(by_step[step])
            return read_only(
                {sex: Constant(scale=own) for sex, own in zip(layout.sexes, values, strict=True)}
            )

        return jax.tree.map(by_class, part, is_leaf=_is_sized)

    def own_step(name: str) -> int:
        steps = {step for step, owner in zip(layout.fleet_steps, layout.owners, strict=True) if owner == name}
        require(
            len(steps) == 1 or not _has_sized(population.fleets[name]),
            f"fleets.{name}: a curve that is reduced to age needs one step. Make a fleet for each.",
        )
        return steps.pop()

    def in_own_steps(transitions: Mapping[str, object] | None) -> object:
        return {step: reduced(rates, layout.step_index(step)) for step, rates in (transitions or {}).items()}

    changes: dict[str, object] = {
        "fleets": {name: reduced(fleet, own_step(name)) for name, fleet in population.fleets.items()},
        "maturity": reduced(population.maturity, position(layout.cycle, "spawning")),
        "fecundity": reduced(population.fecundity, position(layout.cycle, "spawning")),
    }
    if groups:
        changes["groups"] = {
            name: with_unchecked(group, transitions=in_own_steps(group.transitions))
            for name, group in groups.items()
        }
    return with_unchecked(population, **read_only(changes))

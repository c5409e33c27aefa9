"""A model as it would have been built some years earlier."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from ..fishery import Baranov, Fleet
from ..observations import Observation
from ..parameters import Component, Varying, cut_after, fields_of, transform, with_fields
from ..parameters.later_options import option_changes, options_of
from ..parameters.varying import blocks_until, default_of
from .yearly_values import as_known_in

if TYPE_CHECKING:
    from .base import Model

AnyModel = TypeVar("AnyModel", bound="Model")
_COLLECTIONS = ("observations", "penalties", "fleets")  # Their keys are names, even if they look like years.
_UNREPORTED = ("illegal_catch", "depredation")


def _without_later_blocks(
    part: Component, year: int, names: tuple[str, ...], spared: tuple[str, ...] = ()
) -> Component:
    changes: dict[str, object] = {}
    for field in fields_of(type(part)).keys() - {*_COLLECTIONS, *spared}:
        value = getattr(part, field)
        if isinstance(value, Mapping):
            shorter = blocks_until(value, year, default_of(part, field), names)
            changes |= {} if shorter is value else {field: shorter}
    return replace(part, **changes) if changes else part


def _names(model: "Model") -> tuple[str, ...]:
    return model._problem.layout.areas + model._problem.layout.fleets


def shortened(model: AnyModel, year: int) -> AnyModel:
    """Without the data, blocks, year classes and penalties that belong to the years after `year`."""
    unsampled = {
        f"observations.{name}" for name, each in model._problem.samples.items() if each["year"].min() > year
    }

    def shorten(path: str, part: object) -> object:
        if not isinstance(part, Component) or path in unsampled:
            return None if path in unsampled else part
        part = _without_later_blocks(part, year, _names(model))
        if isinstance(part, Observation) and path.startswith("observations."):
            return cut_after(part, model._data_until(path.removeprefix("observations."), year))
        return cut_after(part, year) if path else replace(part, **model._cut(year))

    shorter = transform(model, shorten)
    penalties = {name: each._within(shorter) for name, each in shorter.penalties.items()}
    return replace(shorter, penalties={name: each for name, each in penalties.items() if each is not None})


def with_blocks_until(model: AnyModel, year: int, stated_from: int | None = None) -> AnyModel:
    """With all its years and data, but the blocks in force in `year` going on; itself if it has no later ones.

    Unreported shares stay, being part of the later catches, and so do the weights of the later data.
    For `stated_from`, see `as_known_in`.
    """

    def carry_on(path: str, part: object) -> object:
        if isinstance(part, Varying):
            return (
                part if set(path.split(".")[2:]) & set(_UNREPORTED) else as_known_in(part, year, stated_from)
            )
        if not isinstance(part, Component):
            return part
        spared = _UNREPORTED if isinstance(part, Fleet) else ("weight",) * isinstance(part, Observation)
        return _without_later_blocks(part, year, _names(model), spared)

    return with_exact_catches_from(transform(model, carry_on), year + 1)


def with_exact_catches_from(model: AnyModel, year: int) -> AnyModel:
    """A fit has no F for the catches that come after it, so those are taken as they are."""
    fishing = getattr(model, "fishing", None)
    if not isinstance(fishing, Baranov) or options_of(fishing).catch_sd is None:
        return model
    changes = option_changes(fishing, exact_from=min(options_of(fishing).exact_from or year, year))
    return with_fields(model, fishing=with_fields(fishing, **changes))

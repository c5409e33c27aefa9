"""Finds the shares in a model, of recruits and of moving fish, and states that each set sums to at most 1."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from ..biology import Curve, Movement, Recruitment
from ..dynamics import Layout
from ..errors import Findings
from ..parameters import Component, Estimate, Parameters, leaves, varyings_in
from ..parameters.bounds import Range, narrowed
from ..parameters.component import estimates_in, evaluated, start_of
from ..parameters.shares import ROUNDING, Shares


class Whole(NamedTuple):
    """Shares by area, of which the area that is not listed takes the rest."""

    path: str
    parts: Mapping[str, object]

    @property
    def linear(self) -> bool:
        """Whether the sum is linear in the estimates. A curve is linear in its `scale` alone."""
        if varyings_in(self.parts):
            return False
        return all(not estimates_in(part) or _multiplier(part) is not None for part in self.parts.values())


def wholes(model: Component, layout: Layout) -> Iterator[Whole]:
    for path, part, _ in leaves(model):
        if isinstance(part, Recruitment) and 0 < len(part.area_shares or ()) < len(layout.areas):
            yield Whole(f"{path}.area_shares", part.area_shares or {})
        if isinstance(part, Movement):
            yield from (Whole(f"{path}.rates.{origin}", row) for origin, row in part.rates.items())


def _multiplier(part: object) -> str | None:
    """The path within a share of the one estimate that it is proportional to."""
    if isinstance(part, Curve) and isinstance(part.scale, Estimate) and len(estimates_in(part)) == 1:
        return ".scale"
    return "" if isinstance(part, Estimate) else None


def _by_age(part: object, ages: np.ndarray) -> np.ndarray:
    """A share without estimates, at each age."""
    with jax.ensure_compile_time_eval():
        return np.asarray(evaluated(part)(ages)) if isinstance(part, Curve) else start_of(part) + 0 * ages


def _rows(whole: Whole, parameters: Parameters, ages: np.ndarray) -> Shares:
    """A row for each age. A share that is not linear in its estimates is left to a `Wall`."""
    loads, room = np.zeros((len(ages), len(parameters.start))), np.ones(len(ages))
    for area, part in whole.parts.items():
        if varyings_in(part):
            continue
        if not estimates_in(part):
            room = room - _by_age(part, ages)
        elif (within := _multiplier(part)) is not None:
            slot = parameters.slots[parameters.paths[f"{whole.path}.{area}{within}"]]
            height = _by_age(replace(part, scale=1.0), ages) if isinstance(part, Curve) else 1.0
            columns = np.arange(len(parameters.start))[slot.span]
            loads[np.arange(len(ages)), columns] += np.where(height < ROUNDING, 0.0, height)
    return Shares(loads, room, np.full(len(ages), whole.path))


def _fits_ages(whole: Whole, ages: np.ndarray) -> bool:
    """Lists of another length are refused later, where the stock is built."""
    values = [part.scale if isinstance(part, Curve) else part for part in whole.parts.values()]
    return all(start_of(value).shape in ((), (1,), ages.shape) for value in values)


def _tightest(shares: Shares) -> Shares:
    """Without the rows that hold whenever another does."""
    shares = shares.rows(np.unique(np.c_[shares.loads, shares.room], axis=0, return_index=True)[1])
    loads = shares.loads[:, shares.members]
    looser = (loads[:, None] <= loads).all(2) & (shares.room[:, None] >= shares.room)
    return shares.rows(looser.sum(1) == 1)


def _checked(rows: Shares, parameters: Parameters, ages: np.ndarray, findings: Findings) -> Shares:
    """The rows that limit some estimate, once those that nothing can meet have been reported."""
    path, left = rows.places[0], rows.spare(parameters.lower)
    estimated = rows.loads[:, parameters.free].any(1)
    if (full := estimated & (left <= ROUNDING)).any():
        findings.error(
            f"{path}: its fixed shares and lower bounds already sum to {1 - left[full].min():.4g}, which "
            "leaves nothing to estimate. Lower them."
        )
    elif left.min() < -ROUNDING:
        findings.note(
            f"{path}: the shares sum to {1 - left.min():.4g} at age {ages[left.argmin()]}. Wherever they pass 1 "
            "they are scaled down to it, so that no fish stay. Lower the curves."
        )
    return _tightest(rows.rows(estimated & ~full))


def _bound_lone_shares(parameters: Parameters, shares: Shares, findings: Findings) -> dict[str, Estimate]:
    """A row with one estimated share is simply an upper bound on it."""
    estimates, lone = dict(parameters.estimates), (shares.loads[:, parameters.free] > 0).sum(1) == 1
    own = shares.rows(lone).reachable(parameters.upper)
    for loads, left, place in zip(own.loads, own.spare(parameters.lower), own.places, strict=True):
        index = np.argmax(loads * parameters.free)
        upper = np.full(len(loads), np.inf)
        upper[index] = parameters.lower[index] + left / loads[index]
        name, slot = next(pair for pair in parameters.slots.items() if index < pair[1].span.stop)
        allowed = Range(np.zeros(slot.shape), slot.take(upper))
        estimates[name] = narrowed(estimates[name], allowed, name, f"the sum of {place}", findings)
    return estimates


def _start_inside(parameters: Parameters, findings: Findings) -> dict[str, Estimate]:
    shares = parameters.shares
    crowded = shares.rows(shares.spare(parameters.start) < -ROUNDING)
    for place in dict.fromkeys(crowded.places):
        findings.note(f"{place}: the start values sum to more than 1, so they are scaled down. Lower them.")
    starts = parameters.unpack(parameters.inside(parameters.start))
    return {
        name: each if np.array_equal(starts[name], each.start) else replace(each, start=starts[name])
        for name, each in parameters.estimates.items()
    }


def with_shares(parameters: Parameters, model: Component, layout: Layout) -> Parameters:
    """The parameters, with the limits that the model's shares put on them."""
    findings, sets = Findings(), []
    for whole in wholes(model, layout):
        ages = np.array(layout.ages)
        if _fits_ages(whole, ages):
            sets.append(_checked(_rows(whole, parameters, ages), parameters, ages, findings))
    if not sets:
        return parameters
    shares = Shares(*map(np.concatenate, zip(*sets, strict=True)))
    parameters = dataclasses.replace(
        parameters, estimates=_bound_lone_shares(parameters, shares, findings), shares=shares
    )
    return dataclasses.replace(parameters, estimates=_start_inside(parameters, findings)).noting(findings)

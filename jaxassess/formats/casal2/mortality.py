"""Natural mortality, its shares by step, and how much of it comes before each pulse of fishing."""

from typing import NamedTuple

import numpy as np

from ...biology import Constant, Curve
from ...dynamics.sized_curves import SizedCurve
from ...parameters import NumericField
from .annual_cycle import FISHING, INSTANTANEOUS
from .structure import Fields, Structure
from .syntax import Block
from .time_varying import is_same

_NATURAL = ("mortality_constant_rate", *INSTANTANEOUS)


class _Rate(NamedTuple):
    """A category's M in one process: m times a curve of age."""

    m: NumericField
    relative: Curve


def _rates(structure: Structure, process: Block) -> dict[str, _Rate]:
    key, names = (
        process.spelling("relative_m_by_age", "selectivities"),
        structure.categories.listed(process, "categories"),
    )
    labels = structure.categories.paired(process, names, key)
    curves = [structure.curve(labels[name], process, key) for name in names]
    if any(isinstance(curve, SizedCurve) for curve in curves):
        process.refuse("a length-based relative_m_by_age is not supported. Give it by age.", key)
    return {
        name: _Rate(m, curve)
        for name, m, curve in zip(names, structure.estimates.each(process, "m"), curves, strict=True)
    }


def _multiples(rates: dict[Block, dict[str, _Rate]], name: str) -> tuple[_Rate | None, dict[Block, float]]:
    """One of a category's rates, and each process's as a multiple of it."""
    own = {
        process: each[name]
        for process, each in rates.items()
        if name in each and not is_same(each[name].m, 0.0)
    }
    first, multiples = next(iter(own.values()), None), {}
    for process, rate in own.items():
        assert first is not None
        are_fixed = isinstance(rate.m, float) and isinstance(first.m, float)
        if rate.relative is not first.relative or not (are_fixed or rate.m is first.m):
            process.refuse(
                f"{name} has natural mortality in several processes, which must then share one relative_m_by_age, "
                "and have an m that is fixed or tied by `same`.",
                "m",
            )
        multiples[process] = rate.m / first.m if are_fixed else 1.0
    return first, multiples


def _before_fishing(structure: Structure, name: str, amounts: list[dict[int, float]]) -> dict[int, float]:
    """By step, the share of a category's natural mortality there that comes before its fishing."""
    shares = {}
    for at, (step, own) in enumerate(zip(structure.cycle.steps, amounts, strict=True)):
        for position, process in enumerate(step.processes):
            if (
                process.type in FISHING
                and name in structure.categories.listed(process, "categories")
                and any(own.values())
            ):
                before = (
                    sum(amount for each, amount in own.items() if each < position)
                    + own.get(position, 0.0) / 2
                )
                shares[at] = before / sum(own.values())
    return shares


def natural_mortality(structure: Structure) -> Fields:
    """The engine has one M for each class, and one way of sharing it among the steps."""
    cycle, partition = structure.cycle, structure.partition
    processes = cycle.processes(*_NATURAL)
    if not processes:
        structure.model.refuse("its time steps have no natural mortality of a supported type.", "time_steps")
    rates = {process: _rates(structure, process) for process in processes}
    shares = {process: cycle.shares(process) for process in processes}
    pattern, timing = None, dict[int, float]()
    by_category: dict[str, NumericField] = {}
    for name in (*partition.classes, *partition.twin):
        rate, multiples = _multiples(rates, name)
        amounts = [
            {
                at: multiples[each] * shares[each][step.time_step]
                for at, each in enumerate(step.processes)
                if each in multiples
            }
            for step in cycle.steps
        ]
        by_step = np.array([sum(own.values()) for own in amounts])
        if rate is None or not (total := round(float(by_step.sum()), 12)):
            continue
        pattern = by_step / total if pattern is None else pattern
        before = _before_fishing(structure, name, amounts)
        if not np.allclose(by_step / total, pattern, 0, 1e-9) or any(
            abs(timing.setdefault(at, share) - share) > 1e-9 for at, share in before.items()
        ):
            list(multiples)[-1].refuse(
                f"the natural mortality of {name} is spread through the year unlike that of other categories, which "
                "is not supported."
            )
        by_category[name] = structure.times(structure.times(rate.relative, rate.m), total)
    if pattern is None:
        processes[0].refuse("no category has any natural mortality, so there is no equilibrium.", "m")
    for at, step in enumerate(cycle.steps):
        step.mortality, step.fishing_time = min(float(pattern[at]), 1.0), timing.get(at, 0.5)
    by_category = {
        name: each.scale if isinstance(each, Constant) else each for name, each in by_category.items()
    }
    partition.check_tagged(processes[0], by_category)
    for process in processes:
        process.finished = process.type not in FISHING
    return {"natural_mortality": partition.by_class(by_category, 0.0)}

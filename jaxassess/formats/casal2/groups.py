"""The groups that a stock's fish enter and pass through."""

from collections import defaultdict

from ...biology import (
    Group,
)
from ...parameters.component import estimates_in
from .annual_cycle import TRANSITIONS
from .recruitment import recruit_shares
from .spawning import stock_name
from .structure import NOTHING, Fields, Structure


def _transitions(structure: Structure) -> dict[str, Fields]:
    """By the group that is left, the step and the group that is joined."""
    partition = structure.partition
    by_group: dict[str, Fields] = defaultdict(dict)
    for step in structure.cycle.steps:
        rates: dict[str, Fields] = defaultdict(
            dict
        )  # By the untagged category that is joined, and the one left.
        for process in step.of(*TRANSITIONS):
            for source, target, rate in structure.transitions(process):
                if source in rates[partition.twin.get(target, target)] or source == target:
                    process.refuse(f"it moves {source} to {target} twice, or to itself. Move it once.")
                rates[partition.twin.get(target, target)][source] = rate
        joined: dict[str, Fields] = defaultdict(dict)
        for target, by_source in rates.items():
            partition.check_tagged(step.of(*TRANSITIONS)[0], by_source)
            for source in by_source.keys() & partition.classes.keys():
                joined[partition.classes[target].group][source] = by_source[source]
        for group, by_source in joined.items():
            for origin in dict.fromkeys(
                own.group for name, own in partition.classes.items() if name in by_source
            ):
                by_group[origin].setdefault(step.name, {})[group] = partition.by_sex(
                    origin, by_source, NOTHING
                )
    return by_group


def groups(structure: Structure) -> Fields:
    partition, cycle = structure.partition, structure.cycle
    if partition.as_ogive:
        for process in cycle.processes(*TRANSITIONS):
            for _, _, rate in structure.transitions(process):
                structure.of_stage(rate)
        return {}
    transitions, made = _transitions(structure), {}
    first_entry = min(cycle.steps.index(cycle.only_step_of(process)) for process in partition.stocks)
    for group in partition.groups:
        names = [name for name, own in partition.classes.items() if own.group == group]
        process = partition.stock_of[names[0]]
        shares = [share for name, share in recruit_shares(structure, process)[0].items() if name in names]
        entry = cycle.only_step_of(process)
        made[group] = Group(
            shares[0]
            if len(partition.sexes) == len(shares) == 1
            else 1.0
            if estimates_in(shares)
            else sum(shares, 0.0),
            stock=stock_name(structure, process) or None,
            step=None if entry is cycle.steps[first_entry] else entry.name,
            transitions=transitions.get(group),
        )
    return {"groups": made} if len(made) > 1 else {}

"""Tag releases, and what becomes of the tagged fish that differs from the untagged: their loss and their growth."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ...parameters import NumericField, WeightedSum
from .annual_cycle import TAG_LOSS, TAGGING, PlannedStep
from .growth import age_lengths, length_weight
from .priors import sized
from .structure import Structure
from .survey import Survey
from .syntax import Block
from .time_varying import is_same


class Release(NamedTuple):
    """Fish that are tagged together, and are shared among their categories as the `selectivities` pick them."""

    process: Block
    year: int
    step: PlannedStep
    selectivities: dict[str, str]  # By untagged category; empty labels select all fish alike.
    tagged: list[str]  # The categories that they can ever be in.
    edges: tuple[float, ...]  # Empty if they are by age.
    bins: list[float]
    counts: np.ndarray
    is_reshared: bool


class Loss(NamedTuple):
    """One process's yearly rate: the same from `year` on, or `by_year` from then."""

    year: int
    rate: NumericField
    by_year: tuple[float, ...] = ()


def _require_all_alike(structure: Structure, block: Block, key: str) -> None:
    for label in block.words(key, []):
        if np.any(structure.fixed_values(structure.curve(label, block, key)) != 1):
            block.refuse("only a constant selectivity of 1 is supported here.", key)


def _released(survey: Survey, process: Block) -> Iterator[Release]:
    structure, partition, years = survey.structure, survey.structure.partition, survey.years_of(process)
    process.allow("penalty", "u_max", "tolerance")
    _require_all_alike(structure, process, "initial_mortality_selectivity")
    if len(years) != 1:
        process.refuse("each tagged category must get its releases in one year.", "years")
    (counts,) = np.array(process.by_year("numbers" if "numbers" in process.tables else "proportions", years))
    if "numbers" in process.tables:
        process.allow("n")
    else:
        counts = counts * sized(process, "n", 1)
    groups, targets = structure.categories.groups(process, "from"), dict(partition.pairs(process))
    labels = structure.categories.selectivities(process, of="from")
    edges: tuple[float, ...] = ()
    if process.type == "tag_by_length":
        per_group = len(counts) / len(groups)
        edges = survey.length_edges(process, len(counts) if per_group % 1 else None)
        bins = list(edges[:-1])
    else:
        bins = list(map(float, range(process.integer("min_age"), min(process.integer("max_age"), 1000) + 1)))
    if len(counts) not in (len(bins), len(bins) * len(groups)):
        process.refuse(
            f"its row needs a value for each of {len(bins)} lengths or ages, for all or for each group."
        )
    parts = counts.reshape(-1, len(bins))
    release = partial(Release, process, years[0], structure.cycle.only_step_of(process))
    if process.type == "tag_by_age" and _tags_each_category(structure, process):
        for group, own in zip(groups, np.resize(parts, (len(groups), len(bins))), strict=True):
            for name in group:
                selectivity = structure.curve(labels[name], process, "selectivities")
                if structure.fixed_values(selectivity) is None:
                    process.refuse("its selectivities must be fixed, and by age.", "selectivities")
                selected = own * np.asarray(selectivity(np.array(bins)))
                yield release({name: ""}, partition.reached_from([targets[name]]), (), bins, selected, False)
        return
    as_in_casal = process.text("compatibility_option", "casal2").lower() == "casal"
    for group, own in zip(groups if len(parts) > 1 else [list(targets)], parts, strict=True):
        tagged = partition.reached_from(targets[name] for name in group)
        yield release(
            {name: labels[name] for name in group}, tagged, edges, bins, own, as_in_casal and len(group) > 1
        )


def _tags_each_category(structure: Structure, process: Block) -> bool:
    """Whether a tag_by_age has the later meaning. Only the earlier one has a `loss_rate`."""
    if any(process.numbers("loss_rate", [])):
        process.refuse("its own loss of tags is not supported. Use a tag_loss process.", "loss_rate")
    process.allow("loss_rate_selectivities")
    if structure.is_casal or "loss_rate" in process:
        return False
    structure.findings.note(
        f"{process.place}: {process} is taken to tag its number times the selectivity from each category, as in "
        "recent versions of Casal2. That of 2019 shared the number among them; for that, add `loss_rate 0`."
    )
    return True


def releases(survey: Survey) -> list[Release]:
    structure, found = survey.structure, []
    for process in structure.cycle.processes(*TAGGING):
        process.number("initial_mortality", 0.0)
        found += structure.attempt(process, partial(lambda own: list(_released(survey, own)), process)) or []
    return found


def _losses_in(structure: Structure, process: Block, share: float) -> list[Loss]:
    """For each of its categories. `share` is the sum of its time step proportions."""
    year, count = process.integer("year"), len(structure.categories.listed(process, "categories"))
    at_liberty = np.arange(max(structure.years[-1] - year, 0) + len(structure.years) + 1)
    if process.type == "tag_loss_empirical":
        listed = process.integers("years_at_liberty")
        rates = dict(zip(listed, sized(process, "tag_loss_rate", len(listed)), strict=True))
        return [
            Loss(year, 0.0, tuple(share * rates.get(years, 0.0) for years in at_liberty.tolist()))
        ] * count
    if (kind := process.text("tag_loss_type", "single").lower()) == "single":
        return [
            Loss(year, structure.times(rate, share))
            for rate in structure.estimates.each(process, "tag_loss_rate")
        ]
    if kind != "double":
        process.refuse("`tag_loss_type` must be single or double.", "tag_loss_type")
    # The share that keep one of two tags for t years is k (2 - k), with k = exp(-rate t).
    exposure = np.outer(sized(process, "tag_loss_rate", count), at_liberty)
    by_year = np.diff(exposure - np.log(2 - np.exp(-exposure)), prepend=0.0)
    return [Loss(year, 0.0, tuple(share * own)) for own in by_year]


def losses(structure: Structure) -> dict[str, list[Loss]]:
    """By tagged category. The shares by step go into the cycle."""
    cycle, found = structure.cycle, defaultdict(list)
    patterns: list[np.ndarray] = []

    def add(process: Block) -> None:
        _require_all_alike(structure, process, "selectivities")
        shares, names = cycle.shares(process), structure.categories.listed(process, "categories")
        by_step = np.array(
            [shares.get(step.time_step, 0.0) * step.processes.count(process) for step in cycle.steps]
        )
        own = _losses_in(structure, process, round(float(by_step.sum()), 12))
        patterns.extend([by_step / by_step.sum()] if by_step.any() else [])
        if not np.allclose(patterns[:1], patterns[-1:]) or structure.partition.classes.keys() & set(names):
            process.refuse(
                "tag loss must act on tagged fish only, with the same time step proportions for all."
            )
        for name, loss in zip(names, own, strict=True):
            found[name].append(loss)

    for process in cycle.processes(*TAG_LOSS):
        structure.attempt(process, partial(add, process))
    for step, share in zip(cycle.steps, patterns[0] if patterns else (), strict=False):
        step.tag_loss = min(float(share), 1.0)
    return found


def cohort_loss(
    block: Block, own: list[list[Loss]], year: int, years: int
) -> tuple[NumericField, np.ndarray]:
    """From the losses of each of a cohort's categories: a constant rate, and one for each year from its release."""
    first, *others = own
    alike = all(
        len(each) == len(first)
        and all(
            a.year == b.year and a.by_year == b.by_year and is_same(a.rate, b.rate)
            for a, b in zip(each, first, strict=True)
        )
        for each in others
    )
    constant = [loss.rate for loss in first if loss.year <= year and not loss.by_year]
    changing = [loss for loss in first if loss.year > year or loss.by_year]
    if not alike or not all(isinstance(loss.rate, float) for loss in changing):
        block.refuse(
            "its tagged categories must lose tags alike, and a rate that is estimated must act from their release.",
            "tagged_categories",
        )
    by_year = np.zeros(years)
    for loss in changing:
        since = year + np.arange(years) - loss.year
        rates = np.array(loss.by_year or [loss.rate])
        by_year += np.where(since >= 0, rates[np.clip(since, 0, len(rates) - 1)], 0.0)
    are_fixed = all(isinstance(rate, float) for rate in constant)
    return sum(constant, 0.0) if are_fixed else reduce(WeightedSum, constant), by_year


def growth_delays(structure: Structure) -> dict[str, float]:
    """By tagged category. They may grow like their twins with a later t0, and in no other way differently."""
    blocks, delays = age_lengths(structure), {}
    for name, twin in structure.partition.twin.items():
        tagged, plain = blocks[name], blocks[twin]
        delays[name] = 0.0 if tagged is plain else _delay(structure, tagged, plain)
    return delays


def _delay(structure: Structure, tagged: Block, plain: Block) -> float:
    def described(block: Block, key: str) -> NumericField:
        if key in ("linf", "k", "t0", "y1", "y2", "a", "b", "cv_first", "cv_last") and key in block:
            return structure.estimates.scalar(block, key)
        if key == "length_weight":
            weight = length_weight(block, structure)
            weight.read.update(("type", "units"))
            return {each: structure.estimates.scalar(weight, each) for each in "ab"}
        return " ".join(_as_number(word) for word in block.words(key, []))

    keys = (tagged.entries.keys() | plain.entries.keys()) - {"t0", "compatibility_option", "casal_switch"}
    tagged.allow("compatibility_option", "casal_switch")
    differing = [key for key in sorted(keys) if not _agree(described(tagged, key), described(plain, key))]
    later, earlier = described(tagged, "t0"), described(plain, "t0")
    is_delayed = isinstance(later, float) and isinstance(earlier, float) and later >= earlier
    if differing or tagged.tables or not (is_delayed or _agree(later, earlier)):
        tagged.refuse(
            f"tagged fish must grow as {plain} does, with only a later and fixed t0. Its `{[*differing, 't0'][0]}` "
            "differs, or is estimated without a `same`."
        )
    return round(later - earlier, 9) if is_delayed else 0.0


def _agree(one: NumericField, other: NumericField) -> bool:
    return one == other if isinstance(one, str) else is_same(one, other)


def _as_number(word: str) -> str:
    try:
        return repr(float(word))
    except ValueError:
        return {"t": "true", "f": "false"}.get(word.lower(), word.lower())

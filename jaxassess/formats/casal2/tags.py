"""Tag releases, loss and recaptures. Tagged categories become tracers."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...biology import Curve
from ...observations import Observation, PetersenTags
from .estimates import sized
from .observations import Survey, common, years_of
from .population import age_lengths, shares_by_step
from .structure import Fields, Structure, built
from .syntax import Block


class Cohort:
    """The fish released into one set of tagged categories."""

    def __init__(self, year: int, step: int) -> None:
        self.year, self.step = year, step
        self.releases: list[tuple[Block, np.ndarray]] = []


def _is_one(structure: Structure, block: Block, key: str) -> None:
    for label in block.words(key, []):
        if np.any(structure.fixed_values(structure.curve(label, block, key), block, "here") != 1):
            block.refuse("only a constant selectivity of 1 is supported here.", key)


def cohorts(structure: Structure, survey: Survey) -> dict[frozenset[str], Cohort]:
    found: dict[frozenset[str], Cohort] = {}
    for process in structure.processes("tag_by_length"):
        with structure.findings.collecting():
            process.allow("penalty", "u_max", "tolerance", "initial_mortality", "selectivities")
            _is_one(structure, process, "initial_mortality_selectivity")
            years, pairs, steps = (
                years_of(process, structure),
                structure.pairs(process),
                structure.steps_of(process),
            )
            if len(pairs) > 1 and (
                process.text("compatibility_option", "casal2").lower() != "casal2"
                or len(structure.categories.groups(process, "from")) > 1
            ):
                process.refuse(
                    "with two sexes, only `from` joined by + and the casal2 compatibility option are supported."
                )
            process.allow("compatibility_option")
            counts = np.array(
                process.by_year("numbers" if "numbers" in process.tables else "proportions", years),
                dtype=object,
            )
            if counts.shape != (len(years), len(survey.length_edges(structure.model)) - 1):
                process.refuse("each row of its table needs one value for each of the model's length bins.")
            counts = counts.astype(float) * (
                1 if "numbers" in process.tables else sized(process, "n", len(years))[:, None]
            )
            targets = frozenset(target for _, target in pairs)
            cohort = found.setdefault(targets, Cohort(years[0], steps[0]))
            if (
                years != [cohort.year]
                or steps != [cohort.step]
                or any(targets & other and targets != other for other in found)
            ):
                process.refuse("each tagged category must get its releases in one year and one time step.")
            cohort.releases.append((process, counts[0]))
    return found


def losses(structure: Structure, found: dict[frozenset[str], Cohort]) -> dict[str, float]:
    """Each tagged category's yearly loss. The shares by step go into the cycle."""
    rates: dict[str, float] = defaultdict(float)
    pattern = None
    released = {name: cohort.year for names, cohort in found.items() for name in names}
    for process in structure.processes("tag_loss"):
        with structure.findings.collecting():
            if process.text("tag_loss_type", "single").lower() != "single":
                process.refuse(
                    "only single tag loss is supported. Use the equivalent single-tag rate.", "tag_loss_type"
                )
            _is_one(structure, process, "selectivities")
            shares, names = (
                shares_by_step(structure, process),
                structure.categories.listed(process, "categories"),
            )
            total = sum(shares.values()) or 1.0
            own = [shares.get(step, 0.0) / total for step in range(len(structure.steps))]
            pattern = pattern or own
            late = any(released.get(name, np.inf) < process.integer("year") for name in names)
            if not np.allclose(own, pattern) or late or set(names) & set(structure.sex):
                process.refuse(
                    "tag loss must act on tagged fish only, from their release, "
                    "with the same time step proportions for all."
                )
            for name, rate in zip(names, sized(process, "tag_loss_rate", len(names)), strict=True):
                rates[name] += rate * total
    for step, share in zip(structure.steps, pattern or (), strict=False):
        step["tag_loss"] = share
    return rates


def _growth_delay(structure: Structure, names: frozenset[str]) -> float:
    """Tagged fish may grow like untagged ones with a later t0, and in no other way differently."""
    blocks, delays = age_lengths(structure), set()
    for name in names:
        tagged, plain = blocks[name], blocks[structure.tagged[name]]
        if tagged is plain:
            delays.add(0.0)
            continue
        tagged.allow(*tagged.entries)
        own, other = (
            {key: [_plain(word) for word in words] for key, (words, _) in each.entries.items() if key != "t0"}
            for each in (tagged, plain)
        )
        estimated = any(target == id(plain) for target, _ in structure.estimates.claims)
        if own != other or estimated or tagged.number("t0") < plain.number("t0"):
            tagged.refuse(
                f"tagged fish must grow as {plain} does, with nothing estimated and only a later t0."
            )
        delays.add(round(tagged.number("t0") - plain.number("t0"), 9))
    if len(delays) > 1:
        blocks[min(names)].refuse("a delay in growth that differs between the sexes is not supported.")
    return delays.pop()


def _plain(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        return word.lower()


def _scanning(block: Block, survey: Survey, names: frozenset[str]) -> tuple[tuple[str, Curve], ...]:
    """The selectivities of scanning, by sex."""
    structure, categories = survey.structure, survey.structure.categories
    if len(categories.groups(block, "categories")) != 1 or not set(structure.sex) <= set(
        categories.listed(block, "categories")
    ):
        block.refuse(
            "only one group that holds all the categories is supported. Join them with +.", "categories"
        )
    labels = categories.paired(block, categories.listed(block, "categories"), "selectivities")
    key = block.spelling("tagged_categories", "categories2")
    tagged = categories.paired(
        block, categories.listed(block, key), block.spelling("tagged_selectivities", "selectivities2")
    )
    if any(tagged[name] != labels[structure.tagged[name]] for name in names):
        block.refuse(
            "tagged fish must be scanned with the same selectivity as untagged ones.", "tagged_selectivities"
        )
    return tuple(survey.selectivity(block).items())


class _Scanning(NamedTuple):
    """What the observations of one `PetersenTags` share."""

    step: str
    time: float
    weight: float
    floor: float
    length_edges: tuple[float, ...]
    growth_delay: float
    release_step: int
    selectivities: tuple[int, ...]  # By identity.


Members = dict[
    int, tuple[Block, frozenset[str]]
]  # By release year: an observation, and its tagged categories.


def recaptures(
    structure: Structure, survey: Survey, found: dict[frozenset[str], Cohort], rates: dict[str, float]
) -> dict[str, Observation]:
    """Recapture observations that differ only in their cohort become one `PetersenTags`."""
    groups: dict[tuple[_Scanning, int], Members] = defaultdict(dict)
    for block in structure.blocks.of("observation"):
        if block.type != "tag_recapture_by_length":
            continue
        with structure.findings.collecting():
            named = structure.categories.groups(
                structure.blocks.use(block), block.spelling("tagged_categories", "categories2")
            )
            names = frozenset(name for name in named[0] if name in structure.tagged)
            if len(named) != 1 or names not in found or len({rates[name] for name in names}) != 1:
                block.refuse(
                    "its tagged categories must be those of one release, joined by +, with one rate of tag loss.",
                    "tagged_categories",
                )
            if (
                any(block.numbers(block.spelling("process_errors", "process_error"), [0]))
                or block.number("error_value_multiplier", 1.0) != 1
            ):
                block.refuse("process error on tags is not supported. Use `dispersion`.")
            settings = _Scanning(
                structure.when(block)[0],
                block.number("time_step_proportion", 0.5),
                common(block, "binomial")["weight"],
                block.number("delta", 1e-11),
                survey.length_edges(block),
                _growth_delay(structure, names),
                found[names].step,
                tuple(id(curve) for _, curve in _scanning(block, survey, names)),
            )
            copy = 0
            while found[names].year in groups[settings, copy]:
                copy += 1
            groups[settings, copy][found[names].year] = (block, names)
    observations = {}
    for (settings, _), members in groups.items():
        first = next(iter(members.values()))[0]
        with structure.findings.collecting():
            name = "tags" if len(groups) == 1 else first.label
            observations[name] = built(first, partial(_petersen, survey, settings, members, found, rates))
    return observations


def _petersen(
    survey: Survey,
    settings: _Scanning,
    members: Members,
    found: dict[frozenset[str], Cohort],
    rates: dict[str, float],
) -> Observation:
    structure, (step, time, weight, floor, edges, delay, release_step, _) = survey.structure, settings
    release_edges, release_name = survey.length_edges(structure.model), structure.steps[release_step]["name"]
    tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
    by_year: Fields = defaultdict(dict)
    mortality: dict[str, dict[int, float]] = defaultdict(dict)
    releasers: dict[Hashable, str] = {}
    for year, (block, names) in members.items():
        years = years_of(block, structure)
        for name in ("recaptured", "scanned"):
            rows = block.by_year(name, years)
            if {len(row) for row in rows} != {len(edges) - 1}:
                block.refuse(f"each row of table {name} needs {len(edges) - 1} values after the year.")
            cells = pd.MultiIndex.from_product([years, edges[:-1]], names=["year", "length_cm"]).to_frame(
                index=False
            )
            tables[name].append(cells.assign(release_year=year, count=np.ravel(rows)))
        by_year["shedding"][year] = rates[min(names)]
        by_year["detection"][year] = structure.estimates.scalar(block, "detection")
        by_year["dispersion"][year] = block.number("dispersion", 1.0)
        for process, counts in found[names].releases:
            labels = structure.categories.paired(
                process, structure.categories.listed(process, "from"), "selectivities"
            )
            key = (tuple(labels.items()), 0)
            while year in mortality.get(releasers.get(key, ""), ()):
                key = (key[0], key[1] + 1)
            if key not in releasers:
                curves = structure.merged(structure.by_sex(process, labels, 0))
                releasers[key] = survey.add_fleet(
                    f"tagging_{next(iter(labels.values()))}", curves, release_name
                )
            mortality[releasers[key]][year] = process.number("initial_mortality", 0.0)
            tables["releases"].append(
                pd.DataFrame(
                    {"year": year, "fleet": releasers[key], "length_cm": release_edges[:-1], "count": counts}
                )
            )
    releases, recaptured, scanned = (
        pd.concat(tables[name]) for name in ("releases", "recaptured", "scanned")
    )
    lags = scanned["year"] - scanned["release_year"]
    return PetersenTags(
        releases[releases["count"] > 0],
        recaptured[recaptured["count"] > 0],
        scanned,
        fleet=survey.add_fleet("scanning", structure.merged(dict(_scanning(block, survey, names))), step),
        step=step,
        time=time,
        weight=weight,
        floor=floor,
        release_step=release_name,
        length_edges=release_edges,
        scanned_length_edges=edges,
        no_growth_period=delay,
        tagging_mortality=dict(mortality),
        min_years_at_liberty=1 if lags.min() > 0 else 0,
        max_years_at_liberty=max(int(lags.max()), 1),
        **by_year,
    )

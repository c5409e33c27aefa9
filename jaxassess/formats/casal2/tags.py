"""Tag recaptures. Observations that differ only in their cohort become one `PetersenTags`."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...biology import Constant
from ...observations import Observation, PetersenTags
from ...parameters import Exp, NumericField, WeightedSum, start_of
from ...parameters.component import estimates_in
from ..refusals import refused_at
from . import tag_releases
from .annual_cycle import TAG_LOSS, TAGGING
from .components import Casal2Tags
from .objective import recapture_lines
from .priors import sized
from .structure import NOTHING, Fields
from .survey import Survey, likelihood_of
from .syntax import Block
from .tag_releases import Release

RECAPTURES = "tag_recapture_by_length"


class _Scanning(NamedTuple):
    """What the observations of one `PetersenTags` share."""

    step: str
    time: float
    weight: float | tuple[tuple[str, float], ...]  # By year, if the dispersion differs by year.
    floor: float
    length_edges: tuple[float, ...]
    selectivities: tuple[tuple[str, str], ...]  # The label for each untagged category.
    growth_delay: float
    release_step: str
    release_edges: tuple[float, ...]
    is_reshared: bool


class _Cohort(NamedTuple):
    """One group of one observation: its counts by year and length, and the releases that it looks for."""

    block: Block
    releases: list[Release]
    years: list[int]
    recaptured: np.ndarray
    scanned: np.ndarray
    dispersion: float
    shedding: NumericField
    loss: np.ndarray


class Recaptures:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.structure = survey, survey.structure
        self.releases, self.losses = tag_releases.releases(survey), tag_releases.losses(self.structure)
        self.delays = self.structure.attempt(
            self.structure.model, partial(tag_releases.growth_delays, self.structure)
        )
        self._sets: dict[tuple[_Scanning, int], dict[int, _Cohort]] = defaultdict(dict)

    def add(self, block: Block) -> dict[str, Observation]:
        """It becomes part of one of the `observations`, so there are none yet."""
        is_refused = not all(
            process.finished for process in self.structure.cycle.processes(*TAGGING, *TAG_LOSS)
        )
        if is_refused or self.delays is None:  # Anything said of it would only repeat that refusal.
            block.read.update([*block.entries, *(f"table {name}" for name in block.tables)])
            return {}
        for scanning, cohort in self._groups(block):
            copy, year = 0, cohort.releases[0].year
            while year in self._sets[scanning, copy]:
                copy += 1
            self._sets[scanning, copy][year] = cohort
        return {}

    def _select_alike(self, block: Block, one: str, other: str) -> bool:
        if one.lower() == other.lower() or not (one and other):
            return one.lower() == other.lower()
        first, second = (self.structure.curve(label, block) for label in (one, other))
        return type(first) is type(second) and bool(first == second)

    def _releases_of(self, block: Block, tagged: dict[str, str], scanned: dict[str, str]) -> list[Release]:
        """The arguments give the selectivity of each tagged category that is looked for, and of each scanned one."""
        twin = self.structure.partition.twin
        own = [release for release in self.releases if tagged.keys() & set(release.tagged)]
        if (
            len({(each.year, each.step.name, each.is_reshared) for each in own}) != 1
            or len({each.edges for each in own} - {()}) > 1
        ):
            block.refuse(
                "each group of its tagged categories must be released in one year and step, and in one set of bins.",
                "tagged_categories",
            )
        for name in {name for release in own for name in release.tagged}:
            if not self._select_alike(block, tagged.get(name, ""), scanned.get(twin[name], "")):
                block.refuse(
                    f"{name} must be looked for wherever {twin[name]} is scanned, and with the same selectivity.",
                    "tagged_categories",
                )
        return own

    def _groups(self, block: Block) -> Iterator[tuple[_Scanning, _Cohort]]:
        survey, structure, categories = self.survey, self.structure, self.structure.categories
        partition, years = structure.partition, survey.years_of(block)
        likelihood_of(block, "binomial")
        if (
            any(block.numbers(block.spelling("process_errors", "process_error"), [0]))
            or block.number("error_value_multiplier", 1.0) != 1
        ):
            block.refuse("process error on tags is not supported. Use `dispersion`.")
        if set(block.numbers("overlap_scalar", [1.0])) != {1.0}:
            block.refuse("an `overlap_scalar` is not supported. Put it in `detection`.", "overlap_scalar")
        key = block.spelling("tagged_categories", "categories2")
        groups, tagged_groups = categories.groups(block, "categories"), categories.groups(block, key)
        if len(groups) != len(tagged_groups):
            block.refuse(f"`{key}` needs as many groups as `categories`. Join categories with +.", key)
        labels = categories.selectivities(block)
        tagged_labels = categories.selectivities(
            block, block.spelling("tagged_selectivities", "selectivities2"), key
        )
        tables = [block.by_year(name, years) for name in ("recaptured", "scanned")]
        edges = survey.length_edges(block, len(tables[0][0]) / len(groups))
        if {len(row) for table in tables for row in table} != {cells := (len(edges) - 1) * len(groups)}:
            block.refuse(f"each row of its tables needs {cells} values after the year.")
        recaptured, scanned = np.reshape(tables, (2, len(years), len(groups), -1))
        if unscanned := recaptured[scanned == 0].sum():
            structure.findings.note(
                f"{block.place}: {block} has {unscanned:g} recaptures where no fish were scanned. As in "
                f"{structure.source.program}, they are not fitted."
            )
        recaptured = recaptured * (scanned > 0)
        weight, dispersion = _weighting(block, years)
        structure.estimates.scalar(block, "detection")
        for at, (group, tagged_group) in enumerate(zip(groups, tagged_groups, strict=True)):
            tagged = {name: tagged_labels[name] for name in tagged_group if name in partition.twin}
            untagged = {name: labels[name] for name in group if name in partition.classes}
            releases = self._releases_of(block, tagged, untagged)
            sexes = {partition.classes[partition.twin[name]].sex for name in tagged}
            names = sorted(
                {
                    name
                    for each in releases
                    for name in each.tagged
                    if partition.classes[partition.twin[name]].sex in sexes
                }
            )
            if len(delays := {(self.delays or {})[name] for name in names}) > 1:
                block.refuse(
                    "a delay in growth that differs between its tagged categories is not supported.", key
                )
            first = releases[0]
            scanning = _Scanning(
                structure.cycle.when(block)[0].name,
                block.number("time_step_proportion", 0.5),
                weight,
                block.number("delta", 1e-11),
                edges,
                tuple(untagged.items()),
                delays.pop(),
                first.step.name,
                max(each.edges for each in releases),
                first.is_reshared,
            )
            lost = tag_releases.cohort_loss(
                block, [self.losses[name] for name in names], first.year, len(structure.years)
            )
            yield (
                scanning,
                _Cohort(block, releases, years, recaptured[:, at], scanned[:, at], dispersion, *lost),
            )

    def observations(self) -> dict[str, Observation]:
        made: dict[str, Observation] = {}
        for (scanning, _), cohorts in self._sets.items():
            first = next(iter(cohorts.values())).block
            name = "tags" if len(self._sets) == 1 else first.label
            while name in made:
                name += "_"
            with self.structure.findings.collecting(), refused_at(first.place, first):
                made[name] = self._petersen(scanning, cohorts)
                self.structure.lines.append(
                    partial(recapture_lines, name, {year: each.block for year, each in cohorts.items()})
                )
        return made

    def _lost_at_once(self, release: Release, cohort: _Cohort) -> NumericField:
        """The share that die of tagging, or shed their tag in a loss that the cycle has moved ahead of them."""
        cycle, dying = self.structure.cycle, release.process.number("initial_mortality", 0.0)
        if release.process not in cycle.shed_at_once:
            return dying
        share = sum(step.tag_loss or 0.0 for step in cycle.steps if step.time_step == release.step.time_step)
        kept = Exp(WeightedSum(cohort.shedding, float(cohort.loss[0]), (-share, -share)))
        lost = WeightedSum(1.0, kept, (1, dying - 1))
        return lost if estimates_in(lost) else float(start_of(lost))

    def _released(
        self, cohorts: dict[int, _Cohort]
    ) -> tuple[pd.DataFrame, dict[str, dict[int, NumericField]]]:
        """The table of releases, and their mortality by the fleet that stands for their selectivity and by year."""
        structure, tables = self.structure, []
        mortality: dict[str, dict[int, NumericField]] = defaultdict(dict)
        fleets: dict[Hashable, str] = {}
        for cohort, release in ((own, each) for own in cohorts.values() for each in own.releases):
            labels, copy = release.selectivities, 0
            while release.year in mortality.get(fleets.get((*labels.items(), copy), ""), ()):
                copy += 1
            if (key := (*labels.items(), copy)) not in fleets:
                curves = (
                    structure.by_class(release.process, labels, 0)
                    if all(labels.values())
                    else structure.partition.by_class(dict.fromkeys(labels, Constant()), NOTHING)
                )
                name = f"tagging_{next(iter(labels.values())) or release.process.label}"
                fleets[key] = self.survey.add_fleet(name, release.step, selectivity=curves)
            mortality[fleets[key]][release.year] = self._lost_at_once(release, cohort)
            column = "length_cm" if release.edges else "age"
            tables.append(
                pd.DataFrame(
                    {
                        "year": release.year,
                        "fleet": fleets[key],
                        column: release.bins,
                        "count": release.counts,
                    }
                )
            )
        return pd.concat(tables).query("count > 0"), dict(mortality)

    def _petersen(self, scanning: _Scanning, cohorts: dict[int, _Cohort]) -> Observation:
        def table(name: str) -> pd.DataFrame:
            return pd.concat(
                pd.MultiIndex.from_product(
                    [each.years, scanning.length_edges[:-1]], names=["year", "length_cm"]
                )
                .to_frame(index=False)
                .assign(release_year=year, count=np.ravel(getattr(each, name)))
                for year, each in cohorts.items()
            )

        (releases, mortality), scanned = self._released(cohorts), table("scanned")
        lags, block = scanned["year"] - scanned["release_year"], next(iter(cohorts.values())).block
        options: Fields = self.survey.sampled_by(block, dict(scanning.selectivities), "scanning")
        if any(each.loss.any() for each in cohorts.values()):
            options["loss"] = {year: each.loss for year, each in cohorts.items()}
        options |= {"reshared": True} if scanning.is_reshared else {}
        return (Casal2Tags if options.keys() & {"loss", "reshared"} else PetersenTags)(
            releases,
            table("recaptured").query("count > 0"),
            scanned,
            weight=scanning.weight if isinstance(scanning.weight, float) else dict(scanning.weight),
            floor=scanning.floor,
            release_step=scanning.release_step,
            length_edges=scanning.release_edges,
            scanned_length_edges=scanning.length_edges,
            no_growth_period=scanning.growth_delay,
            tagging_mortality=mortality,
            min_years_at_liberty=1 if lags.min() > 0 else 0,
            max_years_at_liberty=max(int(lags.max()), 1),
            shedding={year: each.shedding for year, each in cohorts.items()},
            detection={
                year: self.structure.estimates.scalar(each.block, "detection")
                for year, each in cohorts.items()
            },
            dispersion={year: each.dispersion for year, each in cohorts.items()},
            **options,
        )


def _weighting(block: Block, years: list[int]) -> tuple[float | tuple[tuple[str, float], ...], float]:
    """The weight, which can differ by year of recapture, and the dispersion, which cannot."""
    weight = block.number("likelihood_multiplier", 1.0)
    dispersion = sized(block, "dispersion", len(years)) if "dispersion" in block else np.ones(1)
    if dispersion.min() <= 0:
        block.refuse("`dispersion` must be above 0.", "dispersion")
    if np.ptp(dispersion) == 0:
        return weight, float(dispersion[0])
    return tuple((str(year), weight / float(own)) for year, own in zip(years, dispersion, strict=True)), 1.0

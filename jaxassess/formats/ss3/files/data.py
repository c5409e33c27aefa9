"""The data file."""

from dataclasses import dataclass, field, replace

import numpy as np

from .tokens import Option, Row, Stream

_SERIES = "year month fleet value se"
_CONTROLS = "tail constant combined pooled error parameter least_size"
_STANDARDISED, _CENTRED = -1, -2
CATCH_FLEET, BYCATCH_FLEET, SURVEY = 1, 2, 3


@dataclass
class DataFleet:
    name: str
    kind: Option
    timing: float
    area: Option
    units: Option
    has_multiplier: Option
    bycatch: Row | None = None


@dataclass
class Sampled:
    """Compositions of one kind. `controls` are by fleet and partition."""

    edges: np.ndarray = field(default_factory=lambda: np.zeros(0))
    controls: dict[tuple[int, int], Row] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)


class Data:
    """Read in the file's order. Fleets are numbered from 1, as the file numbers them.

    Before version 3.30.12 a mean size had no type, and was a length if its partition was negative.
    """

    def __init__(self, stream: Stream, has_size_types: bool = True) -> None:
        self._has_size_types = has_size_types
        self._read_axes(stream)
        self._read_fleets(stream)
        self._read_series(stream)
        self._read_lengths(stream)
        self._read_ages(stream)
        self._read_rarer_data(stream)
        stream.finish()

    def _read_axes(self, stream: Stream) -> None:
        first = stream.option("the first year", range(10_000))
        self.years = range(first, stream.option("the last year", range(first, first + 2000)) + 1)
        self.seasons = stream.count("seasons", 1, 24)
        self.months = stream.numbers(self.seasons, "the months of a season")
        self.subseasons = stream.option("the number of subseasons", range(2, 50, 2))
        self.spawning_place, self.spawning_month = stream.place, stream.number("the spawning month")
        self.sex_code = stream.option("the number of sexes", (-1, 1, 2))
        self.sexes = abs(self.sex_code)
        self.max_age = stream.option("the oldest age", range(1, 300))
        self.areas = stream.count("areas", 1, 50)

    def _read_fleets(self, stream: Stream) -> None:
        self.fleets: dict[int, DataFleet] = {}
        for number in range(1, stream.count("fleets", 1, 200) + 1):
            kind, timing = stream.option("a fleet's type", range(1, 100)), stream.number("a fleet's timing")
            area = stream.option("a fleet's area", range(1, self.areas + 1))
            units, multiplier = stream.option("a fleet's units"), stream.flag("a fleet's catch multiplier")
            self.fleets[number] = DataFleet(
                stream.word("a fleet's name"), kind, timing, area, units, multiplier
            )
        for _ in range(sum(fleet.kind == BYCATCH_FLEET for fleet in self.fleets.values())):
            row = stream.row("a bycatch fleet's settings", "fleet in_yield forecast first last unused")
            self._check_fleets(stream, [row])
            self.fleets[int(row["fleet"])].bycatch = row
        self.catches = self._listed(stream, "a catch", "year season fleet value se")

    def _check_fleets(self, stream: Stream, rows: list[Row]) -> list[Row]:
        for row in rows:
            if abs(row["fleet"]) not in self.fleets:
                stream.fail(
                    f"there is no fleet {row['fleet']:g}. Look for a missing or extra value before this.",
                    row.place,
                )
        return rows

    def _listed(self, stream: Stream, what: str, names: str, values: int = 0) -> list[Row]:
        return self._check_fleets(stream, stream.listed(what, names, values))

    def _units(self, stream: Stream, count: int, what: str, names: str) -> dict[int, Row]:
        return {int(row["fleet"]): row for row in self._check_fleets(stream, stream.rows(count, what, names))}

    def _read_series(self, stream: Stream) -> None:
        self.index_units = self._units(
            stream, len(self.fleets), "an index's units", "fleet units error report"
        )
        self.indices = self._listed(stream, "an index", _SERIES)
        discarding = stream.count("fleets with discards", 0, len(self.fleets))
        self.discard_units = self._units(stream, discarding, "the units of discards", "fleet units error")
        self.discards = self._listed(stream, "a discard", _SERIES) if discarding else []
        self.mean_sizes: list[Row] = []
        if stream.count("mean sizes"):
            self.mean_size_degrees = stream.number("the mean sizes' degrees of freedom")
            self.mean_sizes = self._mean_sizes(stream)

    def _mean_sizes(self, stream: Stream) -> list[Row]:
        if self._has_size_types:
            return self._listed(stream, "a mean size", "year month fleet partition type value se")
        return [
            replace(
                row,
                named={
                    **row.named,
                    "partition": abs(row["partition"]),
                    "type": 1 if row["partition"] < 0 else 2,
                },
            )
            for row in self._listed(stream, "a mean size", "year month fleet partition value se")
        ]

    def covariate(self, series: int, years: range) -> dict[int, float]:
        """In the years that it has. A row for the year -2 takes off its mean, and one for -1 divides by its sd too."""
        rows = {int(row["year"]): row["value"] for row in self.environment if row["series"] == series}
        given = {year: value for year, value in rows.items() if year in years}
        values = np.array(list(given.values()))
        if len(values) > 1 and rows.keys() & {_CENTRED, _STANDARDISED}:
            sd = (
                np.sqrt(values @ values / (len(values) - 1) - values.mean() ** 2)
                if _STANDARDISED in rows
                else 1.0
            )
            return {year: float((value - values.mean()) / sd) for year, value in given.items()}
        return given

    def _controls(self, stream: Stream, as_list: bool) -> dict[tuple[int, int], Row]:
        what, partitions = "a fleet's settings for compositions", range(3)
        if not as_list:
            rows = zip(self.fleets, stream.rows(len(self.fleets), what, _CONTROLS), strict=True)
            return {(fleet, partition): row for fleet, row in rows for partition in partitions}
        controls: dict[tuple[int, int], Row] = {}
        for row in self._listed(stream, what, f"fleet partition {_CONTROLS}"):
            first = int(abs(row["fleet"]))
            if row["fleet"] < 0:
                controls |= {
                    (fleet, own): row for fleet in self.fleets if fleet >= first for own in partitions
                }
            controls[first, int(row["partition"])] = row
        return controls

    def _edges(self, stream: Stream, what: str, count: int | None = None) -> np.ndarray:
        place, edges = (
            stream.place,
            stream.numbers(count or stream.count(what, 1, 1000), f"an edge of the {what}"),
        )
        if np.any(np.diff(edges) <= 0):
            stream.fail(f"the {what} must rise. Check them, and their number.", place)
        return edges

    def _read_lengths(self, stream: Stream) -> None:
        self.bin_method = stream.option("the method for population bins", (1, 2, 3))
        self.population_edges, self.lengths = np.zeros(0), Sampled()
        if self.bin_method == 2:
            width, first, last = stream.numbers(3, "the population bins' width and ends")
            if not 0 < width <= last - first <= 1000 * width:
                stream.fail("these do not make from 2 to 1,000 population bins.", self.bin_method.place)
            self.population_edges = first + width * np.arange(int((last - first) / width + 1e-9) + 1)
        elif self.bin_method == 3:
            self.population_edges = self._edges(stream, "population bins")
        if flag := stream.option("the flag for length data", (0, 1, 2)):
            controls, edges = self._controls(stream, flag == 2), self._edges(stream, "length bins")
            names = "year month fleet sex partition size"
            rows = self._listed(stream, "a length composition", names, self.sexes * len(edges))
            self.lengths = Sampled(edges, controls, rows)
        if self.bin_method == 1:
            self.population_edges = self.lengths.edges
        if len(self.population_edges) < 2:
            stream.fail("the model needs two or more population bins.", self.bin_method.place)

    def _read_ages(self, stream: Stream) -> None:
        self.ages, self.ageing_errors = Sampled(), list[Row]()
        if bins := stream.count("age bins", 0, 300):
            edges, count = self._edges(stream, "age bins", bins), stream.count("ageing errors")
            self.ageing_errors = stream.rows(count, "an ageing error", "", 2 * (self.max_age + 1))
            controls = self._controls(stream, as_list=False)
            self.range_method = stream.option("the method for length ranges", (1, 2, 3))
            names = "year month fleet sex partition ageing_error low high size"
            self.ages = Sampled(
                edges, controls, self._listed(stream, "an age composition", names, self.sexes * bins)
            )
        self.sizes_at_age: list[Row] = []
        if stream.count("sizes at age"):
            names = "year month fleet sex partition ageing_error unused"
            self.sizes_at_age = self._listed(stream, "a mean size at age", names, 2 * self.sexes * bins)

    def _read_rarer_data(self, stream: Stream) -> None:
        has_series = stream.count("environmental series")
        self.environment = stream.listed("an environmental value", "year series value") if has_series else []
        self.size_methods = stream.option("the number of size-frequency methods", range(-1, 100))
        self.sizes: list[tuple[Row, Sampled]] = []
        if self.size_methods:
            self._read_size_frequencies(stream)
        self.tags = stream.option("the flag for tags", (0, 1, 2))
        self.releases: list[Row] = []
        self.recaptures: list[Row] = []
        if self.tags:
            self._read_tags(stream)
        stream.option("the flag for compositions by morph", (0,))
        stream.option("the flag for selectivity data", (0,))

    def _read_size_frequencies(self, stream: Stream) -> None:
        """Each method's settings, and its samples."""
        has_errors, place = self.size_methods < 0, stream.place
        count = stream.count("size-frequency methods") if has_errors else self.size_methods
        names = "bins units scale constant rows" + " error parameter" * has_errors
        columns = {name: stream.numbers(count, "the size frequencies' settings") for name in names.split()}
        for at in range(count):
            named = {"error": 0.0} | {name: values[at] for name, values in columns.items()}
            if not 1 <= named["bins"] <= 1000:
                stream.fail("a size-frequency method needs from 1 to 1,000 bins.", place)
            edges = self._edges(stream, "size-frequency bins", int(named["bins"]))
            self.sizes.append((Row(place, named, np.zeros(0)), Sampled(edges)))
        for _ in range(int(columns["rows"].sum())):
            sampled = self.sizes[stream.option("a size frequency's method", range(1, count + 1)) - 1][1]
            row = stream.row(
                "a size frequency", "year month fleet sex partition size", self.sexes * len(sampled.edges)
            )
            sampled.rows += self._check_fleets(stream, [row])

    def _read_tags(self, stream: Stream) -> None:
        groups, recaptures = stream.count("tag groups"), stream.count("recaptures")
        self.tag_settings = stream.row("the periods of tags", "first_period last_period")
        self.least_recaptures = stream.number("the least recaptures") if self.tags == 2 else 0.0
        self.releases = stream.rows(groups, "a release", "group area year season unused sex age count")
        self.recaptures = self._check_fleets(
            stream, stream.rows(recaptures, "a recapture", "group year season fleet count")
        )
        for row in self.recaptures:
            if row["group"] not in range(1, groups + 1) or row["fleet"] < 0:
                stream.fail(
                    "there is no such tag group or fleet. Look for a missing or extra value.", row.place
                )

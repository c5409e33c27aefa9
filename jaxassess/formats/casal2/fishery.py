"""Methods of removal and mortality events as fleets, with their catches, caps and penalties."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from ...errors import InputError, require
from ...fishery import Fleet
from ...parameters import NumericField, Varying
from ...tables import Records
from ..refusals import file_and_line, refusal
from .annual_cycle import EVENTS, FISHING, PlannedStep
from .components import Casal2Fishing
from .objective import penalty_lines
from .structure import Fields, Structure
from .syntax import Block, to_numbers
from .time_varying import as_blocks

# The cap is rounded off over this share of u_max, so that the objective has a gradient.
_ROUNDING = 1e-4
_CURVES = {
    "selectivity": "selectivity",
    "retained_selectivity": "retention",
    "discard_mortality_selectivity": "discard_mortality",
}
_NEEDED = ("method", "category", "selectivity", "u_max", "time_step")
_OPTIONAL = ("penalty", "biomass", "u", "age_weight_label")


@dataclass
class Method:
    """One fishery.

    Attributes:
        curves: By the fleet's field, the label of each category's selectivity.
        measure: What its catches are: "biomass", "numbers" or "rate".
        catches: By year, each with its place.
    """

    process: Block
    label: str
    step: PlannedStep
    u_max: float
    penalty: Block | None
    measure: str
    curves: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    catches: dict[int, tuple[float, str]] = field(default_factory=dict)


def _penalty(structure: Structure, process: Block, label: str) -> Block | None:
    return None if label.lower() == "none" else structure.blocks.get("penalty", label, process, "penalty")


def _method_rows(process: Block) -> Iterator[tuple[dict[str, str], str]]:
    (words, place), *rows = process.table("method")
    header = [word.lower() for word in words]
    needed = (*_NEEDED, *(_CURVES if process.type.endswith("retained") else ()))
    for column in (*header, *needed):
        why = "is missing" if column not in header else "is repeated, or is not supported"
        require(
            header.count(column) == 1 and column in (*needed, *_OPTIONAL),
            refusal(place, process, f"the method table's column `{column}` {why}."),
        )
    for words, place in rows:
        require(
            len(words) == len(header),
            refusal(place, process, "the row does not match the method table's columns."),
        )
        yield dict(zip(header, words, strict=True)), place


def _methods_in_table(structure: Structure, process: Block) -> list[Method]:
    cycle, categories = structure.cycle, structure.categories
    methods: dict[str, Method] = {}
    for row, place in _method_rows(process):
        require(
            row.get("age_weight_label", "none").lower() == "none",
            refusal(place, process, "weights from an @age_weight are not supported."),
        )
        steps = [cycle.steps[at] for at in cycle.steps_of(process)]
        steps = [step for step in steps if step.time_step == cycle.time_step(process, row["time_step"])]
        require(
            len(steps) == 1, refusal(place, process, f"it must run once in the time step {row['time_step']}.")
        )
        by_weight = (
            process.truth(row["biomass"], "biomass", place)
            if "biomass" in row
            else process.flag("biomass", True)
        )
        measure = (
            "rate" if process.truth(row.get("u", "f"), "u", place) else "biomass" if by_weight else "numbers"
        )
        terms = (
            steps[0],
            to_numbers([row["u_max"]], place)[0],
            _penalty(structure, process, row.get("penalty", "none")),
            measure,
        )
        method = methods.setdefault(row["method"].lower(), Method(process, row["method"], *terms))
        require(
            terms == (method.step, method.u_max, method.penalty, method.measure),
            refusal(
                place,
                process,
                f"the rows of {method.label} must have one time step, u_max, penalty and measure.",
            ),
        )
        names = categories.in_cell(process, row["category"])
        require(
            set(names) <= set(categories.listed(process, "categories")) - method.curves["selectivity"].keys(),
            refusal(
                place,
                process,
                "a row's categories must be among the process's, and in no other row of its method.",
            ),
        )
        for column in _CURVES.keys() & row.keys():
            method.curves[_CURVES[column]] |= categories.paired(
                process, names, column, row[column].split(",")
            )
    process.flag("biomass", True)
    _read_catch_table(process, methods)
    return list(methods.values())


def _read_catch_table(process: Block, methods: dict[str, Method]) -> None:
    (words, place), *rows = process.table("catches")
    header = [word.lower() for word in words]
    require(
        "year" in header and len(set(header)) == len(header),
        refusal(place, process, "the catch table needs a column `year`, and no column twice."),
    )
    for column in set(header) - {"year", *methods}:
        raise InputError(
            refusal(place, process, f"the catches of '{column}' have no row in the method table.")
        )
    for words, place in rows:
        require(
            len(words) == len(header),
            refusal(place, process, "the row does not match the catch table's columns."),
        )
        catches = dict(zip(header, to_numbers(words, place), strict=True))
        year = int(catches.pop("year"))
        for name, amount in catches.items():
            require(
                year not in methods[name].catches,
                refusal(place, process, f"{year} has two rows. Delete one."),
            )
            methods[name].catches[year] = (amount, place)


def _event(structure: Structure, process: Block) -> list[Method]:
    years, catches = process.integers("years"), process.numbers("catches")
    if not len(years) == len(set(years)) == len(catches):
        process.refuse("it needs one of `catches` for each of `years`, and each year once.", "catches")
    method = Method(
        process,
        process.label,
        structure.cycle.only_step_of(process),
        process.number("u_max", 0.99),
        _penalty(structure, process, process.text("penalty", "none")),
        "biomass" if process.type.endswith("biomass") else "numbers",
    )
    method.curves["selectivity"] = structure.categories.selectivities(process)
    method.catches = {
        year: (catch, process.entries["catches"][1]) for year, catch in zip(years, catches, strict=True)
    }
    return [method]


class Fishery:
    """The fleets, and the model's fields that go with them."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.fleets: dict[str, Fleet] = {}
        self.methods: dict[str, Method] = {}  # By the fleet's name.
        self.refused: set[Block] = set()
        for process in structure.cycle.processes(*FISHING):
            if structure.attempt(process, partial(self._add, process)) is None:
                self.refused.add(process)

    def new_name(self, label: str) -> str:
        while label.lower() in map(str.lower, self.fleets):
            label += "_"
        return label

    def _add(self, process: Block) -> list[Method]:
        structure = self.structure
        if "m" in process:
            process.read.update(
                ("m", "relative_m_by_age", "selectivities", "time_step_proportions", "time_step_ratio")
            )
        if not process.tables and process.type not in EVENTS:
            return []
        methods = (_event if process.type in EVENTS else _methods_in_table)(structure, process)
        for method in methods:
            self._check(method)
            name = self.new_name(method.label)
            self.fleets[name], self.methods[name] = (
                Fleet(**self.curves_of(method), step=method.step.name, rate=self._rate(method)),
                method,
            )
        return methods

    def curves_of(self, method: Method, among: set[str] | None = None) -> Fields:
        """A fleet's curves, for all that the method fishes or for a sample `among` those categories."""
        structure, process = self.structure, method.process
        if among is not None and structure.partition.as_ogive:
            structure.partition.by_class(dict.fromkeys(among, 1.0), 0.0)  # The stages must agree.
        return {
            name: structure.by_class(
                process,
                {each: label for each, label in labels.items() if among is None or each in among},
                None if among is None else 0,
            )
            for name, labels in method.curves.items()
        }

    def _check(self, method: Method) -> None:
        years, process = self.structure.years, method.process
        if not 0 < method.u_max <= 1:
            process.refuse(f"the u_max of {method.label} must be above 0, and at most 1.", "u_max")
        for year, (amount, place) in method.catches.items():
            require(amount >= 0, refusal(place, process, f"the catch of {method.label} is negative."))
            require(
                year >= years[0] or not amount,
                refusal(place, process, f"{year} is not one of the model's years."),
            )
            require(
                method.measure != "rate" or amount <= method.u_max,
                refusal(place, process, f"the rate of {method.label} is above its u_max. Lower it."),
            )
            if year > years[-1] and amount:
                self.structure.findings.note(
                    f"{process.place}: catches after {years[-1]} play no part in the fit."
                )

    def _rate(self, method: Method) -> NumericField:
        if method.measure != "rate":
            return None
        return Varying(
            as_blocks({year: method.catches.get(year, (0.0,))[0] for year in self.structure.years})
        )

    def _table(self, measure: str, column: str, unit: float) -> Records | None:
        rows = sorted(
            (year, at, name, amount * unit, *file_and_line(place))
            for at, (name, method) in enumerate(self.methods.items())
            for year, (amount, place) in method.catches.items()
            if method.measure == measure and year in self.structure.years
        )
        if not rows:
            return None
        years, _, fleets, amounts, files, lines = zip(*rows, strict=True)
        return Records({"year": years, "fleet": fleets, column: amounts}, files[0], lines)

    def _multiplier(self, method: Method, on_logs: bool) -> float:
        """For tonnes or fish."""
        if (penalty := method.penalty) is None:
            return 0.0
        if penalty.type not in ("", "process"):
            penalty.refuse("only the type process is supported.", "type")
        in_tonnes = not on_logs and method.measure == "biomass"
        multiplier = penalty.number("multiplier", 1.0) / (self.structure.unit**2 if in_tonnes else 1.0)
        return multiplier * (penalty.flag("log_scale", False) == on_logs)

    def fields(self) -> Fields:
        structure, methods = self.structure, self.methods
        catch = self._table("biomass", "catch_t", structure.unit) or Records(
            {"year": [], "catch_t": []}, "catch"
        )
        fields = {"catch": catch, "catch_numbers": self._table("numbers", "count", 1.0)}
        structure.lines.append(
            partial(
                penalty_lines,
                structure.blocks.of("penalty"),
                {name: each.penalty for name, each in methods.items()},
            )
        )
        if not methods:
            return fields
        limits = {name: min(method.u_max, 1 - 1e-9) for name, method in methods.items()}
        log_penalty, squared_penalty = (
            {name: own for name, method in methods.items() if (own := self._multiplier(method, on_logs))}
            for on_logs in (True, False)
        )
        fishing = Casal2Fishing(
            threshold={name: limit * (1 - _ROUNDING) for name, limit in limits.items()},
            ceiling=limits,
            events=tuple(name for name, method in methods.items() if method.process.type in EVENTS),
            log_penalty=log_penalty,
            squared_penalty=squared_penalty,
        )
        return fields | {"fishing": fishing}

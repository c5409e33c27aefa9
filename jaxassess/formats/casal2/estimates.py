"""Each number of a Casal2 model as the engine takes it: fixed, estimated, tied, transformed or varying by year."""

from collections.abc import Sequence

import numpy as np
from numpyro import distributions as dist

from ...distributions import LognormalByMean, UniformExp
from ...distributions.priors import as_lognormal
from ...errors import Findings
from ...parameters import Estimate, NumericField, Prior, start_of
from ...parameters.component import estimates_in
from ..refusals import refusal
from . import transformations
from .addresses import ELEMENTWISE, MULTIPLIERS, Addresses, Cell
from .claims import Claims
from .components import Listed
from .priors import make_prior, prior_terms
from .syntax import Block
from .time_varying import is_same, varying

# Each has a plain form on the log scale.
_PRIORS_OF_LOGS = ("uniform", "uniform_log", "lognormal", "normal_log")
_TARGETS = {"parameter_transformation": "parameters", "time_varying": "parameter"}


class Estimates(Claims):
    """It records which numbers were asked for, so that no block that names another is passed over."""

    def __init__(
        self, addresses: Addresses, findings: Findings, given: dict[Cell, tuple[float, Block]]
    ) -> None:
        super().__init__(addresses, findings)
        self.findings, self.given = findings, given
        self.absorbed: set[Block] = set()  # Additional priors that became a parameter's own.
        self.asked: set[Cell] = set()  # By a translator.
        self._reached: set[Cell] = set()  # Those, and the ones that they follow from.
        self._own: dict[Cell, NumericField] = {}
        self._values: dict[Cell, NumericField] = {}
        self._vectors: dict[tuple[Block, str], Estimate | None] = {}
        self._names: set[str] = set()

    def start(self, cell: Cell) -> float:
        """From the parameter file, or as written, or for a transformation's own value from what it transforms."""
        self._reached.add(cell)
        block, key, position = cell
        if block.kind != "parameter_transformation":
            written = self.addresses.written(cell)
            return self.given[cell][0] if cell in self.given else written
        if cell in self.given:
            return self.given[cell][0]
        sources = [self.start(each) for each in self.addresses.listed(block, "parameters")]
        if not np.isfinite(value := transformations.transformed(block, key, sources)[position]):
            block.refuse(
                f"the start values {sources[:5]} cannot be transformed so. Change them.", "parameters"
            )
        return float(value)

    def prior_is_on_restored(self, cell: Cell) -> bool:
        return cell.block.kind == "parameter_transformation" and cell.block.flag(
            "prior_applies_to_restored_parameters", False
        )

    def needs_penalty(self, cell: Cell) -> bool:
        """Whether its prior cannot be its estimate's own, being on another scale."""
        is_plain = cell.key == "log" and self.free[cell].by.type in _PRIORS_OF_LOGS
        return self.prior_is_on_restored(cell) and not is_plain

    def bounded_start(self, cell: Cell) -> float:
        start, free = self.start(cell), self.free.get(cell)
        if free and not free.lower <= start <= free.upper:
            if not np.isclose(start, inside := min(max(start, free.lower), free.upper), 1e-5, 0):
                free.by.refuse(
                    f"the start value of {self.addresses.text(cell)}, {start:g}, is outside its bounds, "
                    f"{free.lower:g} to {free.upper:g}."
                )
            return inside  # Parameter files are rounded to six digits.
        return start

    def new_name(self, block: Block, key: str, element: str = "") -> str:
        is_alone = block.kind == "parameter_transformation" and key in (*ELEMENTWISE, "simplex")
        name = ".".join(filter(None, (block.label, "" if is_alone else key, element)))
        while name in self._names:
            name = f"{block.kind}.{name}"
        self._names.add(name)
        return name

    def _estimate(self, cell: Cell) -> NumericField:
        free, start = self.free[cell], self.bounded_start(cell)
        if free.lower == free.upper:
            return start
        prior = make_prior(free.by, free.terms)
        if self.prior_is_on_restored(cell):
            prior = None if self.needs_penalty(cell) else _prior_of_log(prior)
        elif prior is None and len(extra := self.extra_priors.get(cell, [])) == 1:
            prior = make_prior(extra[0], prior_terms(extra[0], 1))
            self.absorbed.add(extra[0])
        others = [each for each in self.addresses.cells(cell.block, cell.key) if self._leader(each) != cell]
        name = self.new_name(cell.block, cell.key, self.addresses.element(cell) if others else "")
        return Estimate(start, free.lower, free.upper, prior, name=name, sampled=free.is_sampled)

    def whole_list(self, block: Block, key: str) -> Estimate | None:
        """A list as one estimate, in which fixed elements have equal bounds; None if it cannot be one."""
        if (block, key) in self._vectors:
            return self._vectors[block, key]
        cells = self.addresses.cells(block, key)
        free = {cell.position: self.free[cell] for cell in cells if cell in self.free}
        moving = [each for each in free.values() if each.lower < each.upper]
        is_plain = not any(
            cell in self.tied or cell in self.transformed or cell in self.varying for cell in cells
        )
        is_list = key in (*MULTIPLIERS, "v") or block.kind == "initialisation_phase"
        vector = None
        if is_list and is_plain and len({(each.by.type, each.is_sampled) for each in moving}) == 1:
            start = np.array([self.bounded_start(cell) for cell in cells])
            lower, upper, terms = start.copy(), start.copy(), np.tile(moving[0].terms, (len(cells), 1))
            for position, each in free.items():
                if each.lower < each.upper:
                    lower[position], upper[position], terms[position] = each.lower, each.upper, each.terms
            prior, name = make_prior(moving[0].by, terms), self.new_name(block, key)
            vector = Estimate(start, lower, upper, prior, name=name, sampled=moving[0].is_sampled)
        self._vectors[block, key] = vector
        return vector

    def own(self, cell: Cell) -> NumericField:
        """Its value in the years in which no @time_varying replaces it."""
        if cell not in self._own:
            self._own[cell] = self._resolve(cell)
        return self._own[cell]

    def _resolve(self, cell: Cell) -> NumericField:
        start = self.start(cell)
        if cell in self.tied:
            leader, by = self.tied[cell]
            if leader not in self.given and start != self.start(leader):
                self.findings.note(
                    f"{by.place}: values that are tied by `same` start from that of {self.addresses.text(leader)}. "
                    "In Casal2 of 2019 a run without estimation keeps those that are written."
                )
            return self.own(leader)
        if cell in self.transformed:
            return self._restored(cell)
        if cell not in self.free:
            return start
        if (vector := self.whole_list(cell.block, cell.key)) and self.free[cell].lower < self.free[
            cell
        ].upper:
            return Listed((vector,), cell.position + 1)
        return self._estimate(cell)

    def _restored(self, cell: Cell) -> NumericField:
        position, block = self.transformed[cell]
        if block.type == "simplex":
            block.refuse("a simplex is supported only on recruitment multipliers.", "parameters")
        sources = self.addresses.listed(block, "parameters")
        own = [
            self.own(sources[0])
            if key == "first" and sources[0] in self.free
            else self.own(Cell(block, key, position * (block.type in ELEMENTWISE)))
            for key in transformations.keys_of(block, len(sources))
        ]
        block.flag("prior_applies_to_restored_parameters", False)
        return _plain(transformations.restored(block, position, own))

    def value(self, cell: Cell) -> NumericField:
        self.asked.add(cell)
        if cell not in self.varying:
            return self.own(cell)
        if cell not in self._values:
            block = self.varying[cell]

            def read(key: str) -> list[NumericField]:
                return [self.own(each) for each in self.addresses.cells(block, key)]

            twin = next(
                (
                    value
                    for other, value in self._values.items()
                    if self.varying[other] is block and is_same(self.own(other), self.own(cell))
                ),
                None,
            )
            self._values[cell] = twin or varying(block, self.own(cell), read, self.addresses.years)
        return self._values[cell]

    def scalar(self, block: Block, key: str) -> NumericField:
        if len(block.words(key, [""])) != 1:
            block.text(key)  # Which refuses it.
        return self.value(Cell(block, key))

    def each(self, block: Block, key: str) -> list[NumericField]:
        """A subcommand's values, one by one."""
        return [self.value(cell) for cell in self.addresses.cells(block, key)]

    def vector(self, block: Block, key: str) -> NumericField:
        """A subcommand's values, as one field."""
        self.asked.update(self.addresses.cells(block, key))
        return self.whole_list(block, key) or self._twin_list(block, key) or _joined(self.each(block, key))

    def _twin_list(self, block: Block, key: str) -> Estimate | None:
        """Another list's estimate, if this one is tied to all of its free elements and equals it in the rest."""
        cells = self.addresses.cells(block, key)
        leader = next((self.tied[cell][0] for cell in cells if cell in self.tied), None)
        vector = leader and self.whole_list(leader.block, leader.key)
        if leader is None or vector is None or len(vector.start) != len(cells):
            return None
        twins = self.addresses.cells(leader.block, leader.key)
        alike = all(
            is_same(self.value(cell), self.own(twin)) for cell, twin in zip(cells, twins, strict=True)
        )
        return vector if alike else None

    def picked(self, cells: Sequence[Cell]) -> NumericField:
        """The own values of any numbers, as one field."""
        vectors = [self.whole_list(cell.block, cell.key) for cell in cells]
        if vectors[0] and all(each is vectors[0] for each in vectors):
            return Listed((vectors[0],), tuple(cell.position + 1 for cell in cells))
        return _joined([self.own(cell) for cell in cells])

    def _has_effect(self, cell: Cell) -> bool:
        block = cell.block
        if key := _TARGETS.get(block.kind):
            return any(map(self._has_effect, self.addresses.listed(block, key)))
        return block in self.addresses.blocks.used

    def _was_taken_as_written(self, cell: Cell) -> bool:
        block, key, _ = cell
        return block.finished and cell not in self._reached and (key in block.as_written or key not in block)

    def check_all_asked(self) -> None:
        """Refuse a block that would change a number for which the translation has no place.

        After another refusal, that is known only of numbers that a finished translator took as they are written.
        """
        is_whole = not self.findings.problems
        claims = (
            {cell: free.by for cell, free in self.free.items() if free.lower < free.upper}
            | {
                cell: own[1]
                for claimed in (self.tied, self.transformed, self.given)
                for cell, own in claimed.items()
            }
            | self.varying
        )
        for cell, by in claims.items():
            if cell in (self._reached if cell.block.kind in _TARGETS else self.asked):
                continue
            if not is_whole and not self._was_taken_as_written(cell):
                continue
            if self._has_effect(cell):
                why = f"changing or estimating `{cell.key}` of {cell.block} is not supported. Give it a fixed value."
                self.findings.error(refusal(by.place, by, why))
            elif cell not in self._reached:
                by.read.update(by.entries)
                self.findings.note(f"{by.place}: {by} is ignored, since the model does not use {cell.block}.")


def _plain(value: NumericField) -> NumericField:
    """An expression of fixed numbers as its value."""
    return value if estimates_in(value) else float(start_of(value))


def _joined(values: Sequence[NumericField]) -> NumericField:
    return np.array(values) if all(isinstance(each, float) for each in values) else Listed(tuple(values))


def _prior_of_log(prior: Prior) -> Prior:
    """The prior of ln(x), Jacobian included, given that of x."""
    if isinstance(prior, LognormalByMean):
        prior = as_lognormal(prior)
    if isinstance(prior, dist.LogNormal):
        return dist.Normal(np.asarray(prior.loc), np.asarray(prior.scale))
    return UniformExp() if prior is None else None

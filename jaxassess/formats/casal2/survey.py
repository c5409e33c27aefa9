"""What observations share: the fleets and length edges that they add to the model, and their ageing error."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ...biology import AgeingError, AgeingErrorMatrix, Constant, NormalAgeingError
from ...fishery import Fleet
from ...parameters import with_fields
from .annual_cycle import TAGGING, PlannedStep
from .components import PartialAgeingError
from .fishery import Fishery
from .structure import Fields, Structure, built
from .syntax import Block, to_numbers
from .time_varying import is_same

NOT_FITTED = (
    "pseudo",
    "none",
)  # Likelihoods of observations that are only there to be reported or simulated.


class Survey:
    def __init__(self, structure: Structure, fishery: Fishery) -> None:
        self.structure, self.fishery = structure, fishery

    def add_fleet(self, label: str, step: PlannedStep, **curves: object) -> str:
        name = self.fishery.new_name(label)
        self.fishery.fleets[name] = with_fields(Fleet(Constant(), step=step.name, survey=True), **curves)
        return name

    def sampled_by(self, block: Block, labels: Mapping[str, str] | None = None, name: str = "") -> Fields:
        """A fleet with the block's selectivities, or those `labels`, and when it samples."""
        structure = self.structure
        step, position = structure.cycle.when(block)
        curves = structure.by_class(block, labels or structure.categories.selectivities(block), position)
        fleet = self.add_fleet(name or block.label, step, selectivity=curves)
        return {"fleet": fleet, "step": step.name, "time": block.number("time_step_proportion", 0.5)}

    def length_edges(self, block: Block, bins: float | None = None) -> tuple[float, ...]:
        """A plus group is one more bin, up to `top`.

        Where the block does not say whether it has one, versions differ, and the number of `bins` in its data tells.
        """
        model, key = self.structure.model, block.spelling("length_plus", "plus_group")
        edges: list[float] = block.numbers("length_bins", []) or model.numbers("length_bins")
        usual = (
            bins == len(edges) if bins in (len(edges), len(edges) - 1) else model.flag("length_plus", True)
        )
        if len(edges) < 1 or np.any(np.diff(edges) <= 0):
            block.refuse("`length_bins` must rise.", "length_bins")
        return (*edges, self.top) if block.flag(key, usual) else tuple(edges)

    @cached_property
    def all_edges(self) -> list[float]:
        blocks = self.structure.blocks
        having = [self.structure.model, *blocks.of("observation"), *self.structure.cycle.processes(*TAGGING)]
        return sorted(
            {edge for block in having for edge in to_numbers(*block.entries.get("length_bins", ([], "")))}
        )

    @property
    def top(self) -> float:
        """An edge above all others, which closes the bin that holds the upper tail."""
        edges = self.all_edges
        return edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else 10)

    def ageing_error(self, block: Block) -> AgeingError | None:
        label, blocks = block.text("ageing_error", ""), self.structure.blocks
        if not label or (
            label.lower() == "none" and not any(each.label == label for each in blocks.of("ageing_error"))
        ):
            return None
        own = blocks.get("ageing_error", label, block, "ageing_error")
        return built(own, lambda: _ageing_error(own, self.structure))

    def years_of(self, block: Block) -> list[int]:
        key = block.spelling("years", "year")
        years = block.integers(key)
        if not set(years) <= set(self.structure.years) or len(set(years)) < len(years):
            block.refuse("its years must be among the model's, each once.", key)
        return years

    def sexes_of(self, block: Block, groups: list[list[str]]) -> list[str]:
        """The sex of each observed group; blank for a group that holds both."""
        classes = self.structure.partition.classes
        sexes = [{classes[name].sex for name in group if name in classes} for group in groups]
        if not all(sexes) or sum(map(len, sexes)) > len(set().union(*sexes)):
            block.refuse(
                "its groups must be the two sexes, or one group. Sexes are told by `male` and `female`, or `m` and "
                "`f`, in the categories' names. Fish must keep their sex, and recruit in one sex ratio in each stock.",
                "categories",
            )
        return ["" if len(own) == len(self.structure.partition.sexes) else own.pop() for own in sexes]


def is_fitted(observation: Block) -> bool:
    return " ".join(observation.entries.get("likelihood", ([], ""))[0]).lower() not in NOT_FITTED


def likelihood_of(block: Block, *supported: str) -> str:
    block.allow("simulation_likelihood", "simulated_data_sum_to_one", "tolerance")
    if (name := block.text("likelihood", supported[0]).lower()) not in supported:
        block.refuse(f"only the {' or '.join(supported)} likelihood is supported here.", "likelihood")
    return name


def _ageing_error(block: Block, structure: Structure) -> AgeingError | None:
    ages = np.array(structure.ages)
    if block.type == "none":
        return None
    if block.type == "data":
        block.allow("tolerance")
        rows = [to_numbers(words, place) for words, place in block.table(next(iter(block.tables), "data"))]
        if {len(rows), *map(len, rows)} != {len(ages)}:
            block.refuse(f"its table must have {len(ages)} rows and columns.")
        return AgeingErrorMatrix(np.array(rows))
    if block.type == "off_by_one":
        younger, older = (
            block.number("p1") * np.eye(len(ages), k=-1),
            block.number("p2") * np.eye(len(ages), k=1),
        )
        misread = (younger + older) * (ages >= block.integer("k", 0))[:, None]
        matrix = misread + np.diag(1 - misread.sum(1))
        matrix[-1, -1] -= block.number("p2") * (
            not structure.plus_group and ages[-1] >= block.integer("k", 0)
        )
        return _losing_fish(matrix)
    if block.type != "normal":
        block.refuse("only the types none, normal, off_by_one and data are supported.", "type")
    if structure.plus_group:
        cv, exact_below = structure.estimates.scalar(block, "cv"), block.integer("k", 0)
        return None if is_same(cv, 0.0) else NormalAgeingError(cv, exact_below=exact_below)
    error = NormalAgeingError(max(block.number("cv"), 1e-9), exact_below=block.integer("k", 0))
    return _losing_fish(np.asarray(error.matrix(np.append(ages, ages[-1] + 1)))[:-1, :-1])


def _losing_fish(matrix: np.ndarray) -> AgeingError:
    """Without a plus group, fish that are read as older than the model's ages are left out."""
    return (AgeingErrorMatrix if np.allclose(matrix.sum(1), 1) else PartialAgeingError)(matrix)

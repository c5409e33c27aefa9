"""Indices, compositions and aged fish."""

from collections.abc import Sequence
from typing import Literal, cast

import numpy as np
import pandas as pd

from ...biology import AgeingError, Curve
from ...fishery import Fleet
from ...observations import (
    AgeCompositions,
    AgeLengthPairs,
    Compositions,
    Index,
    LengthCompositions,
    Multinomial,
    Observation,
)
from . import biology
from .estimates import make_prior, prior_terms, sized
from .structure import MORTALITY, Fields, Structure
from .syntax import Block


class Survey:
    """The fleets and length edges that observations add to the model."""

    def __init__(self, structure: Structure, fleets: dict[str, Fleet]) -> None:
        self.structure, self.fleets = structure, fleets
        self.solved: set[int] = set()

    def add_fleet(self, label: str, selectivity: Curve | dict[str, Curve], step: str) -> str:
        while label.lower() in map(str.lower, self.fleets):
            label += "_"
        self.fleets[label] = Fleet(selectivity, step=step, survey=True)
        return label

    def selectivity(self, block: Block, key: str = "selectivities", categories: str = "categories") -> Fields:
        structure = self.structure
        labels = structure.categories.paired(block, structure.categories.listed(block, categories), key)
        return structure.by_sex(block, labels, structure.when(block)[1])

    def sampled_by(self, block: Block) -> Fields:
        """A fleet with the block's selectivity, and when it samples."""
        step = self.structure.when(block)[0]
        fleet = self.add_fleet(block.label, self.structure.merged(self.selectivity(block)), step)
        return {"fleet": fleet, "step": step, "time": block.number("time_step_proportion", 0.5)}

    def length_edges(self, block: Block) -> tuple[float, ...]:
        """A plus group is one more bin, up to `top`."""
        model = self.structure.model
        edges: list[float] = block.numbers("length_bins", []) or model.numbers("length_bins")
        plus = block.flag(block.spelling("length_plus", "plus_group"), model.flag("length_plus", False))
        return (*edges, self.top) if plus else tuple(edges)

    @property
    def all_edges(self) -> list[float]:
        blocks = [self.structure.model, *self.structure.blocks.of("observation")]
        return sorted({edge for block in blocks for edge in block.numbers("length_bins", [])})

    @property
    def top(self) -> float:
        """An edge above all others, which closes the bin that holds the upper tail."""
        edges = self.all_edges
        return edges[-1] + (edges[-1] - edges[-2] if len(edges) > 1 else 10)

    def ageing_error(self, block: Block) -> AgeingError | None:
        if "ageing_error" not in block:
            return None
        structure = self.structure
        own = structure.blocks.get("ageing_error", block.text("ageing_error"), block, "ageing_error")
        return biology.ageing_error(own, structure.estimates, structure.ages, structure.plus_group)


def common(block: Block, likelihood: str) -> Fields:
    block.allow("simulation_likelihood", "simulated_data_sum_to_one", "sum_to_one", "tolerance", "delta")
    if block.text("likelihood", likelihood).lower() != likelihood:
        block.refuse(f"only the {likelihood} likelihood is supported here.", "likelihood")
    return {"weight": block.number("likelihood_multiplier", 1.0)}


def years_of(block: Block, structure: Structure) -> list[int]:
    years = block.integers(block.spelling("years", "year"))
    if not set(years) <= set(structure.years):
        block.refuse("its years must be among the model's.", "years")
    return years


def index(block: Block, survey: Survey) -> Observation:
    structure, options = survey.structure, common(block, "lognormal")
    years = years_of(block, structure)
    rows = (
        block.by_year("obs", years)
        if block.tables
        else np.stack([sized(block, key, len(years)) for key in ("obs", "error_value")], 1)
    )
    if len(structure.categories.groups(block, "categories")) != 1 or {len(row) for row in rows} != {2}:
        block.refuse(
            "only one group of categories, with a value and a cv each year, is supported. Join them with +.",
            "categories",
        )
    if block.number("error_value_multiplier", 1.0) != 1:
        block.refuse("this is not supported for an index. Scale the cvs.", "error_value_multiplier")
    q = structure.blocks.get("catchability", block.text("catchability"), block, "catchability")
    if q.type == "free":
        options["catchability"] = structure.estimates.scalar(q, "q")
    elif q.type == "nuisance" and id(q) not in survey.solved:
        survey.solved.add(id(q))
        q.allow("q")
        options["catchability_bounds"] = (q.number("lower_bound", 0.0), q.number("upper_bound", 1e300))
        for claim in structure.estimates.take(q, "q", "estimate"):
            claim.by.refuse("a nuisance catchability cannot also be estimated.")
        for claim in structure.estimates.take(q, "q", "additional_prior"):
            options["catchability_prior"] = make_prior(claim.by, prior_terms(claim.by, 1))
    else:
        q.refuse(
            "only a free catchability, or a nuisance one that serves one observation, is supported.", "type"
        )
    return Index(
        pd.DataFrame(rows, columns=["value", "cv"]).assign(year=years),
        units="biomass" if block.type == "biomass" else "numbers",
        process_cv=structure.estimates.scalar(block, "process_error", 0.0),
        bias_corrected=True,
        **survey.sampled_by(block),
        **options,
    )


def _removed_by(block: Block, survey: Survey) -> Fields:
    structure, method = survey.structure, block.text("method_of_removal")
    process = structure.blocks.find(
        "process", block.text(block.spelling("mortality_process", "mortality_instantaneous_process")), block
    )
    if (
        process.type not in MORTALITY
        or method not in survey.fleets
        or survey.fleets[method].step != structure.when(block)[0]
    ):
        block.refuse(f"'{method}' is not a method that fishes in this time step.", "method_of_removal")
    return {"fleet": method}


def _sexes(block: Block, structure: Structure) -> list[str]:
    """The sex of each observed group; blank for a group that holds all."""
    groups = [
        {name for name in group if name in structure.sex}
        for group in structure.categories.groups(block, "categories")
    ]
    whole = {sex: {name for name in structure.sex if structure.sex[name] == sex} for sex in structure.sexes}
    sexes = [{structure.sex[name] for name in group} for group in groups]
    partial = any(
        group != set().union(*(whole[sex] for sex in own)) for group, own in zip(groups, sexes, strict=True)
    )
    if (
        not all(sexes)
        or sum(map(len, sexes)) > len(set().union(*sexes))
        or (partial and block.type.startswith("process"))
    ):
        block.refuse("its groups must be the sexes, apart or together.", "categories")
    return ["" if len(own) == len(structure.sexes) else own.pop() for own in sexes]


def compositions(block: Block, survey: Survey) -> Observation:
    structure, options = survey.structure, common(block, "multinomial")
    years, sexes = years_of(block, structure), _sexes(block, structure)
    options |= _removed_by(block, survey) if block.type.startswith("process") else survey.sampled_by(block)
    if by_age := block.type.endswith("age"):
        youngest, oldest = block.integer("min_age"), block.integer("max_age")
        bins: Sequence[float] = range(youngest, oldest + 1)
        options |= {
            "min_age": youngest,
            "max_age": oldest,
            "ageing_error": survey.ageing_error(block),
        }
        options["plus_group"] = block.flag(block.spelling("plus_group", "age_plus"), True)
    else:
        options |= {"length_edges": survey.length_edges(block), "plus_group": False}
        bins = options["length_edges"][:-1]
    observed, errors = block.by_year("obs", years), block.by_year("error_values", years)
    if {len(row) for row in observed} != {len(bins) * len(sexes)}:
        block.refuse(f"each row of table obs needs {len(bins) * len(sexes)} values after the year.")
    if any(len(set(row)) != 1 for row in errors):
        block.refuse("error values that differ between bins are not supported.")
    size = np.array([row[0] for row in errors])
    key = block.spelling("process_errors", "process_error")
    process = sized(block, key, len(years)) if key in block else 0 * size
    size = np.where(process > 0, size * process / np.maximum(size + process, 1e-300), size) * block.number(
        "error_value_multiplier", 1.0
    )
    table = pd.MultiIndex.from_product(
        [years, sexes, bins], names=["year", "sex", "age" if by_age else "length_cm"]
    ).to_frame(index=False)
    table = table.assign(proportion=np.ravel(observed), sample_size=np.repeat(size, len(bins) * len(sexes)))
    kind: type[Compositions] = AgeCompositions if by_age else LengthCompositions
    likelihood = Multinomial(block.number("delta", 1e-11))
    return kind(
        table, likelihood, sexes="joined" if len(sexes) == 2 else "apart", minus_group=False, **options
    )


def aged_fish(block: Block, survey: Survey) -> Observation:
    structure, options = survey.structure, common(block, "bernoulli")
    sexes = {
        structure.sex.get(name)
        for name in structure.categories.listed(
            block, "numerator_categories" if "numerator_categories" in block else "categories"
        )
    }
    if sexes - {None} != set(survey.selectivity(block)):
        block.refuse(
            "numerator categories that differ from `categories` are not supported.", "numerator_categories"
        )
    ages, lengths, years = block.integers("ages"), block.numbers("lengths"), years_of(block, structure)
    if len(ages) != len(lengths) or len(years) != 1:
        block.refuse("it needs one year, and as many lengths as ages.", "lengths")
    table = pd.DataFrame({"year": years[0], "age": ages, "length_cm": lengths})
    return AgeLengthPairs(
        table,
        survey.ageing_error(block),
        sampling=cast(Literal["length", "age", "random"], block.text("sample_type", "length").lower()),
        **survey.sampled_by(block),
        **options,
    )


TRANSLATORS = {
    **dict.fromkeys(("biomass", "abundance"), index),
    **dict.fromkeys(
        (
            "proportions_at_age",
            "proportions_at_length",
            "process_removals_by_age",
            "process_removals_by_length",
        ),
        compositions,
    ),
    "age_length": aged_fish,
}

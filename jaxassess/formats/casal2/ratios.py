"""The shares of fish at age that are mature, or that migrate."""

from functools import partial

import numpy as np
import pandas as pd

from ...biology import Constant
from ...observations import Observation
from ...parameters import NumericField
from .annual_cycle import MIGRATING, TRANSITIONS
from .components import Casal2RatiosAtAge
from .compositions import effective_sizes, lognormal_errors, observed_and_errors
from .objective import likelihood_lines, lognormal_lines
from .partition import StagesDiffer
from .structure import NOTHING, Fields
from .survey import Survey, likelihood_of
from .syntax import Block

RATIOS = (*MIGRATING, "proportions_mature_by_age")
_ALL = Constant()


def _selecting(survey: Survey, names: list[str]) -> NumericField:
    return survey.structure.partition.by_class(dict.fromkeys(names, _ALL), NOTHING)


def _migrating(block: Block, survey: Survey, names: list[str]) -> Fields:
    structure, cycle = survey.structure, survey.structure.cycle
    process = structure.blocks.find("process", block.text("process"), block, "process")
    steps = [at for at in cycle.steps_of(process) if cycle.steps[at].time_step == cycle.time_step(block)]
    if process.type not in TRANSITIONS or len(steps) != 1:
        block.refuse(f"{process} must be a transition that runs once in its time step.", "process")
    before, after = (
        survey.add_fleet(f"{block.label}_{when}", cycle.steps[at], selectivity=_selecting(survey, names))
        for when, at in (("before", steps[0] - 1), ("after", steps[0]))
    )
    return {"fleet": before, "among": after, "leaving": True, "time": 0.0}


def _mature(block: Block, survey: Survey, groups: list[list[str]], sexes: list[str]) -> Fields:
    structure = survey.structure
    mature, others = (
        [name for group in groups for name in group],
        structure.categories.groups(block, "total_categories"),
    )
    if survey.sexes_of(block, others) != sexes or set(mature) & {name for group in others for name in group}:
        block.refuse(
            "`total_categories` must list the other fish of each group, of the same sex, and none of `categories`.",
            "total_categories",
        )
    step = structure.cycle.when(block)[0]
    everyone = _selecting(survey, [*mature, *structure.categories.listed(block, "total_categories")])
    return {
        "fleet": survey.add_fleet(block.label, step, selectivity=everyone),
        "among": survey.add_fleet(f"{block.label}_mature", step, selectivity=_selecting(survey, mature)),
        "time": block.number("time_step_proportion", 0.5),
    }


def _ages(block: Block, survey: Survey) -> list[str]:
    """In Casal2 the last class of a plus group holds only the ages above max_age. In CASAL it holds max_age too."""
    structure, youngest, oldest = survey.structure, block.integer("min_age"), block.integer("max_age")
    if not structure.ages[0] <= youngest <= oldest <= structure.ages[-1]:
        block.refuse("its ages must be among the model's.", "max_age")
    ages = [str(age) for age in range(youngest, oldest + 1)]
    if not block.flag(block.spelling("plus_group", "age_plus"), True) or (
        structure.is_casal and oldest == structure.ages[-1]
    ):
        return ages
    if structure.is_casal:
        return [*ages[:-1], f"{oldest}+"]
    if oldest == structure.ages[-1]:
        block.refuse(
            "Casal2 fills its plus group from the ages above max_age, and there are none. Set plus_group false."
        )
    structure.findings.note(
        f"{block.place}: as in Casal2, the plus group of {block} holds only the ages above {oldest}."
    )
    return [*ages[:-1], f"{oldest + 1}-{structure.ages[-1]}"]


def ratios(block: Block, survey: Survey) -> dict[str, Observation]:
    structure = survey.structure
    if structure.partition.as_ogive:
        raise StagesDiffer
    years, groups = survey.years_of(block), structure.categories.groups(block, "categories")
    sexes, ages = survey.sexes_of(block, groups), _ages(block, survey)
    migrating = block.type in MIGRATING
    options = (
        _migrating(block, survey, structure.categories.listed(block, "categories"))
        if migrating
        else _mature(block, survey, groups, sexes)
    )
    observed, errors = observed_and_errors(block, years, len(ages) * len(sexes))
    table = pd.MultiIndex.from_product([years, sexes, ages], names=["year", "sex", "age"]).to_frame(
        index=False
    )
    table = table.assign(proportion=observed.ravel())
    usual_first = ("lognormal", "binomial") if migrating else ("binomial", "lognormal")
    if likelihood_of(block, *usual_first) == "lognormal":
        cvs, options["process_cv"] = lognormal_errors(block, structure, errors)
        table = table.assign(sample_size=1.0, cv=cvs.ravel())
        structure.lines.append(partial(lognormal_lines, block, dict.fromkeys(years, 1.0)))
    else:
        table = table.assign(sample_size=np.ravel(effective_sizes(block, errors)))
        structure.lines.append(partial(likelihood_lines, block, block.label))
    made = Casal2RatiosAtAge(
        table,
        ageing_error=survey.ageing_error(block),
        floor=block.number("delta", 1e-11),
        weight=block.number("likelihood_multiplier", 1.0),
        **options,
    )
    return {block.label: made}

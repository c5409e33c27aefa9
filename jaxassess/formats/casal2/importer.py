"""From Casal2's blocks to a model."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from ...biology import Constant
from ...errors import Findings, InputError
from ...fishery import Fleet
from ...model import AgeStructuredModel
from ...observations import Observation
from ...tables import Records
from ..imported import Imported
from ..refusals import refusal
from . import additional_priors, groups, growth, mortality, older, recruitment, spawning
from .advice import advice
from .annual_cycle import TRANSITIONS
from .compositions import COMPOSITIONS, aged_fish, compositions
from .fishery import Fishery
from .indices import INDICES, Catchabilities, indices
from .notes import NO_EFFECT, notes
from .objective import block_of
from .partition import StagesDiffer
from .ratios import RATIOS, ratios
from .reader import parse
from .source import Source
from .starts import starting_state
from .structure import Fields, Structure, built
from .survey import Survey, is_fitted
from .syntax import Block, Blocks
from .tags import RECAPTURES, Recaptures
from .unreached import add_hidden_refusals

# These matter only if something that is used names them.
_ON_DEMAND = (
    *("selectivity", "process", "time_step", "age_length", "length_weight", "catchability", "ageing_error"),
    *("penalty", "derived_quantity", "initialisation_phase", "age_weight", "likelihood", "project"),
)
_TRANSLATED = (
    *("model", "categories", "observation", "estimate", "same", "parameter_transformation"),
    *("estimate_transformation", "additional_prior", "time_varying"),
)
_OBSERVATIONS = (*INDICES, *COMPOSITIONS, *RATIOS, RECAPTURES, "age_length")


def import_casal2(path: Path, parameters: Path | None = None) -> Imported:
    """`parameters` is a file of start values, as for `casal2 -i`."""
    return translate(Source(path, parse(path)), parameters)


def translate(source: Source, parameters: Path | None = None) -> Imported:
    """The model, or one `InputError` that lists all that is unsupported, with file and line."""
    for block in source.blocks:
        if block.kind == "model" and block.type not in ("", "age"):
            block.refuse("only age-structured models can be opened, and this one is not.", "type")
    if any(
        block.kind == "maturation" or (block.kind == "process" and block.type in TRANSITIONS)
        for block in source.blocks
    ):
        with suppress(StagesDiffer):
            return _translate(copy.deepcopy(source), parameters, as_ogive=True)
    return _translate(source, parameters, as_ogive=False)


def _translate(source: Source, parameters: Path | None, as_ogive: bool) -> Imported:
    blocks, findings = Blocks(source.blocks), Findings()
    findings.problems += source.problems
    older.restate(blocks, findings)
    for block in blocks.all:
        with findings.collecting():
            if block.text("partition_type", "").lower() in ("age", "model"):
                block.allow("partition_type")
            elif "partition_type" in block:
                block.refuse("only a partition by age is supported.", "partition_type")
            if block.kind not in (*NO_EFFECT, *_ON_DEMAND, *_TRANSLATED):
                block.refuse("this kind of block is not supported.")
            if block.kind == "observation" and is_fitted(block) and block.type not in _OBSERVATIONS:
                block.refuse(f"the observation type '{block.type}' is not supported.")
    with findings.collecting():
        structure = Structure(source, blocks, parameters, findings, as_ogive)
        fields, catchabilities = _fields(structure)
    # A translator that stopped early has not read its blocks to the end; what it missed is not an error.
    stopped = bool(findings.problems)
    for block in blocks.used:
        findings.problems += block.unread() if block.finished or not stopped else []
    if stopped:
        add_hidden_refusals(blocks, findings)
    findings.raise_problems()

    catch = fields["catch"]
    fields["catch"] = Records(
        catch.columns, catch.source, catch.rows, [*notes(structure), *source.notes, *findings.notes]
    )
    path = source.path
    with findings.collecting(path.name):
        model = AgeStructuredModel(
            title=f"{path.resolve().parent.name} (from {source.program})",
            description=f"Imported from {path.name}.",
            **fields,
        )
        model = catchabilities.solved(model)
        model.check()
    findings.raise_problems()
    return Imported(model, tuple(structure.lines), block_of, ("prior",))


def _check_ageing(structure: Structure) -> Fields:
    cycle, partition = structure.cycle, structure.partition
    steps, processes = [step for step in cycle.steps if step.of("ageing")], cycle.processes("ageing")
    aged = [
        name
        for step in steps
        for each in step.of("ageing")
        for name in structure.categories.listed(each, "categories")
    ]
    if len(steps) != 1 or any(aged.count(name) != 1 for name in (*partition.classes, *partition.twin)):
        (processes[0] if processes else structure.model).refuse(
            "ageing must happen once a year, to every category at once."
        )
    for process in partition.stocks:
        cycle.only_step_of(process)
    return {}


def _observations(survey: Survey, catchabilities: Catchabilities) -> dict[str, Observation]:
    structure, recaptures = survey.structure, Recaptures(survey)
    translators: dict[str, Callable[[Block], dict[str, Observation]]] = {
        **dict.fromkeys(INDICES, partial(indices, survey=survey, catchabilities=catchabilities)),
        **dict.fromkeys(COMPOSITIONS, partial(compositions, survey=survey)),
        **dict.fromkeys(RATIOS, partial(ratios, survey=survey)),
        "age_length": partial(aged_fish, survey=survey),
        RECAPTURES: recaptures.add,
    }
    made: dict[str, Observation] = {}
    labels = [block.label for block in structure.blocks.of("observation")]
    for block in filter(is_fitted, structure.blocks.of("observation")):
        if not block.label or labels.count(block.label) > 1:
            structure.findings.error(
                refusal(block.place, block, "it needs a label that no other observation has.")
            )
        elif block.type in translators and not (survey.fishery.refused and "removals" in block.type):
            made |= (
                structure.attempt(block, partial(translators[block.type], structure.blocks.use(block))) or {}
            )
    for name, tags in recaptures.observations().items():
        if name in made:
            raise InputError(
                f"{structure.source.path.name}: the recaptures need the name '{name}'. Rename that observation."
            )
        made[name] = tags
    return made


def _fields(structure: Structure) -> tuple[Fields, Catchabilities]:
    """The model's arguments, as far as they can be translated. The refusals are in the structure's findings."""
    model, findings = structure.model, structure.findings
    model.allow("projection_final_year", "threads", "length_plus_group")
    fields: Fields = {}
    for part in (
        _check_ageing,
        starting_state,
        growth.size,
        mortality.natural_mortality,
        spawning.spawning,
        recruitment.recruitment,
        groups.groups,
    ):
        fields |= structure.attempt(model, partial(part, structure)) or {}
    fishery = Fishery(structure)
    fields |= structure.attempt(model, fishery.fields) or {}
    survey = Survey(structure, fishery)
    catchabilities = Catchabilities(survey)
    fields["observations"] = _observations(survey, catchabilities)
    model.allow(*{"length_bins", "length_plus"} - model.read)
    structure.estimates.check_all_asked()
    fields["penalties"] = catchabilities.penalties | additional_priors.penalties(structure, fields)
    model.finished = structure.categories.block.finished = (
        bool(fields.keys() & {"growth", "weight_at_age"}) and "initialisation_phases" in model.read
    )
    if findings.problems:
        return fields, catchabilities
    fields |= advice(structure, fishery)
    return fields | {
        "first_year": structure.years[0],
        "last_year": structure.years[-1],
        "min_age": structure.ages[0],
        "max_age": structure.ages[-1],
        "plus_group": structure.plus_group,
        "sexes": len(structure.partition.sexes),
        "cycle": built(model, partial(structure.cycle.engine_steps, structure.source.geometric)),
        "length_edges": (*survey.all_edges, survey.top) if survey.all_edges else (),
        "length_tails": "plus_group",
        "fleets": fishery.fleets or {"none": Fleet(Constant())},
    }, catchabilities

"""From a Casal2 entry file to a model."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from ...biology import Constant
from ...errors import Findings
from ...fishery import Fleet
from ...model import AgeStructuredModel, MeanPenalty, Penalty, SmoothnessPenalty
from ...parameters import Estimate, leaves
from ...tables import Records
from ..refusals import refusal
from . import population, tags
from .observations import TRANSLATORS, Survey
from .recruitment import recruitment
from .source import Source
from .structure import RECRUITMENT, Fields, Made, Structure, built
from .syntax import Block, Blocks, parse

_NO_EFFECT = ("report", "minimiser", "mcmc", "assert", "profile", "project", "simulate")
# These matter only if something that is used names them.
_ON_DEMAND = (
    "selectivity",
    "process",
    "time_step",
    "age_length",
    "length_weight",
    "catchability",
    "ageing_error",
    "penalty",
    "derived_quantity",
    "initialisation_phase",
    "age_weight",
)
_TRANSLATED = (
    "model",
    "categories",
    "observation",
    "estimate",
    "parameter_transformation",
    "additional_prior",
)
_MEANS: dict[str, Literal["mean", "mean_log", "log_mean"]] = {"k": "mean", "l": "mean_log", "m": "log_mean"}


def import_casal2(path: Path) -> AgeStructuredModel:
    return translate(Source(path, parse(path)))


def translate(source: Source) -> AgeStructuredModel:
    """The model, or one `InputError` that lists all that is unsupported, with file and line."""
    path, blocks, findings = source.path, Blocks(source.blocks), Findings()
    findings.problems += source.problems
    for block in blocks.all:
        if block.kind not in (*_NO_EFFECT, *_ON_DEMAND, *_TRANSLATED):
            findings.error(refusal(block.place, block, "this kind of block is not supported."))
        elif block.kind == "observation" and block.type not in (*TRANSLATORS, "tag_recapture_by_length"):
            findings.error(
                refusal(block.place, block, f"the observation type '{block.type}' is not supported.")
            )
    fields: Fields = {}
    with findings.collecting():
        structure = Structure(blocks, path.name, findings)
        fields = _translate(structure)
    # A translator that stopped early has not read its blocks to the end; what it missed is not an error.
    stopped = bool(findings.problems)
    if not stopped:
        structure.estimates.check_all_taken(findings)
    for block in blocks.used.values():
        if not stopped or block.finished:
            findings.problems += block.unread()
    findings.raise_problems()

    notes = source.notes + _notes(structure, fields)
    catch = fields["catch"]
    if isinstance(catch, Records):
        fields["catch"] = Records(catch.columns, catch.source, catch.rows, notes)
    with findings.collecting(path.name):
        model = AgeStructuredModel(
            title=f"{path.resolve().parent.name} (from Casal2)",
            description=f"Imported from {path.name}.",
            **fields,
        )
        model = replace(model, penalties=_penalties(structure, model))
        model.check()
    findings.raise_problems()
    return model


def _translate(structure: Structure) -> Fields:
    findings, model = structure.findings, structure.model
    fields: Fields = {}

    def attempt(block: Block, work: Callable[[], Made]) -> Made | None:
        with findings.collecting():
            return built(block, work)
        return None

    attempt(model, lambda: population.check_setup(structure))
    structure.find_sexes()
    for part in (population.size, population.natural_mortality, population.fishery, population.spawning):
        fields |= attempt(model, partial(part, structure)) or {}
    survey = Survey(structure, fields.get("fleets", {}))
    cohorts = tags.cohorts(structure, survey)
    losses = tags.losses(structure, cohorts)
    fields["cycle"] = attempt(model, lambda: population.cycle(structure))
    if fields["cycle"] and "maturity" in fields:
        fields |= (
            attempt(
                structure.processes(*RECRUITMENT)[0],
                lambda: recruitment(structure, fields["cycle"]),
            )
            or {}
        )
    observations = {}
    for block in structure.blocks.of("observation"):
        if block.type in TRANSLATORS and ("fleets" in fields or not block.type.startswith("process")):
            if block.label in observations:
                findings.error(refusal(block.place, block, "another observation has this label."))
            observations[block.label] = attempt(
                block, partial(TRANSLATORS[block.type], structure.blocks.use(block), survey)
            )
    observations |= tags.recaptures(structure, survey, cohorts, losses)
    for block in structure.blocks.of("additional_prior"):
        if block.type.startswith("vector_"):
            block.allow("k", "multiplier", "method", "r", "log_scale", "lower_bound", "upper_bound")
    return fields | {
        "first_year": structure.years[0],
        "last_year": structure.years[-1],
        "min_age": structure.ages[0],
        "max_age": structure.ages[-1],
        "plus_group": structure.plus_group,
        "sexes": len(structure.sexes),
        "length_edges": (*survey.all_edges, survey.top) if survey.all_edges else (),
        "length_tails": "plus_group",
        "fleets": survey.fleets or {"none": Fleet(Constant())},
        "observations": observations,
    }


def _penalties(structure: Structure, model: AgeStructuredModel) -> dict[str, Penalty]:
    paths = {part.name: path for path, part, _ in leaves(model) if isinstance(part, Estimate)}
    penalties: dict[str, Penalty] = {}
    for block in structure.blocks.of("additional_prior"):
        if not block.type.startswith("vector_") or id(block) not in structure.blocks.used:
            continue
        target, key, elements = structure.estimates.address(block, block.text("parameter"))
        path, multiplier = paths.get(f"{target.label}.{key}"), block.number("multiplier", 1.0)
        if path is None:
            continue  # On fixed values it is a constant.
        if (
            elements
            or block.type not in ("vector_average", "vector_smoothing")
            or block.text("method", "k").lower() not in _MEANS
        ):
            block.refuse(
                "only vector_average and vector_smoothing, over a whole list of values, are supported."
            )
        if block.type == "vector_average":
            method = _MEANS[block.text("method", "k").lower()]
            penalties[block.label] = MeanPenalty(path, block.number("k"), method, multiplier=multiplier)
        else:
            span = max(block.integer("lower_bound", 1), 1), block.integer("upper_bound", 0) or None
            penalties[block.label] = SmoothnessPenalty(
                path, block.integer("r", 2), block.flag("log_scale", False), *span, multiplier=multiplier
            )
    return penalties


def _notes(structure: Structure, fields: Fields) -> list[str]:
    """What was ignored, and which of Casal2's quirks would have touched this model."""
    blocks = structure.blocks
    ignored = Counter(
        f"@{block.kind}" if block.kind in _NO_EFFECT else str(block)
        for block in blocks.all
        if id(block) not in blocks.used
    )
    used = {block.type for block in blocks.used.values()}
    tagged = bool(structure.tagged)
    quirks = {
        "tagged fish keep their sex, where Casal2 v22.08-09 put them all in the first category": tagged
        and len(structure.sexes) == 2,
        (
            "tags are tracers, so fish that shed a tag stay in the stock, "
            "and tagged fish count in every composition"
        ): tagged,
        "fish that die of tagging leave the tagged pool only": any(
            each.number("initial_mortality", 0.0) for each in structure.processes("tag_by_length")
        ),
        "length at age uses the exact normal distribution function": bool(fields["length_edges"]),
        "logistic selectivities are not cut to exactly 0 or 1": bool(
            {"logistic", "logistic_producing"} & used
        ),
        "observed proportions are rescaled to sum to 1": any(
            "proportions_at" in kind or "removals" in kind for kind in used
        ),
        "stages of maturity are an ogive": len(structure.sex) > len(structure.sexes),
        "u_max is a smooth cap, with a penalty on the log scale": "fishing" in fields,
        "the objective keeps all its constants": True,
    }
    notes = [
        "Casal2 import differs from Casal2 in that: "
        + "; ".join(quirk for quirk, applies in quirks.items() if applies)
        + "."
    ]
    return notes + [
        "Casal2 blocks ignored, being unused or having no effect on the fit: "
        + ", ".join(f"{kind} ({count})" if count > 1 else kind for kind, count in ignored.items())
        + "."
    ] * bool(ignored)

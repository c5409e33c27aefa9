"""@additional_prior, and priors on the restored values of transformations, as penalties."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ...model import MeanPenalty, Penalty, SmoothnessPenalty
from ...parameters import Estimate, NumericField, leaves, start_of, varyings_in
from ...parameters.component import estimates_in
from ..imported import Point
from . import transformations
from .addresses import MULTIPLIERS, Cell
from .components import AdditionalPrior, CurveValues, PowerProduct, VectorPenalty, YearClassValues
from .components.penalties import numbers_in
from .objective import prior_line
from .priors import FAMILIES, make_prior, prior_score, prior_terms
from .spawning import stock_name
from .structure import Fields, Structure
from .syntax import Block

_MEANS: dict[str, Literal["mean", "mean_log", "log_mean"]] = {"k": "mean", "l": "mean_log", "m": "log_mean"}


def _values(structure: Structure, block: Block, cells: Sequence[Cell]) -> NumericField:
    """What an address names, as a penalty holds it."""
    target, key = cells[0].block, cells[0].key
    if any(cell in structure.estimates.varying for cell in cells):
        block.refuse("a prior on a parameter that varies by year is not supported. Put it in the @estimate.")
    if key.startswith("standardised_"):
        block.refuse("a prior on standardised multipliers is not supported. Put it on the multipliers.")
    if target.kind == "catchability" and target.type == "nuisance":
        block.refuse(
            "a nuisance q can have one prior, of type uniform_log or lognormal. Make it free.", "type"
        )
    if key in MULTIPLIERS and target in structure.partition.stocks:
        years = tuple(structure.years[0] + cell.position for cell in cells)
        return YearClassValues(years, stock_name(structure, target))
    if (target.kind, key) != ("selectivity", "values"):
        return structure.estimates.picked(cells)
    curve = structure.curve(target.label, block)
    if varyings_in(curve) or target.flag("length_based", False):
        block.refuse(
            "a prior on the values of a selectivity that is length-based or varies by year is not supported."
        )
    return CurveValues(curve, tuple(structure.ages[cell.position] for cell in cells))


def _named(structure: Structure, block: Block, key: str) -> list[Cell]:
    return structure.addresses.named(block, block.text(key), key)


def _smoothed_span(block: Block) -> tuple[int, int | None]:
    """The first and last position, counted from 1. None is the list's end."""
    return max(block.integer("lower_bound", 1), 1), block.integer("upper_bound", 0) or None


def _vector_penalty(structure: Structure, block: Block) -> VectorPenalty:
    cells, multiplier = _named(structure, block, "parameter"), block.number("multiplier", 1.0)
    make = partial(VectorPenalty, multiplier=multiplier)
    if block.type == "element_difference":
        if len(others := _named(structure, block, "second_parameter")) != len(cells):
            block.refuse("its two parameters must have as many elements as each other.", "second_parameter")
        return make(_values(structure, block, cells), "differences", others=_values(structure, block, others))
    if block.type == "vector_average":
        if (method := block.text("method", "k").lower()) not in _MEANS:
            block.refuse("`method` must be k, l or m.", "method")
        return make(_values(structure, block, cells), _MEANS[method], target=block.number("k"))
    first, last = _smoothed_span(block)
    last = last or len(cells)
    if not first <= last <= len(cells):
        block.refuse(f"its bounds are positions, from 1 to {len(cells)}.", "upper_bound")
    form: Literal["smoothing", "log_smoothing"] = (
        "log_smoothing" if block.flag("log_scale", False) else "smoothing"
    )
    return make(_values(structure, block, cells[first - 1 : last]), form, order=block.integer("r", 2))


def _native(structure: Structure, block: Block, penalty: VectorPenalty, paths: Mapping[str, str]) -> Penalty:
    """The engine's own penalty, if it is on the whole of an estimated list."""
    cells = _named(structure, block, "parameter")
    whole = structure.estimates.whole_list(cells[0].block, cells[0].key)
    path = whole and paths.get(str(whole.name))
    if (
        not path
        or cells != structure.addresses.cells(cells[0].block, cells[0].key)
        or penalty.form == "differences"
    ):
        return penalty
    if block.type == "vector_average":
        return MeanPenalty(
            path, penalty.target, _MEANS[block.text("method", "k").lower()], multiplier=penalty.multiplier
        )
    return SmoothnessPenalty(
        path,
        penalty.order,
        penalty.form == "log_smoothing",
        *_smoothed_span(block),
        multiplier=penalty.multiplier,
    )


def _prior(structure: Structure, block: Block) -> AdditionalPrior:
    values, family = _values(structure, block, _named(structure, block, "parameter")), block
    slope: NumericField = 1.0
    if block.type == "ratio":
        family = replace(block, entries=block.entries | {"type": (["lognormal"], block.place)})
        second = _values(structure, block, _named(structure, block, "second_parameter"))
        if any(isinstance(each, YearClassValues) or start_of(each).size > 1 for each in (values, second)):
            block.refuse("a ratio must be of two single values, other than recruitment multipliers.")
        # Casal2 adds the logarithm of the numerator, where CASAL adds that of the ratio.
        values, slope = (
            PowerProduct(values, second, (1, -1)),
            1.0 if structure.is_casal else PowerProduct(second, powers=(-1, 1)),
        )
    (terms,) = prior_terms(family, 1)

    def lines(point: Point) -> dict[str, float]:
        numbers = numbers_in(point.value(values), point.filled)
        score = sum(prior_score(family, terms, float(each)) for each in numbers)
        return {f"additional_prior->{block.label}": score - float(np.log(point.value(slope)).sum())}

    structure.lines.append(lines)
    return AdditionalPrior(values, make_prior(family, terms), slope=slope)


def _translated(structure: Structure, block: Block, paths: Mapping[str, str]) -> Penalty | None:
    """None if it is a constant, or is already a parameter's own prior."""
    cells = _named(structure, block, "parameter")
    if cells[0].block.kind == "catchability" and cells[0].block.type == "nuisance":
        if block in structure.estimates.absorbed:
            return None
        if cells[0].block not in structure.blocks.used:
            block.read.update(block.entries)
            structure.findings.note(
                f"{block.place}: {block} is ignored, since the model does not use {cells[0].block}."
            )
            return None
    made: Penalty
    if block.type in ("vector_average", "vector_smoothing", "element_difference"):
        penalty = _vector_penalty(structure, block)
        structure.lines.append(
            lambda point: {f"additional_prior->{block.label}": float(point.value(penalty)(point.filled, {}))}
        )
        made, held = _native(structure, block, penalty, paths), [penalty.values, penalty.others]
    elif block.type in (*FAMILIES, "ratio"):
        made = _prior(structure, block)
        held = [made.values]
    else:
        block.refuse(f"the type '{block.type}' is not supported.", "type")
    return (
        made
        if any(_can_move(structure, each) for each in held) and block not in structure.estimates.absorbed
        else None
    )


def _can_move(structure: Structure, values: NumericField) -> bool:
    if not isinstance(values, YearClassValues):
        return bool(estimates_in(values))
    estimates, (process,) = (
        structure.estimates,
        [each for each in structure.partition.stocks if stock_name(structure, each) == values.stock],
    )
    cells = structure.addresses.cells(process, process.spelling(*MULTIPLIERS))
    return any(cell in estimates.transformed or estimates_in(estimates.own(cell)) for cell in cells)


def _own_priors(structure: Structure, point: Point) -> dict[str, float]:
    """The lines of each @estimate's prior, and of each transformation's Jacobian."""
    estimates, addresses = structure.estimates, structure.addresses
    lines = {f"jacobian->{block.label}": 0.0 for block in structure.blocks.of("parameter_transformation")}
    for cell, free in estimates.free.items():
        # Casal2 drops the prior of a fixed parameter, and CASAL keeps it.
        if cell.key == "simplex" or (free.lower == free.upper and not structure.is_casal):
            continue
        if (
            cell.block.kind == "catchability"
            and cell.block not in structure.blocks.used
            and "q" not in cell.block
        ):
            continue
        value = own = estimates.own(cell)
        if estimates.prior_is_on_restored(cell):
            value = transformations.restored(cell.block, cell.position, [own])
            lines[f"jacobian->{cell.block.label}"] -= float(
                np.log(point.value(transformations.slope(cell.block, own)))
            )
        lines[prior_line(free.by, addresses.text(cell))] = prior_score(
            free.by, free.terms, float(point.value(value))
        )
    return lines


def _on_restored(structure: Structure, cell: Cell) -> AdditionalPrior:
    free, own = structure.estimates.free[cell], structure.estimates.own(cell)
    slope = transformations.slope(cell.block, own)
    return AdditionalPrior(
        transformations.restored(cell.block, cell.position, [own]),
        make_prior(free.by, free.terms),
        slope=slope,
    )


def penalties(structure: Structure, fields: Fields) -> dict[str, Penalty]:
    """`fields` are the model's others."""
    estimates, made = structure.estimates, dict[str, Penalty | None]()
    paths: dict[str, str] = {}
    for path, part, _ in leaves(fields):
        if isinstance(part, Estimate) and path.endswith(".values") and ".values." not in path:
            paths.setdefault(str(part.name), path)
    for at, block in enumerate(structure.blocks.of("additional_prior"), 1):
        name = block.label if block.label and block.label not in made else f"{block.label or block.kind}_{at}"
        made[name] = structure.attempt(block, partial(_translated, structure, block, paths))
    for cell, free in estimates.free.items():
        if cell.key != "simplex" and free.lower < free.upper and estimates.needs_penalty(cell):
            name = f"{cell.block.label}_{estimates.addresses.element(cell)}".strip("_") + "_prior"
            made[name] = structure.attempt(cell.block, partial(_on_restored, structure, cell))
    structure.lines.append(partial(_own_priors, structure))
    return {name: penalty for name, penalty in made.items() if penalty is not None}

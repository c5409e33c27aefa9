"""Proportions at age or length, of the stock or of catches, and aged fish."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, cast

import numpy as np
import pandas as pd

from ...observations import (
    AgeCompositions,
    AgeLengthPairs,
    Compositions,
    DirichletMultinomial,
    LengthCompositions,
    LogisticNormal,
    Multinomial,
    Observation,
)
from ...observations.compositions.likelihoods import CompositionLikelihood
from ...parameters import NumericField
from .components import (
    Casal2AgeLengthPairs,
    Casal2Lognormal,
    PooledAgeCompositions,
    PooledLengthCompositions,
    product,
)
from .objective import likelihood_lines, lognormal_lines, multinomial_lines
from .priors import sized
from .structure import Fields, Structure, built
from .survey import Survey, likelihood_of
from .syntax import Block

COMPOSITIONS = (
    "proportions_at_age",
    "proportions_at_length",
    *(
        f"process_removals_by_{basis}{part}"
        for basis in ("age", "length")
        for part in ("", "_retained", "_retained_total")
    ),
)
_ROUNDING = 0.011  # Proportions that sum to within this of 1 are taken to have been rounded.


def observed_and_errors(block: Block, years: list[int], cells: int) -> tuple[np.ndarray, np.ndarray]:
    """By year and cell. One error value in a row serves all its cells."""
    observed, errors = block.by_year("obs", years), block.by_year("error_values", years)
    if {len(row) for row in observed} != {cells}:
        block.refuse(f"each row of table obs needs {cells} values after the year.")
    if not {len(row) for row in errors} <= {1, cells}:
        block.refuse(f"each row of table error_values needs 1 or {cells} values after the year.")
    return np.array(observed), np.array([np.resize(row, cells) for row in errors])


def effective_sizes(block: Block, sizes: np.ndarray) -> np.ndarray:
    """By year and cell: 1/(1/N + 1/process error), times the error_value_multiplier."""
    key = block.spelling("process_errors", "process_error")
    process = sized(block, key, len(sizes))[:, None] if key in block else np.zeros(())
    shrunk = np.where(process > 0, sizes * process / np.maximum(sizes + process, 1e-300), sizes)
    return shrunk * block.number("error_value_multiplier", 1.0)


def lognormal_errors(block: Block, structure: Structure, cvs: np.ndarray) -> tuple[np.ndarray, NumericField]:
    """The CVs by year and cell, and the process error. One that differs by year is taken into the CVs."""
    key, widening = (
        block.spelling("process_errors", "process_error"),
        block.number("error_value_multiplier", 1.0),
    )
    if len(block.numbers(key, [0.0])) > 1:
        return np.hypot(cvs, sized(block, key, len(cvs))[:, None]) * widening, 0.0
    return cvs * widening, product(structure.estimates.scalar(block, key), widening)


def _removed_by(block: Block, survey: Survey) -> Fields:
    structure, fishery = survey.structure, survey.fishery
    key = block.spelling("mortality_process", "mortality_instantaneous_process", "process")
    process, labels = (
        structure.blocks.find("process", block.text(key), block, key),
        block.words("method_of_removal"),
    )
    time_steps = [structure.cycle.time_step(block, label) for label in block.words("time_step")]
    if process.type.endswith("retained") != ("retained" in block.type):
        block.refuse(f"its type does not suit {process}, of type {process.type}.", "type")
    own = {
        method.label.lower(): name for name, method in fishery.methods.items() if method.process is process
    }
    among, pairs = set(structure.categories.listed(block, "categories")), []
    sexes = {each.sex for name, each in structure.partition.classes.items() if name in among}
    for label in labels:
        method = fishery.methods.get(own.get(label.lower(), ""))
        if method is None or method.step.time_step not in time_steps:
            block.refuse(f"'{label}' is not a method that fishes in this time step.", "method_of_removal")
        fished = {name for name in method.curves["selectivity"] if name in structure.partition.classes}
        sampler = fleet = own[label.lower()]
        if any(structure.partition.classes[name].sex in sexes for name in fished - among):
            sampler = survey.add_fleet(block.label, method.step, **fishery.curves_of(method, among))
        pairs.append((sampler, fleet))
    if not pairs or len({fleet for _, fleet in pairs}) < len(pairs):
        block.refuse("it must name each of its methods once.", "method_of_removal")
    fields: Fields = {"fleet": pairs[0][0], "part": "all" if block.type.endswith("total") else "landed"}
    return fields | ({"pooled": tuple(pairs)} if len(pairs) > 1 else {})


def _named_likelihood(
    block: Block, structure: Structure, sizes: np.ndarray, halves: int
) -> CompositionLikelihood:
    """From a @likelihood block."""
    if block.type == "dirichlet_multinomial":
        return DirichletMultinomial(theta=structure.estimates.scalar(block, "theta"))
    if block.type != "logistic_normal":
        block.refuse("only the types dirichlet_multinomial and logistic_normal are supported.", "type")
    if (
        halves > 1
        or len(block.words("rho", [])) > 1
        or block.flag("arma", False)
        or block.flag("robust", False)
    ):
        block.refuse(
            "a logistic-normal is supported for one group, with at most an AR(1) correlation, and not robust."
        )
    block.allow("bin_labels", "sexed")
    rho = structure.estimates.scalar(block, "rho") if "rho" in block else 0.0
    return LogisticNormal(
        structure.estimates.scalar(block, "sigma"), autocorrelation=rho, reference_size=sizes.mean()
    )


def _likelihood(
    block: Block,
    structure: Structure,
    years: list[int],
    sexes: list[str],
    observed: np.ndarray,
    errors: np.ndarray,
) -> tuple[CompositionLikelihood, np.ndarray]:
    """It, and each year's sample size."""
    named = {each.label.lower(): each for each in structure.blocks.of("likelihood")}
    name, floor = likelihood_of(block, "multinomial", "lognormal", *named), block.number("delta", 1e-11)
    totals = np.ones(len(years)) if block.flag("sum_to_one", False) else observed.sum(1)
    is_rounded = abs(totals - 1) <= _ROUNDING
    if name != "multinomial" and not is_rounded.all():
        block.refuse(f"the proportions of {years[is_rounded.argmin()]} do not sum to 1. Rescale them.")
    if name == "lognormal":
        if not observed.all():
            block.refuse(
                f"{years[observed.min(1).argmin()]} has a proportion of 0, which a lognormal cannot be. Merge bins."
            )
        cvs, process_cv = lognormal_errors(block, structure, errors)
        females_first = cvs.reshape(len(years), len(sexes), -1)[np.argsort(years)][:, np.argsort(sexes)]
        structure.lines.append(partial(lognormal_lines, block, dict(zip(years, totals, strict=True))))
        return Casal2Lognormal(
            tuple(sorted(years)), females_first.reshape(cvs.shape), process_cv, floor
        ), np.ones(len(years))
    if np.ptp(errors, 1).any():
        block.refuse("sample sizes that differ between bins are not supported.")
    sizes = effective_sizes(block, errors)[:, 0]
    if name != "multinomial":
        if any(block.numbers(block.spelling("process_errors", "process_error"), [0.0])):
            block.refuse(
                "Casal2's versions differ over process error in this likelihood. Scale the error values."
            )
        own = structure.blocks.use(named[name])
        structure.lines.append(partial(likelihood_lines, block, block.label))
        return built(own, lambda: _named_likelihood(own, structure, sizes, len(sexes))), sizes
    if not (is_rounded | (totals == 0)).all():
        structure.findings.note(
            f"{block.place}: {block} has proportions that do not sum to 1. Their sum scales the sample size."
        )
    structure.lines.append(
        partial(multinomial_lines, block, dict(zip(years, zip(sizes, totals, strict=True), strict=True)))
    )
    return Multinomial(floor), np.where(is_rounded, sizes, sizes * totals)


def compositions(block: Block, survey: Survey) -> dict[str, Observation]:
    structure, years = survey.structure, survey.years_of(block)
    sexes = survey.sexes_of(block, structure.categories.groups(block, "categories"))
    options = _removed_by(block, survey) if block.type.startswith("process") else survey.sampled_by(block)
    kind: type[Compositions]
    if by_age := "_age" in block.type:
        kind = PooledAgeCompositions if "pooled" in options else AgeCompositions
        youngest, oldest = block.integer("min_age"), block.integer("max_age")
        bins: Sequence[float] = range(youngest, min(oldest, youngest + 1000) + 1)
        options |= {"min_age": youngest, "max_age": oldest, "ageing_error": survey.ageing_error(block)}
        options["plus_group"] = block.flag(block.spelling("plus_group", "age_plus"), True)
    else:
        kind = PooledLengthCompositions if "pooled" in options else LengthCompositions
        edges = survey.length_edges(block, len(block.by_year("obs", years)[0]) / len(sexes))
        options |= {"length_edges": edges, "plus_group": False}
        bins = edges[:-1]
    observed, errors = observed_and_errors(block, years, len(bins) * len(sexes))
    likelihood, sizes = _likelihood(block, structure, years, sexes, observed, errors)
    table = pd.MultiIndex.from_product(
        [years, sexes, bins], names=["year", "sex", "age" if by_age else "length_cm"]
    )
    proportions = observed / np.maximum(observed.sum(1, keepdims=True), 1e-300)
    made = kind(
        table.to_frame(index=False).assign(
            proportion=proportions.ravel(), sample_size=np.repeat(sizes, observed.shape[1])
        ),
        likelihood,
        sexes="joined" if len(sexes) == 2 else "apart",
        minus_group=False,
        weight=block.number("likelihood_multiplier", 1.0),
        **options,
    )
    return {block.label: made}


def aged_fish(block: Block, survey: Survey) -> dict[str, Observation]:
    structure, categories = survey.structure, survey.structure.categories
    likelihood_of(block, "bernoulli")
    block.allow("delta")
    labels, key = categories.selectivities(block), block.spelling("numerator_categories", "categories")
    if not (counted := set(categories.listed(block, key))) <= labels.keys():
        block.refuse("its numerator categories must be among its `categories`.", key)
    options = survey.sampled_by(block, {name: label for name, label in labels.items() if name in counted})
    if (labels.keys() - counted) & structure.partition.classes.keys():
        options["among"] = survey.sampled_by(block, name=f"{block.label}_all")["fleet"]
    ages, lengths, years = block.integers("ages"), block.numbers("lengths"), survey.years_of(block)
    if len(ages) != len(lengths) or len(years) != 1:
        block.refuse("it needs one year, and as many lengths as ages.", "lengths")
    structure.lines.append(partial(likelihood_lines, block, block.label))
    made = (Casal2AgeLengthPairs if "among" in options else AgeLengthPairs)(
        pd.DataFrame({"year": years[0], "age": ages, "length_cm": lengths}),
        survey.ageing_error(block),
        sampling=cast(Literal["length", "age", "random"], block.text("sample_type", "length").lower()),
        weight=block.number("likelihood_multiplier", 1.0),
        **options,
    )
    return {block.label: made}

"""Recruitment and its year classes."""

import numpy as np

from ...biology import BevertonHolt, MeanRecruitment, SimplexStrengths, YearClasses, YearClassStrengths
from ...dynamics import Step
from ...dynamics.cycle import recruitment_lag
from ...parameters import Estimate
from .estimates import Claim, make_prior, prior_terms
from .structure import RECRUITMENT, Fields, Structure
from .syntax import Block


def recruitment(structure: Structure, steps: tuple[Step, ...]) -> Fields:
    process, estimates = structure.one_process("recruitment", *RECRUITMENT), structure.estimates
    process.allow("b0_initialisation_phase", "b0_intialisation_phase")
    if process.integer("age", structure.ages[0]) != structure.ages[0]:
        process.refuse("recruits must enter at the model's youngest age.", "age")
    if abs(sum(structure.recruited.values()) - 1) > 1e-4:
        process.refuse("`proportions` must sum to 1.", "proportions")
    options: Fields = (
        {"ssb0": estimates.scalar(process, "b0")}
        if "b0" in process
        else {"r0": estimates.scalar(process, "r0")}
    )
    options["female_share"] = next(
        (share for name, share in structure.recruited.items() if structure.sex[name] == "female"), 0.5
    )
    if process.type == "recruitment_constant":
        return {"recruitment": MeanRecruitment(**options, lag=1)}
    lag = recruitment_lag(steps, structure.ages[0], process.integer("ssb_offset", None))
    options |= {"lag": lag, "deviations": _year_classes(structure, process, lag)}
    return {"recruitment": BevertonHolt(estimates.scalar(process, "steepness", 1.0), **options)}


def _year_classes(structure: Structure, process: Block, lag: int) -> YearClasses | tuple[YearClasses, ...]:
    key, years = process.spelling("recruitment_multipliers", "ycs_values"), structure.years
    shift = lag if key == "ycs_values" else 0  # The older spelling counts by year of spawning.
    labels, values = [year - shift for year in years], process.numbers(key)
    if len(values) != len(years) or process.integers("ycs_years", labels) != labels:
        process.refuse(f"`{key}` needs one value for each year of {labels[0]}-{labels[-1]}.", key)
    listed = process.spelling("standardise_years", "standardise_ycs_years")
    standardise = tuple(
        year + (lag if "ycs" in listed else 0)
        for year in (process.integers(listed) if process.words(listed, []) else [])
    )
    if claims := structure.estimates.take(process, key, "parameter_transformation"):
        others = [
            claim.by
            for kind in ("estimate", "additional_prior")
            for claim in structure.estimates.take(process, key, kind)
        ]
        for other in [*others, *(claim.by for claim in claims[1:])]:
            other.refuse("this is not supported beside a simplex on the same values.")
        return _simplex(structure, claims[0], labels, np.array(values), standardise)
    return YearClassStrengths(
        years[0], years[-1], structure.estimates.vector(process, key, labels, values), standardise
    )


def _simplex(
    structure: Structure, claim: Claim, labels: list[int], values: np.ndarray, standardise: tuple[int, ...]
) -> YearClasses | tuple[YearClasses, ...]:
    block, index = claim.by, structure.estimates.positions(claim, labels)
    by, years = structure.estimates.of_transformation(block, "simplex"), np.array(structure.years)[index]
    supported = (
        block.type == "simplex"
        and not block.flag("sum_to_one", True)
        and len(index) > 1
        and np.all(np.diff(index) == 1)
    )
    if by is None or not supported or standardise not in ((), tuple(years)) or values[index].min() <= 0:
        block.refuse(
            "only an estimated simplex with sum_to_one false, over successive "
            "years that are not otherwise standardised, is supported."
        )
    size, shares = len(index), values[index]
    start = np.log(shares[:-1] / np.cumsum(shares[::-1])[::-1][1:] * np.arange(size - 1, 0, -1))
    bounds = [np.resize(by.numbers(key), size - 1) for key in ("lower_bound", "upper_bound")]
    restored = block.flag("prior_applies_to_restored_parameters", False)
    prior = make_prior(by, prior_terms(by, size if restored else size - 1))
    if restored and prior is None:
        by.refuse("a uniform prior on a simplex's restored values is not supported.", "type")
    by.allow("estimation_phase")
    simplex = SimplexStrengths(
        years[0],
        years[-1],
        Estimate(start, bounds[0], bounds[1], None if restored else prior, name=block.label),
        prior if restored else None,
    )
    values[index] = 1
    return (
        simplex
        if np.all(values == 1)
        else (simplex, YearClassStrengths(structure.years[0], structure.years[-1], values))
    )

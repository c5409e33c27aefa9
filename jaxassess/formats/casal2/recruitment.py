"""Each stock's recruitment and year classes."""

from functools import partial, reduce

import numpy as np
from numpyro import distributions as dist

from ...biology import (
    BevertonHolt,
    MeanRecruitment,
    Recruitment,
    Ricker,
    SimplexStrengths,
    YearClasses,
    YearClassStrengths,
)
from ...parameters import Estimate, Expression, NumericField, WeightedSum, varyings_in
from ...parameters.component import estimates_in
from .addresses import MULTIPLIERS, Cell
from .annual_cycle import TRANSITIONS
from .components import PowerProduct, product
from .objective import simplex_lines
from .priors import make_prior, prior_terms
from .spawning import spawning_quantity, stock_name
from .structure import Fields, Structure
from .syntax import Block


def _lag(structure: Structure, process: Block) -> int:
    """The years from spawning to recruitment, which Casal2 counts from the order of the processes."""
    order, key = structure.cycle.order, process.spelling(*MULTIPLIERS)
    if "ssb_offset" in process:
        return process.integer("ssb_offset")
    if key == "ycs_values" and "ycs_years" in process:
        return structure.years[0] - process.integers("ycs_years")[0]
    recruiting, spawned = (
        order.index(process),
        structure.cycle.when(spawning_quantity(structure, process))[1] - 0.5,
    )
    ageing = next((at for at, each in enumerate(order) if each.type == "ageing"), 0)
    # Casal2 misses the birthday if ageing is the very next process.
    return structure.ages[0] + (recruiting + 1 < ageing < spawned) - (spawned < ageing < recruiting)


def recruit_shares(structure: Structure, process: Block) -> tuple[dict[str, NumericField], NumericField]:
    """Each category's share of the recruits, and their sum, which an estimate can move from 1."""
    names, recruited = (
        structure.categories.listed(process, "categories"),
        structure.partition.recruited[process],
    )
    shares = dict(zip(names, structure.estimates.each(process, "proportions"), strict=True))
    shares = {name: shares[name] for name in recruited}
    if varyings_in(shares):
        process.refuse("`proportions` that vary by year are not supported.", "proportions")
    if not estimates_in(shares):
        return shares, sum(shares.values())
    if (
        len(structure.partition.sexes) == 2
        and len({structure.partition.classes[name].group for name in shares}) > 1
    ):
        process.refuse(
            "estimated `proportions` may be by sex or by other categories, but not both.", "proportions"
        )
    return shares, reduce(WeightedSum, shares.values())


def _recruitment(structure: Structure, process: Block, lag: int) -> Recruitment:
    estimates, partition = structure.estimates, structure.partition
    process.allow("b0_initialisation_phase", "b0_intialisation_phase")
    if process.flag("prior_standardised_ycs", False):
        process.refuse("priors on standardised year classes are not supported.", "prior_standardised_ycs")
    if process.integer("age", structure.ages[0]) != structure.ages[0]:
        process.refuse("recruits must enter at the model's youngest age.", "age")
    shares, total = recruit_shares(structure, process)
    options: Fields = {"lag": lag}
    if "b0" in process:
        _check_all_are_scaled(structure, process)
        by_weight = spawning_quantity(structure, process).type == "biomass"
        options["ssb0"] = product(estimates.scalar(process, "b0"), structure.unit if by_weight else 1.0)
    else:
        options["r0"] = product(estimates.scalar(process, "r0"), total)
    if len(partition.sexes) == 2:
        females = [share for name, share in shares.items() if partition.classes[name].sex == "female"]
        options["female_share"] = (
            min(sum(females) / total, 1.0)
            if isinstance(total, float)
            else PowerProduct(females[0], total, (1, -1))
            if females
            else 0.0
        )
    if process.type == "recruitment_constant":
        return MeanRecruitment(**options)
    curve = Ricker if process.type == "recruitment_ricker" else BevertonHolt
    return curve(
        estimates.scalar(process, "steepness"), deviations=_year_classes(structure, process, lag), **options
    )


def _check_all_are_scaled(structure: Structure, process: Block) -> None:
    """Casal2 scales only the listed categories to B0, so any others that hold fish would start all but empty."""
    listed = structure.categories.listed(process, "categories")
    for name, stock in structure.partition.stock_of.items():
        if stock is process and name not in listed and not _ends_the_year_empty(structure, name):
            process.refuse(
                f"Casal2 would start {name} almost empty, since it scales only the listed categories to b0. List it, "
                "with a proportion of 0.",
                "categories",
            )


def _ends_the_year_empty(structure: Structure, name: str) -> bool:
    for process in reversed([each for each in structure.cycle.order if each.type in TRANSITIONS]):
        moves = structure.transitions(process)
        if any(name in (source, target) for source, target, _ in moves):
            rates = [structure.fixed_values(rate) for source, _, rate in moves if source == name]
            return all(target != name for _, target, _ in moves) and any(np.all(rate == 1) for rate in rates)
    return False


def _year_classes(
    structure: Structure, process: Block, lag: int
) -> YearClasses | tuple[YearClasses, ...] | None:
    key, years, estimates = process.spelling(*MULTIPLIERS), structure.years, structure.estimates
    shift = lag if key == "ycs_values" else 0
    if structure.addresses.elements(process, key) != [str(year - shift) for year in years]:
        process.refuse(
            f"`{key}` needs one value for each year of {years[0] - shift}-{years[-1] - shift}.", key
        )
    listed = process.spelling("standardise_years", "standardise_ycs_years")
    standardised = process.integers(listed) if process.words(listed, []) else []
    standardise = tuple(year + (lag if "ycs" in listed else 0) for year in standardised)
    cells = structure.addresses.cells(process, key)
    simplex = [
        cell
        for cell in cells
        if cell in estimates.transformed and estimates.transformed[cell][1].type == "simplex"
    ]
    if (
        listed not in process
        and not simplex
        and (len(set(map(estimates.start, cells))) > 1 or estimates.free.keys() & set(cells))
    ):
        structure.findings.note(
            f"{process.place}: {process} has no `{listed}`, so no year is standardised, as up to Casal2 v23.07. The "
            "newest versions would standardise all of them; if you use one, list the years."
        )
    if simplex:
        return _with_simplex(structure, cells, simplex, standardise)
    if isinstance(values := estimates.vector(process, key), Expression):
        process.refuse(
            f"the estimated `{key}` must have one kind of prior and one `mcmc_fixed`, no transformation but a "
            "simplex, and no `same` but one to another stock's whole list.",
            key,
        )
    return YearClassStrengths(years[0], years[-1], values, standardise)


def _with_simplex(
    structure: Structure, cells: list[Cell], own: list[Cell], standardise: tuple[int, ...]
) -> YearClasses | tuple[YearClasses, ...]:
    estimates, years = structure.estimates, structure.years
    block, positions = estimates.transformed[own[0]][1], [cell.position for cell in own]
    logits = structure.addresses.cells(block, "simplex")
    free = [estimates.free.get(cell) for cell in logits]
    by = free[0] and free[0].by
    others = [cell for cell in cells if cell not in own]
    if (
        by is None
        or any(each is None or each.by is not by for each in free)
        or block.flag("sum_to_one", True)
        or structure.addresses.listed(block, "parameters") != cells[positions[0] : positions[-1] + 1]
        or standardise not in ((), tuple(years[at] for at in positions))
        or estimates_in([estimates.value(cell) for cell in others])
    ):
        block.refuse(
            "only one estimated simplex with sum_to_one false is supported, over successive years that are not "
            "otherwise standardised, and with the other multipliers fixed."
        )
    estimates.asked.update(own)
    restored = block.flag("prior_applies_to_restored_parameters", False)
    count = len(own) if restored else len(logits)
    given = max(len(by.numbers(key, [1.0])) for key in ("mu", "cv", "sigma"))
    terms = prior_terms(by, len(own) if given == len(own) else count)[:count]
    prior = make_prior(by, terms)
    start = [estimates.bounded_start(cell) for cell in logits]
    lower, upper = np.transpose([(each.lower, each.upper) for each in free if each])
    name, sampled = estimates.new_name(block, "simplex"), estimates.free[logits[0]].is_sampled
    estimate = Estimate(start, lower, upper, None if restored else prior, name=name, sampled=sampled)
    flat = dist.Uniform(0.0, float(len(own)))  # No multiplier can pass their sum.
    simplex = SimplexStrengths(
        years[positions[0]], years[positions[-1]], estimate, (prior or flat) if restored else None
    )
    structure.lines.append(partial(simplex_lines, structure.addresses, block, by, terms, simplex))
    by.finished = True
    fixed = np.array([1.0 if cell in own else estimates.value(cell) for cell in cells])
    return simplex if np.all(fixed == 1) else (simplex, YearClassStrengths(years[0], years[-1], fixed))


def lag_of(structure: Structure) -> int:
    """The years from spawning to recruitment, which the engine needs to be the same for all stocks."""
    stocks = structure.partition.stocks
    lags = {_lag(structure, process) for process in stocks if process.type != "recruitment_constant"} or {1}
    if len(lags) > 1:
        stocks[-1].refuse(
            "stocks that differ in the years from spawning to recruitment are not supported.", "ssb_offset"
        )
    return lags.pop()


def recruitment(structure: Structure) -> Fields:
    stocks, lag = structure.partition.stocks, lag_of(structure)
    curves = {
        stock_name(structure, process): structure.attempt(
            process, partial(_recruitment, structure, process, lag)
        )
        for process in stocks
    }
    return {"recruitment": curves.get("", curves)}

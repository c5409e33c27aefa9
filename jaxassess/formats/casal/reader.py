"""From CASAL's files to Casal2 blocks, with every command consumed, listed as having no effect, or refused."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from ...errors import Findings, InputError
from ..casal2.source import Source
from ..refusals import refusal
from . import compositions, growth, indices, life_history, mortality, movement, projections, recruitment, tags
from .cycle import Cycle, step_label
from .estimates import estimate, is_bayesian
from .files import companion, find_population_file
from .frame import Frame
from .ogives import Ogives
from .partition import Move, Partition
from .penalties import PENALTIES, penalty
from .restatement import Restatement, put
from .sampling import ageing_error, put_edges
from .start_values import apply_parameter_file, mark_estimated
from .syntax import Command, Commands, parse

# How CASAL searches, samples and prints, and what only size-based models use.
_NO_EFFECT = (
    *("max_iters", "max_evals", "max_iters_intermediate", "max_evals_intermediate", "grad_tol"),
    *("mcmc", "profile", "trivariate_normal_test", "k", "ko", "kp", "n_equilibrium"),
)
# These matter only if the model calls on them.
_ON_DEMAND = (
    *("size_based", "min_age", "max_age", "plus_group", "sex_partition", "mature_partition", "n_quant"),
    *("n_areas", "area_names", "n_stocks", "stock_names", "n_tags", "tag_names", "n_growthpaths"),
    *("exclusions_char1", "exclusions_val1", "exclusions_char2", "exclusions_val2", "weightless_model"),
    *("initial", "current", "final", "annual_cycle", "y_enter", "standardise_ycs", "use_mean_ycs"),
    *("randomisation_method", "first_random_year", "rinitial_is_deviate", "initialization", "recruitment"),
    *("maturation", "maturity_props", "migration", "natural_mortality", "fishery"),
    *("selectivity_names", "selectivity", "size_at_age", "size_weight", "size_at_age_type"),
    *("size_at_age_dist", "size_at_age_years", "size_at_age_step", "size_at_age_miss"),
    *("tag", "tag_shedding_rate", "tag_loss_props", "tag_growth_loss", "fish_tagged_penalty"),
    *("estimator", "q_method", "q", "ageing_error"),
)
_TRANSLATED = (
    *("b0_total", "log_b0_total", "b0_prop_stock1", "r0_total", "log_r0_total", "r0_prop_stock1"),
    *("abundance", "relative_abundance", "proportions_at", "catch_at", "tag_recapture", "age_size"),
    *("proportions_mature", "proportions_migrating", "estimate", "catch_limit_penalty", *PENALTIES),
)
_SWITCHES = {
    "use_mean_ycs": "the Francis parameterisation is not supported. Use @standardise_YCS with B0.",
    "weightless_model": "a model without weights is not supported. Give @size_weight, and catches in tonnes.",
}


def read_casal(path: Path, parameters: Path | None = None) -> Source:
    """A CASAL model in Casal2's terms. `parameters` is a file of start values, as CASAL's -i takes."""
    population = find_population_file(path)
    if population is None:
        raise InputError(f"{path}: this is not a CASAL model. Name its population.csl, or its folder.")
    findings = Findings()
    inputs = (population, companion(population, "estimation"))
    commands = Commands([each for file in inputs if file for each in parse(file, findings)], population.name)
    output = companion(population, "output")
    restated = Restatement(commands, findings)
    msy = projections.asks_for_msy(restated, parse(output, findings) if output else [])
    if commands.is_on("size_based"):
        commands.setting("size_based").refuse("size-based models are not supported, only age-based ones.")
    if parameters is not None:
        with restated.attempt():
            apply_parameter_file(restated, parameters)
    for command in commands.each("estimate"):
        with restated.attempt():
            mark_estimated(restated, command)
    geometric = False
    with restated.attempt():
        geometric = _check_options(restated)
    with restated.attempt():
        _restate(restated)
    _account_for_the_rest(restated)
    if not restated.complete:
        findings.raise_problems()
    return Source(population, restated.blocks, "CASAL", findings.notes, findings.problems, geometric, msy)


def _check_options(restated: Restatement) -> bool:
    """Refuse the options that have no equal, and say whether numbers within mortality are geometric."""
    commands = restated.commands
    for kind, why in _SWITCHES.items():
        with restated.attempt():
            if commands.is_on(kind):
                commands.setting(kind).refuse(why)
    with restated.attempt():
        if commands.setting("n_growthpaths").integer("n_growthpaths", 1) > 1:
            commands.setting("n_growthpaths").refuse("growth paths are not supported. Use one, with a cv.")
    commands.setting("selectivity_names").allow("selectivity_names")
    annual = commands.required("annual_cycle")
    if annual.flag("baranov", False):
        annual.refuse("the Baranov equation is not supported by the import. Use `baranov False`.", "baranov")
    methods = ("weighted_sum", "weighted_product")
    return annual.choice("midmortality_partition", methods, "weighted_sum") == "weighted_product"


def _restate(restated: Restatement) -> None:
    cycle = Cycle(restated)
    frame = Frame(restated, cycle, Partition(restated), Ogives(restated, cycle.ages))
    moves = movement.maturations(frame) + movement.migrations(frame)
    released = _populate(frame, moves)
    fleets = mortality.fisheries(frame)
    deaths = mortality.mortality_process(frame, fleets)
    for work in (frame.partition.check_exclusions, partial(mortality.natural_mortality, frame, deaths)):
        with restated.attempt():
            work()
    mortality.fishing(frame, deaths, fleets)
    _population(frame, moves, released)
    for fishery in fleets.values():
        with restated.attempt():
            projections.future_catches(frame, fishery.command)
    for check in (ageing_error, is_bayesian):
        with restated.attempt():
            check(frame)
    # Estimates and penalties come last, as they point at what the others wrote.
    readers: dict[str, Callable[[Frame, Command], None]] = {
        "abundance": indices.index,
        "relative_abundance": indices.index,
        "proportions_at": compositions.proportions_at,
        "catch_at": partial(compositions.catch_at, fleets=fleets, mortality=deaths),
        "proportions_mature": life_history.proportions_mature,
        "proportions_migrating": partial(life_history.proportions_migrating, moves=moves),
        "age_size": life_history.age_size,
        "tag_recapture": tags.recapture,
        "estimate": estimate,
        **dict.fromkeys(PENALTIES, penalty),
    }
    for kind, read in readers.items():
        for command in restated.commands.each(kind):
            with restated.attempt(command):
                read(frame, command)
    frame.ogives.list_unused(frame.partition.cells)


def _populate(frame: Frame, moves: list[Move]) -> list[Command]:
    """Fill the partition, and return the releases that put tagged fish into it."""
    partition, released = frame.partition, []
    partition.populate(recruitment.nurseries(frame), moves)
    entries = list(partition.cells)
    for command in tags.releases(frame):
        with frame.restated.attempt():
            entries += tags.tagged_cells(frame, command)
            released.append(command)
    partition.populate(entries, moves)
    return released


def _population(frame: Frame, moves: list[Move], released: list[Command]) -> None:
    restated, cycle, partition, _ = frame
    for work in (movement.ageing, recruitment.spawning, tags.shedding):
        with restated.attempt():
            work(frame)
    for move in moves:
        with restated.attempt(move.command):
            movement.transition(frame, move)
    with restated.attempt():
        for stock in partition.stocks:
            command = partition.for_stock("recruitment", stock)
            recruitment.recruitment(frame, stock)
            with restated.attempt(command):
                projections.future_recruitment(frame, command)
        recruitment.unfished_sizes(frame)
    model = restated.add(
        "model",
        "",
        cycle.command,
        min_age=cycle.ages[0],
        max_age=cycle.ages[-1],
        age_plus=restated.commands.is_on("plus_group", default=True),
        start_year=cycle.years[0],
        final_year=cycle.years[-1],
        projection_final_year=cycle.final_year,
        time_steps=[step_label(step) for step in cycle.steps],
        base_weight_units="tonnes",
    )
    with restated.attempt():
        if edges := tags.release_edges(released):
            put_edges(model, cycle.command, edges, "length_plus")
        for command in released:
            with restated.attempt(command):
                tags.release(frame, command, edges)
    for step in cycle.steps:
        restated.add("time_step", step_label(step), cycle.command, processes=cycle.processes(step))
    with restated.attempt():
        put(model, cycle.command, initialisation_phases=recruitment.initial_state(frame))
    with restated.attempt():
        names, sizes = partition.names(partition.cells), growth.age_lengths(frame)
        restated.add("categories", "", cycle.command, format=partition.format, names=names, age_lengths=sizes)


def _account_for_the_rest(restated: Restatement) -> None:
    """Refuse what was not read, and list what has no effect."""
    commands, findings = restated.commands, restated.findings
    for command in commands.all:
        if command.kind not in (*_NO_EFFECT, *_ON_DEMAND, *_TRANSLATED):
            findings.error(
                refusal(
                    command.place,
                    command,
                    "this command is not supported. Remove it only if it has no effect.",
                )
            )
        elif command in commands.used:
            # After a refusal, a subcommand may be unread only because its reader stopped early.
            if restated.complete or command.finished:
                findings.problems += command.unread()
        elif command.kind == "tag_growth_loss":
            restated.assume(command, "no released tag has this name, so it slows no growth. Check its label.")
        elif command.kind not in _TRANSLATED:
            restated.without_effect.append(str(command))
        elif restated.complete:
            findings.error(
                refusal(command.place, command, "the size of each stock is given twice. Delete one.")
            )
    if restated.without_effect:
        listed = ", ".join(dict.fromkeys(restated.without_effect))
        findings.note(f"CASAL settings that are unused or have no effect on the fit: {listed}.")

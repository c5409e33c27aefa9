"""Observations of life history: the proportions that are mature or that migrate, and sizes of aged fish."""

from ..casal2.syntax import Block
from .compositions import age_classes, put_classes, sexes_of
from .cycle import step_label
from .frame import Frame
from .partition import Cell, Move
from .restatement import put, row
from .sampling import errors_in, misread, observation, process_error, seen_at, surveyed_years
from .syntax import Command

# What was fixed when the fish were chosen: Casal2's name for it, and whether their sex was too.
_SAMPLES = {
    "random": ("random", False),
    "random_at_sex": ("random", True),
    "random_at_size": ("length", False),
    "random_at_sex_and_size": ("length", True),
    "random_at_age": ("age", False),
    "random_at_sex_and_age": ("age", True),
}


def _shares_at_age(frame: Frame, command: Command, block: Block, groups: int, likelihood: str) -> None:
    if command.flag("at_size", False):
        command.refuse("`at_size` is not supported here. Give the proportions by age.", "at_size")
    classes, years = age_classes(frame, command), surveyed_years(frame, command)
    count, error = classes.size * groups, "n" if likelihood == "binomial" else "cv"
    put(block, command, years=years, likelihood=command.choice("dist", (likelihood,)))
    put_classes(frame, command, block, classes)
    if likelihood == "binomial":
        put(block, command, delta=command.number("r", 0.0) or 1e-11)
    process_error(frame, command, error, block, "process_errors")
    places = {year: command.place_of(str(year)) for year in years}
    block.tables = {
        "obs": [row(places[year], year, command.sized(str(year), count)) for year in years],
        "error_values": [row(places[year], year, errors_in(command, error, year, count)) for year in years],
    }


def proportions_mature(frame: Frame, command: Command) -> None:
    partition = frame.partition
    if not partition.values["maturity"]:
        command.refuse("this is supported only with @mature_partition True.")
    sexes = sexes_of(frame, command)
    if command.flag("females_only", False):
        sexes = [partition.sex_of(command, "female", "females_only")]
    area = partition.area_of(command)
    mature, immature = (
        [partition.joined(partition.occupied(Cell("", area, sex, stage), command)) for sex in sexes]
        for stage in ("mature", "immature")
    )
    block = observation(
        frame,
        command,
        type="proportions_mature_by_age",
        categories=mature,
        total_categories=immature,
        **seen_at(frame, command),
    )
    _shares_at_age(frame, command, block, len(sexes), "binomial")


def proportions_migrating(frame: Frame, command: Command, moves: list[Move]) -> None:
    restated, _, partition, _ = frame
    migration = restated.commands.named("migration", command.text("migration"), command, "migration")
    move = next((move for move in moves if move.command is migration), None)
    if move is None:
        command.refuse("its migration is not among the `migration_names` of @annual_cycle.", "migration")
    if migration not in restated.processes:
        return  # The migration itself was refused.
    if (
        partition.chosen("area", command) not in ("", move.source.area)
        or command.integer("step", move.step) != move.step
    ):
        command.refuse("its `area` and `step` must be those from which the migration leaves. Delete them.")
    sex = partition.sex_of(command, command.text("sex", "both"), "sex")
    block = observation(
        frame,
        command,
        type="process_proportions_migrating",
        process=restated.processes[migration].label,
        time_step=step_label(move.step),
        categories=partition.joined(partition.occupied(Cell(area=move.source.area, sex=sex), command)),
    )
    _shares_at_age(frame, command, block, 1, "lognormal")


def age_size(frame: Frame, command: Command) -> None:
    """One observation for each sex that was sampled."""
    _, cycle, partition, ogives = frame
    sample, by_sex = _SAMPLES[command.choice("sample", tuple(_SAMPLES))]
    ages: list[int] = command.integers("ages")
    sizes, sexes = command.sized("sizes", len(ages)), [""] * len(ages)
    if partition.values["sex"]:
        sexes = [
            partition.sex_of(command, f"{code:g}", "sexes") for code in command.sized("sexes", len(ages))
        ]
    frame.restated.ignore(command, "sexes")
    where = Cell(partition.chosen("stock", command), partition.area_of(command))
    model = next(block for block in frame.restated.blocks if block.kind == "model")
    if "length_bins" not in model:
        # The engine wants some size classes, though these fish are fitted at their own sizes.
        put(model, command, length_bins=[0, 2 * max(sizes)], length_plus=False)
    for sex in dict.fromkeys(sexes):
        own = partition.occupied(where._replace(sex=sex), command)
        cells = own if by_sex else partition.occupied(where, command)
        block = observation(
            frame,
            command,
            f"_{sex}" if len(set(sexes)) > 1 else "",
            type="age_length",
            likelihood="bernoulli",
            year=command.within("year", cycle.years[0], cycle.years[-1]),
            sample_type=sample,
            categories=partition.joined(cells),
            selectivities=ogives.selectivities(command, "ogive", cells),
            ages=[age for age, each in zip(ages, sexes, strict=True) if each == sex],
            lengths=[size for size, each in zip(sizes, sexes, strict=True) if each == sex],
            **seen_at(frame, command),
            **misread(frame, command),
        )
        if own != cells:
            put(block, command, numerator_categories=partition.joined(own))

"""Ageing, maturation and migration."""

from .cycle import Stage
from .frame import Frame
from .partition import Cell, Move
from .restatement import put


def maturations(frame: Frame) -> list[Move]:
    restated, cycle, partition, _ = frame
    if not partition.values["maturity"]:
        restated.ignore(cycle.command, "n_maturations", "maturation_times")
        return []
    episodes = restated.commands.each("maturation")
    if not episodes or cycle.command.integer("n_maturations", len(episodes)) != len(episodes):
        cycle.command.refuse(
            "@mature_partition needs a @maturation for each of `n_maturations`.", "n_maturations"
        )
    return [
        Move(
            command,
            "Maturation",
            step,
            Cell(partition.chosen("stock", command), partition.chosen("area", command), maturity="immature"),
            Cell(maturity="mature"),
        )
        for command, step in zip(episodes, cycle.times("maturation_times", len(episodes)), strict=True)
    ]


def migrations(frame: Frame) -> list[Move]:
    restated, cycle, partition, _ = frame
    annual = cycle.command
    count = annual.within(
        "n_migrations", 0, 1000, default=len(annual.entries.get("migration_names", ([],))[0])
    )
    if not count or not partition.values["area"]:
        restated.ignore(annual, "migration_names", "migration_times", "migrate_from", "migrate_to")
        return []
    labels: list[str] = annual.words("migration_names")
    if not len(labels) == len(set(labels)) == count:
        annual.refuse(f"`migration_names` needs {count} different names.", "migration_names")
    origins, destinations = (partition.areas_of(annual, key, count) for key in ("migrate_from", "migrate_to"))
    moves = []
    for label, step, origin, destination in zip(
        labels, cycle.times("migration_times", count), origins, destinations, strict=True
    ):
        command = restated.commands.named("migration", label, annual, "migration_names")
        migrators = command.choice("migrators", ("all", "immature", "mature"), "all")
        if migrators != "all" and not partition.values["maturity"]:
            command.refuse(f"`migrators {migrators}` needs @mature_partition True.", "migrators")
        source = Cell(
            partition.chosen("stock", command), origin, maturity="" if migrators == "all" else migrators
        )
        moves.append(Move(command, label, step, source, Cell(area=destination)))
    return moves


def transition(frame: Frame, move: Move) -> None:
    restated, cycle, partition, ogives = frame
    command, cells = move.command, partition.occupied(move.source, move.command)
    if command.kind == "migration" and "prop" in command:
        share = restated.add("selectivity", move.label, command, type="constant")
        restated.carry(command, "prop", share, "c")
        rates = [share.label] * len(cells)
    else:
        rates = ogives.for_cells(command, cells, move.label, "rates_")
    process = restated.add(
        "process", move.label, command, type="transition_category", proportions=1, selectivities=rates
    )
    targets = [cell.changed(move.change) for cell in cells]
    put(process, command, **{"from": partition.names(cells), "to": partition.names(targets)})
    cycle.schedule(process, move.step, Stage.MIGRATION if command.kind == "migration" else Stage.MATURATION)
    restated.processes[command] = process


def ageing(frame: Frame) -> None:
    restated, cycle, partition, _ = frame
    everyone = partition.names(partition.cells)
    process = restated.add("process", "Ageing", cycle.command, type="ageing", categories=everyone)
    cycle.schedule(process, cycle.step(cycle.command, "aging_time"), Stage.AGEING)

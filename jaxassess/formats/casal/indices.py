"""Relative and absolute abundance, and catchability."""

from ..casal2.syntax import Block
from .frame import Frame
from .partition import Cell
from .restatement import row
from .sampling import errors_in, observation, process_error, seen_at, surveyed_years
from .syntax import Command


def catchability_block(frame: Frame, label: str) -> Block | None:
    return next(
        (each for each in frame.restated.blocks if (each.kind, each.label) == ("catchability", label)), None
    )


def is_nuisance(frame: Frame) -> bool:
    setting = frame.restated.commands.setting("q_method")
    return setting.choice("q_method", ("nuisance", "free"), "nuisance") == "nuisance"


def _catchability(frame: Frame, index: Command) -> str:
    restated = frame.restated
    if index.kind == "abundance":
        return restated.add("catchability", f"{index.label}.absolute", index, type="free", q=1).label
    label = index.text("q")
    if catchability_block(frame, label):
        return label
    if is_nuisance(frame):
        # Its @estimate, if it has one, narrows these bounds.
        return restated.add(
            "catchability", label, index, type="nuisance", lower_bound=1e-30, upper_bound=1e30
        ).label
    command = restated.commands.named("q", label, index, "q")
    block = restated.add("catchability", label, command, type="free")
    restated.carry(command, "q", block, "q")
    restated.ignore(command, "b")  # It acts only with `curvature`, which is refused.
    return block.label


def _counted(frame: Frame, command: Command) -> dict[Cell, str]:
    """The cells that an index counts, each with its selectivity."""
    _, _, partition, ogives = frame
    everywhere = command.flag("all_areas", False) and bool(partition.values["area"])
    where = Cell(partition.chosen("stock", command), "" if everywhere else partition.area_of(command))
    mature_only = command.flag("mature_only", False)
    if not mature_only or partition.values["maturity"]:
        cells = partition.occupied(where._replace(maturity="mature" * mature_only), command)
        return dict(zip(cells, ogives.selectivities(command, "ogive", cells), strict=True))
    if "ogive" in command:
        command.refuse(
            "`mature_only` with an `ogive` needs @mature_partition True. Give their product as the ogive."
        )
    return {
        cell: ogives.for_cells(partition.for_stock("maturity_props", cell.stock), [cell], "maturity")[0]
        for cell in partition.occupied(where, command)
    }


def index(frame: Frame, command: Command) -> None:
    if command.flag("curvature", False):
        command.refuse(
            "`curvature` is not supported: an index must be proportional to abundance.", "curvature"
        )
    command.words("biomass")
    years, counted = surveyed_years(frame, command), _counted(frame, command)
    block = observation(
        frame,
        command,
        type="biomass" if command.flag("biomass", True) else "abundance",
        likelihood=command.choice("dist", ("lognormal", "normal")),
        years=years,
        categories=frame.partition.joined(counted),
        selectivities=list(counted.values()),
        catchability=_catchability(frame, command),
        **seen_at(frame, command),
    )
    block.tables["obs"] = [
        row(command.place_of(str(year)), year, command.number(str(year)), errors_in(command, "cv", year, 1))
        for year in years
    ]
    process_error(frame, command, "cv", block, "process_error")

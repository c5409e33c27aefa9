"""Size at age and weight at size."""

from ..casal2.syntax import Block
from .cycle import step_label
from .frame import Frame
from .partition import Cell
from .restatement import put, row
from .syntax import Command

_CURVES = {
    "von_Bert": ("von_bertalanffy", ("linf", "k", "t0")),
    "Schnute": ("schnute", ("y1", "y2", "tau1", "tau2", "a", "b")),
    "data": ("data", ()),
}
# How years without sizes are filled: between the measured years, and beyond them.
_GAPS = {
    "mean": ("mean", "mean"),
    "interp.mean": ("interpolate", "mean"),
    "interp.extend": ("interpolate", "nearest_neighbour"),
}
# Fish that stop growing for a while follow the same curve with these ages later.
_AGES = ("t0", "tau1", "tau2")


def _key(command: Command, name: str, sex: str) -> str:
    """The subcommand for one sex, or else the one for both."""
    own = f"{name}_{sex}"
    if own in command and name in command:
        command.refuse(f"`{name}` and `{own}` cover the same fish. Delete one.", own)
    return own if own in command else name


def _length_weight(frame: Frame, stock: str, sex: str, label: str) -> str:
    command = frame.partition.for_stock("size_weight", stock)
    block = frame.restated.add("length_weight", label, command, type="basic", units="tonnes")
    for name in ("a", "b"):
        frame.restated.carry(command, _key(command, name, sex), block, name)
    command.choice("type", ("basic",), "basic")
    frame.restated.ignore(command, "verify_size_weight")
    return block.label


def _spread(frame: Frame, command: Command, sex: str, block: Block) -> None:
    restated = frame.restated
    law = restated.commands.setting("size_at_age_dist").choice(
        "size_at_age_dist", ("normal", "lognormal", "none"), "none"
    )
    constant, youngest, oldest = (_key(command, name, sex) for name in ("cv", "cv1", "cv2"))
    put(block, command, by_length=command.flag("by_length", False), distribution="none")
    if constant not in command and youngest not in command:
        return
    if law == "none":
        restated.assume(
            command, "its cv is not used, as there is no @size_at_age_dist: sizes have no spread."
        )
        command.allow(constant, youngest, oldest)
        return
    put(block, command, distribution=law)
    restated.carry(command, constant if constant in command else youngest, block, "cv_first")
    if constant not in command:
        restated.carry(command, oldest, block, "cv_last")


def _size_table(frame: Frame, command: Command, sex: str, block: Block) -> None:
    commands, cycle = frame.restated.commands, frame.cycle
    measured = (
        commands.required("size_at_age_step")
        if len(cycle.steps) > 1
        else commands.setting("size_at_age_step")
    )
    internal, external = _GAPS[
        commands.setting("size_at_age_miss").choice("size_at_age_miss", tuple(_GAPS), "mean")
    ]
    step = measured.within("size_at_age_step", 1, len(cycle.steps), default=1)
    put(
        block,
        command,
        time_step_measurements_were_made=step_label(step),
        external_gaps=external,
        internal_gaps=internal,
    )
    block.tables["data"] = [row(command.place, "year", cycle.ages)]
    for year in commands.required("size_at_age_years").integers("size_at_age_years"):
        key = command.spelling(f"{sex or 'all'}_{year}", f"all_{year}")
        block.tables["data"].append(row(command.place_of(key), year, command.sized(key, len(cycle.ages))))


def _age_length(frame: Frame, cell: Cell, delay: float, label: str, length_weight: str) -> str:
    restated, cycle, partition, _ = frame
    command = partition.for_stock("size_at_age", cell.stock)
    curve = restated.commands.setting("size_at_age_type").choice(
        "size_at_age_type", tuple(_CURVES), "von_Bert"
    )
    kind, names = _CURVES[curve]
    steps = len(cycle.steps)
    grown = cycle.command.sized("growth_props", steps) if "growth_props" in cycle.command else [0.0] * steps
    block = restated.add(
        "age_length",
        label,
        command,
        type=kind,
        length_weight=length_weight,
        compatibility_option="casal",
        time_step_proportions=grown,
    )
    for name in names:
        key = _key(command, name, cell.sex)
        if not delay or name not in _AGES:
            restated.carry(command, key, block, name)
        elif (command, key) in restated.estimated:
            command.refuse(f"estimating `{key}` is not supported with @tag_growth_loss. Fix it.", key)
        else:
            put(block, command, **{name: command.number(key) + delay})
    if curve == "data":
        if delay:
            command.refuse("sizes from data are not supported with @tag_growth_loss. Use a growth curve.")
        _size_table(frame, command, cell.sex, block)
    _spread(frame, command, cell.sex, block)
    return block.label


def _delay(frame: Frame, tag: str) -> float:
    command = frame.restated.commands.optional("tag_growth_loss", tag) if tag else None
    return command.number("nogrowth_period") if command else 0.0


def age_lengths(frame: Frame) -> list[str]:
    """The label of each cell's growth."""
    partition = frame.partition
    weights: dict[tuple[str, str], str] = {}
    curves: dict[tuple[str, str, float], str] = {}
    labels = []
    for cell in partition.cells:
        # Stocks or sexes that CASAL does not tell apart share one block.
        sources = [partition.for_stock(kind, cell.stock) for kind in ("size_at_age", "size_weight")]
        stock = cell.stock if any(source.label for source in sources) else ""
        sex = cell.sex if any("male" in key for source in sources for key in source.entries) else ""
        delay, label = _delay(frame, cell.tag), "_".join(filter(None, ("size", stock, sex)))
        if (stock, sex) not in weights:
            weights[stock, sex] = _length_weight(frame, cell.stock, cell.sex, f"weight_at_{label}")
        if (stock, sex, delay) not in curves:
            label += "_tagged" if delay else ""
            curves[stock, sex, delay] = _age_length(frame, cell, delay, label, weights[stock, sex])
        labels.append(curves[stock, sex, delay])
    return labels

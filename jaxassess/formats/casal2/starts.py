"""@initialisation_phase."""

from .annual_cycle import EVENTS, INSTANTANEOUS, TAG_LOSS, TAGGING
from .components import Casal2Start
from .structure import Fields, Structure
from .syntax import Block
from .time_varying import is_same

_GIVEN = ("cinitial", "state_category_by_age")
_NEGLIGIBLE_CHANGE = 1e-6  # In a year. A phase that stops at this is as good as one that runs on.


def _check_same_cycle(structure: Structure, phase: Block) -> None:
    """Casal2 skips catches and tags in these phases, whether or not they are excluded."""
    if phase.words("insert_processes", []):
        phase.refuse(
            "inserted processes are not supported. Start the model earlier instead.", "insert_processes"
        )
    for label in phase.words("exclude_processes", []):
        process = structure.blocks.find("process", label, phase, "exclude_processes")
        only_fishes = process.type in INSTANTANEOUS and all(
            is_same(m, 0.0) for m in structure.estimates.each(process, "m")
        )
        if process in structure.cycle.order and not (
            process.type in (*EVENTS, *TAGGING, *TAG_LOSS) or only_fishes
        ):
            phase.refuse(f"a start without {process} is not supported.", "exclude_processes")
    phase.allow("casal_initialisation_switch", "casal_intialisation_switch", "plus_group")


def _years(phase: Block) -> int:
    if phase.number("lambda", 0.0) > _NEGLIGIBLE_CHANGE and "convergence_years" in phase:
        phase.refuse(
            "stopping early is not supported. Remove `lambda`, or give the years that Casal2 ran.", "lambda"
        )
    phase.allow("convergence_years", "lambda")
    return phase.integer("years")


def _numbers(structure: Structure, phase: Block) -> Fields:
    partition, categories, numbers = structure.partition, structure.categories, {}
    rows = structure.addresses.numbers_at_age(phase)
    groups = {row: categories.listed(phase, "categories", [row]) for row in rows}
    if sorted(map(sorted, groups.values())) != sorted(map(sorted, categories.groups(phase, "categories"))):
        phase.refuse("its table needs one row for each of `categories`, labelled alike.", "categories")
    for row, names in groups.items():
        if not (untagged := [name for name in names if name in partition.classes]) or (
            phase.type != "cinitial" and len(names) > 1
        ):
            phase.refuse(
                f"'{row}' must be fish that a recruitment feeds, and only a cinitial may join several."
            )
        partition.by_class(dict.fromkeys(untagged, 1.0), 0.0)  # An ogive's stages must be given together.
        numbers["+".join(dict.fromkeys(map(partition.label, untagged)))] = structure.estimates.vector(
            phase, row
        )
    return {"numbers": numbers, "rescale": phase.type == "cinitial"}


def starting_state(structure: Structure) -> Fields:
    model, options = structure.model, Fields()
    labels = model.words("initialisation_phases")
    phases = [
        structure.blocks.get("initialisation_phase", label, model, "initialisation_phases")
        for label in labels
    ]
    if not phases:
        model.refuse("it needs an initialisation phase.", "initialisation_phases")
    unfinished: list[Block] = []
    for at, phase in enumerate(phases):
        kind = phase.type or "iterative"
        if kind in _GIVEN and 0 < at == len(phases) - 1:
            options |= _numbers(structure, phase)
        elif kind == "iterative" and "years" in options:
            _check_same_cycle(structure, phase)
            options["years"] += _years(phase)
            unfinished += phases[at - 1 : at]
        elif kind in ("derived", "iterative") and "years" not in options:
            _check_same_cycle(structure, phase)
            years = _years(phase) if kind == "iterative" else None
            options |= {"years": years} if years is not None and at == 0 else {}  # An equilibrium stays one.
        else:
            phase.refuse(
                "the phases must be a derived one or iterative ones, which a cinitial or a state_category_by_age "
                "may follow.",
                "type",
            )
        phase.finished = True
    for process in structure.partition.stocks:
        key = process.spelling("b0_initialisation_phase", "b0_intialisation_phase")
        named = (
            structure.blocks.find("initialisation_phase", process.text(key), process, key)
            if key in process
            else None
        )
        if named and (named.type in _GIVEN or named in unfinished):
            process.refuse("B0 must be that of the equilibrium, or of the last iterative phase.", key)
    return {"initial": Casal2Start(**options)} if options else {}

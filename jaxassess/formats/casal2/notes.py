"""What the user is told of an import: what was assumed, which quirks were not copied, and what had no effect."""

from collections import Counter

from .annual_cycle import FISHING, TAGGING, TRANSITIONS
from .structure import Structure

NO_EFFECT = ("report", "minimiser", "mcmc", "assert", "profile", "simulate")


def _assumptions(structure: Structure) -> list[str]:
    model, partition, notes = structure.model, structure.partition, []
    if "age_plus" not in model:
        notes.append(
            f"{model.place}: {model} has no `age_plus`, so the oldest age is a plus group, as in recent versions of "
            "Casal2. In that of 2019 it was not; for that, add `age_plus false`."
        )
    for process in structure.cycle.processes(*TRANSITIONS):
        sources, targets = zip(*partition.pairs(process), strict=True)
        if len(set(sources)) < len(sources) or set(sources) & set(targets):
            notes.append(
                f"{process.place}: the moves of {process} are made all at once, as in recent versions of Casal2. That "
                "of 2019 made them in turn; for that, give each a process of its own."
            )
    if structure.unit != 1:
        notes.append(
            "Results and tables are in tonnes. An estimate of b0, with its bounds and prior, stays in "
            f"{model.text('base_weight_units')}."
        )
    return notes


def _quirks(structure: Structure) -> str:
    program, partition, cycle = structure.source.program, structure.partition, structure.cycle
    used, tagged = {block.type for block in structure.blocks.used}, bool(partition.twin)
    quirks = {
        "tagged fish keep their sex, where Casal2 v22.08-09 put them all in the first category": tagged
        and len(partition.classes) > 1
        and not structure.is_casal,
        (
            "tags are tracers, so fish that shed a tag stay in the stock, tagged fish count in every observation, "
            "and no cap limits their release"
        ): tagged,
        "fish that die of tagging leave the tagged pool only": any(
            each.number("initial_mortality", 0.0) for each in cycle.processes(*TAGGING)
        ),
        "length at age uses the exact normal distribution function": any("_length" in kind for kind in used),
        "logistic selectivities are not cut to exactly 0 or 1": any("logistic" in kind for kind in used),
        "observed proportions are rescaled to sum to 1, though not in source_objective": any(
            "proportions_at" in kind or "removals" in kind for kind in used
        ),
        "stages of maturity are an ogive": partition.as_ogive,
        "the equilibrium with transitions is exact": bool(partition.moves)
        and "derived" in used
        and not partition.as_ogive,
        "the cap is rounded off within 0.01% of u_max": bool(cycle.processes(*FISHING)),
        f"the objective keeps all its constants, and source_objective has it as {program} counts it": True,
    }
    return f"{program} import differs from {program} in that: {'; '.join(each for each in quirks if quirks[each])}."


def notes(structure: Structure) -> list[str]:
    blocks, program = structure.blocks, structure.source.program
    ignored = Counter(
        f"@{block.kind}" if block.kind in NO_EFFECT else str(block)
        for block in blocks.all
        if block not in blocks.used
    )
    listed = ", ".join(f"{kind} ({count})" if count > 1 else kind for kind, count in ignored.items())
    idle = sorted({f"{key} in @{block.kind}" for block in blocks.used for key in block.idle})
    said = [_quirks(structure), *_assumptions(structure)]
    if ignored:
        said.append(f"{program} blocks ignored, being unused or having no effect on the fit: {listed}.")
    if idle and not structure.is_casal:
        said.append(f"Subcommands that have no effect here: {', '.join(idle)}.")
    return said

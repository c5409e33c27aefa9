"""An @age_length of type data: mean lengths by year and age, measured in one time step."""

import numpy as np
from jaxtyping import Float

from ...errors import require
from ...parameters import NumericField, Varying
from .structure import Structure
from .syntax import Block, to_numbers

_NUDGE = 2.0**-30  # Years.


def told_apart(offsets: list[float]) -> list[float]:
    """The engine finds a length by age plus offset, so time steps whose lengths may differ need different offsets."""
    return [offset + _NUDGE * offsets[:at].count(offset) for at, offset in enumerate(offsets)]


def _rows(block: Block, ages: range) -> dict[int, Float[np.ndarray, " age"]]:
    rows = {}
    for at, (words, place) in enumerate(block.table("data")):
        if at == 0 and words[0].lower() == "year":
            require(
                len(words) == len(ages) + 1, f"{place}: {block}: the header needs each of the model's ages."
            )
            continue
        year, *lengths = to_numbers(words, place)
        require(
            len(lengths) == len(ages) and year not in rows and min(lengths) >= 0,
            f"{place}: {block}: a row needs a year of its own, and then a length for each of {len(ages)} ages.",
        )
        rows[int(year)] = np.array(lengths)
    if not rows:
        block.refuse("its table has no rows.")
    return rows


def _gap_method(block: Block, key: str, *others: str) -> str:
    if (method := block.text(key, "mean").lower()) not in ("mean", "nearest_neighbour", *others):
        block.refuse(f"`{key}` cannot be '{method}'.", key)
    return method


def _every_year(block: Block, rows: dict[int, np.ndarray], years: range) -> Float[np.ndarray, "year age"]:
    listed = np.array(sorted(rows))
    table = np.stack([rows[year] for year in listed])
    external, internal = (
        _gap_method(block, "external_gaps"),
        _gap_method(block, "internal_gaps", "interpolate"),
    )

    def row(year: int) -> np.ndarray:
        method = internal if listed[0] < year < listed[-1] else external
        if year in rows or method == "nearest_neighbour":
            return table[abs(listed - year).argmin()]
        if method == "interpolate":
            return np.array([np.interp(year, listed, column) for column in table.T])
        return table.mean(0)

    return np.stack([row(year) for year in years])


def _along_cohorts(
    table: Float[np.ndarray, "year age"],
    means: Float[np.ndarray, " age"],
    earlier: bool,
    younger: bool,
    gone: float,
) -> tuple[Float[np.ndarray, " age"], Float[np.ndarray, "year age"]]:
    """Lengths in another time step, for the starting state and by year: linear between a cohort's two measurements.

    The last of those was made in the year before if the step is `earlier`, and at the age below if the fish were then
    `younger`. The share `gone` of the growth to the next has been made. At the table's edges the line through the
    nearest two is extended, and a cohort that lacks two takes the starting state's length.
    """
    years, ages = table.shape
    age = np.arange(ages) - younger
    inside = np.clip(age, 0, ages - 2)
    at_start = means[inside] + (gone + age - inside) * np.diff(means)[inside]
    year = np.arange(years)[:, None] - earlier
    shift = np.where((age > ages - 2) | (year > years - 2), -1, 0)
    shift = shift + ((age + shift < 0) | (year + shift < 0))
    year, age = year + shift, age + shift
    is_known = (age >= 0) & (age <= ages - 2) & (year >= 0) & (year <= years - 2)
    before, after = (
        table[np.clip(year + later, 0, years - 1), np.clip(age + later, 0, ages - 1)] for later in (0, 1)
    )
    return at_start, np.where(is_known, before + (gone - shift) * (after - before), at_start)


def lengths_from_table(
    block: Block, structure: Structure, offsets: list[float]
) -> tuple[tuple[float, ...], NumericField]:
    """The ages of a `MeanLengths`, with a point for each time step of each age, and its lengths by year.

    The starting state has the mean of the rows, and so has the future unless the gaps take the nearest row.
    The first future year is like the rest, though Casal2 grows its early steps on from the last measurement.
    """
    cycle, years, rows = structure.cycle, structure.years, _rows(block, structure.ages)
    key = "time_step_measurements_were_made"
    only = cycle.time_steps[0] if len(cycle.time_steps) == 1 else ""
    measured = cycle.time_steps.index(cycle.time_step(block, block.text(key, only) or block.text(key)))
    ageing = next(
        (cycle.time_steps.index(step.time_step) for step in cycle.steps if step.of("ageing")), measured
    )
    table, means = _every_year(block, rows, years), np.mean(list(rows.values()), 0)
    if max(offsets) - min(offsets) >= 1:
        block.refuse(
            "with a table, time_step_proportions must differ by less than 1.", "time_step_proportions"
        )
    if measured and _gap_method(block, "external_gaps") == "mean":
        structure.findings.note(
            f"{block.place}: every projected year has the mean lengths of {block}. In {structure.source.program} the "
            "early time steps of the first grow on from the last year's."
        )
    by_step = []
    for step, offset in enumerate(offsets):
        # Going round the year from the measurement, the fish are a year older from the step of ageing on.
        younger = 0 < (ageing - measured) % len(offsets) <= (step - measured) % len(offsets)
        gone = offset - offsets[measured] + younger
        at_start, by_year = (
            (means, table)
            if step == measured
            else _along_cohorts(table, means, step < measured, younger, gone)
        )
        future = at_start if _gap_method(block, "external_gaps") == "mean" else by_year[-1]
        by_step.append(np.vstack([at_start, by_year, future]))
    ages = np.add.outer(told_apart(offsets), structure.ages).ravel()
    order = np.argsort(ages)
    lengths = np.maximum(np.hstack(by_step)[:, order], 1e-3)
    changes = {
        str(year): row
        for at, (year, row) in enumerate(zip(range(years[0] - 1, years[-1] + 2), lengths, strict=True))
        if not at or not np.allclose(row, lengths[at - 1], 1e-12, 0)
    }
    return tuple(ages[order].tolist()), lengths[0] if len(changes) == 1 else Varying(
        changes, future="process"
    )

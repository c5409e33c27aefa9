"""Which fleet, in which of its areas and steps, each row of a table is from."""

import numpy as np

from ..dynamics import Layout
from ..errors import Findings
from ..tables import Records, group_rows

_OTHER_KEYS = ("year", "sex", "age", "length_cm", "weight_kg")


def _labels(table: Records, column: str) -> np.ndarray:
    return np.char.lower(table[column]) if column in table.columns else np.full(len(table), "")


def fleets_named(
    table: Records, column: str, layout: Layout, findings: Findings, default: str | None
) -> np.ndarray:
    """Shape (row, fleet): those of the layout's fleets that a row's label stands for. A blank is `default`."""
    names = list(dict.fromkeys((*layout.owners, *layout.fleets)))
    blank = layout.name_among(default, names) if default else 0 if len(set(layout.owners)) == 1 else -1
    named = (
        table.positions(column, names, findings, blank)
        if column in table.columns
        else np.full(len(table), blank)
    )
    stands_for = [[name in pair for pair in zip(layout.owners, layout.fleets, strict=True)] for name in names]
    return np.array([*stands_for, [False] * len(layout.fleets)])[named]


def fleet_of_rows(
    table: Records, column: str, layout: Layout, findings: Findings, default: str | None
) -> np.ndarray:
    """Each row's position among the layout's fleets. Its area and step are read if its fleet has several."""
    possible = fleets_named(table, column, layout, findings, default)
    if not possible.any(1).all():
        findings.error(
            f"{table.place(np.argmin(possible.any(1)))}: names no fleet. Fill in the {column} column."
        )
    steps = [step.name for step in layout.cycle]
    for name, labels, own in (
        ("area", layout.areas, layout.fleet_areas),
        ("step", steps, layout.fleet_steps),
    ):
        if not own:  # A production model has no places.
            if (_labels(table, name) != "").any():
                findings.note(f"{table.source}: its {name} column is not used.")
            continue
        given, places = _labels(table, name), np.char.lower(np.array(labels)[list(own)])
        several = (possible & (places != places[possible.argmax(1), None])).any(1)
        matching = possible & (places == given[:, None])
        table.reject(
            findings,
            several & ~matching.any(1),
            lambda row, name=name, places=places, possible=possible: (  # type: ignore[misc]
                f"{layout.owners[possible[row].argmax()]} fishes in several places, so the row needs its {name}: "
                f"one of {', '.join(dict.fromkeys(places[possible[row]]))}. Fill in or correct the {name} column."
            ),
        )
        if (unused := ~several & (given != "") & ~matching.any(1)).any():
            findings.note(
                f"{table.place(unused.argmax())}: its {name} is not used, since the fleet has only one. If it "
                f"fishes in several, list them in its `{name}`."
            )
        possible = np.where((several & matching.any(1))[:, None], matching, possible)
    fleets = possible.argmax(1)
    _reject_repeats(table, fleets, findings)
    return fleets


def _reject_repeats(table: Records, fleets: np.ndarray, findings: Findings) -> None:
    """Rows that differ only in how they say their place, or in a place that is not used, are one row twice."""
    if not len(table) or not {"count", "catch_t", "value"} & set(table.columns):
        return
    keys = [np.nan_to_num(table[name]) for name in _OTHER_KEYS if name in table.columns]
    first, group = group_rows(fleets, *keys)
    places = np.char.add(np.char.add(_labels(table, "area"), ":"), _labels(table, "step"))
    table.reject(
        findings,
        places != places[first[group]],
        lambda row: (
            f"repeats row {table.rows[first[group[row]]]} but for its area or step, of which the fleet has one. "
            "List them in the fleet's `area` or `step`, choose rows with `where`, or sum over them."
        ),
    )

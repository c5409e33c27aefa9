"""From simulated arrays back to a table like the user's."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..tables import Records
from ..tables.groups import UPPER


def rebuild(table: Records, columns: Mapping[str, Array], keep: Array) -> Records:
    """A table like `table` from columns that broadcast against the mask `keep`; others are left blank."""
    blank = {name: "" if values.dtype.kind == "U" else np.nan for name, values in table.columns.items()}
    filled = {
        name: np.broadcast_to(columns.get(name, blank[name]), keep.shape)[keep] for name in table.columns
    }
    for lower, upper in UPPER.items():
        if upper in filled:  # The groups stay, and one that was open below has the label of the first bin.
            ends = dict(zip(table[lower][table.has(upper)], table[upper][table.has(upper)], strict=True))
            first = filled[lower].astype(float).min(initial=np.inf)
            ends = {max(start, first) if end > first else start: end for start, end in ends.items()}
            filled[upper] = np.array([ends.get(start, np.nan) for start in filled[lower]])
    return Records(filled, f"simulated {table.source.removeprefix('simulated ')}")

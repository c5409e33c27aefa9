"""A formula's offset: the log of effort, which enters the predictor with a coefficient of 1."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...errors import Findings, require
from ...tables import Records
from .formulas import Formula

_LARGEST = 50.0  # The log of any effort, in any units, is far smaller.
_NATURAL_LOG = re.compile(r"(?<![a-z])(log(?!10|2)|ln)(?![a-z])", re.IGNORECASE)


def offset_of(formula: Formula, frame: pd.DataFrame, table: Records) -> Float[np.ndarray, " record"]:
    """The sum of the formula's offsets in each row of `frame`, which holds the columns of `table`."""
    findings, total = Findings(), np.zeros(len(frame))
    for name in formula.offset_columns:
        require(
            pd.api.types.is_numeric_dtype(frame[name]),
            f"{table.source}: {name} is in an offset, so it must hold numbers and not be a category. "
            "Correct the column, or take it out of `factors` and `density`.",
        )
    for expression in formula.offsets:
        with np.errstate(all="ignore"):
            values = np.asarray(frame.eval(expression, engine="python"), dtype=float) + np.zeros(len(frame))
        table.reject(
            findings,
            ~np.isfinite(values),
            f"offset({expression}) is not finite. Effort must be above zero: correct the row or delete it.",
        )
        table.reject(
            findings,
            np.isfinite(values) & (abs(values) > _LARGEST),
            f"offset({expression}) is too large to be a logarithm. Write it as in offset(log(hooks)).",
        )
        total += values
    findings.raise_problems()
    return total


def note_offset_slips(formula: Formula, is_delta: bool, findings: Findings) -> None:
    for expression in formula.offsets:
        if not _NATURAL_LOG.search(expression):
            findings.note(
                f"offset({expression}) is taken to be the natural log of effort. If it is effort itself, write it "
                "as in offset(log(hooks))."
            )
    if is_delta and not set(formula.offset_columns) <= set(formula.term_columns):
        findings.note(
            "In a delta family the offset scales the positive catches alone. If more effort also makes a catch more "
            f"likely, a trend in effort biases the index: add {formula.offsets[0]} as a term too, or use the tweedie."
        )

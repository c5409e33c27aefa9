"""What becomes of R's NA when reticulate converts a value itself, and not `from_r`."""

import pandas as pd

from .._host import is_inside_r
from ..errors import require

INTEGER_NA = -(2**31)
KEEPS_MISSING = "keeps_missing"  # Among the `attrs` of a DataFrame that `from_r` made.
LABELS = "jaxassess_labels"  # In `attrs`: the factors and the text, which R's own models take as categories.


def refuse_hidden_missing(frame: pd.DataFrame, name: str) -> None:
    """reticulate turns NA into True in a logical column, and its older versions into "NA" among text."""
    if not is_inside_r() or frame.attrs.get(KEEPS_MISSING):
        return
    for heading, column in frame.items():
        hidden = (
            "True" if column.dtype == bool and column.any() else "'NA'" if column.isin(["NA"]).any() else ""
        )
        require(
            not hidden,
            f"{name}: column '{heading}' holds {hidden}, which is also what reticulate makes of R's NA. Pass the data "
            'frame straight to a function of import("jaxassess"), without `convert` or `delay_load`; or give the '
            "column as numbers, or the table as a file.",
        )

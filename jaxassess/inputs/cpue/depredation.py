"""Fish that whales take unseen, by model differencing (Winter and Pompert 2016, as in Skeljo 2025)."""

import warnings
from dataclasses import replace

import pandas as pd

from ...errors import require
from ...inference import fit
from ...tables import Records, Table, read_and_warn, with_numbers
from .model import HAULS, CPUEModel, level_names
from .results import predict


def _warn_of_unseen_levels(model: CPUEModel, lines: Records) -> None:
    own = model._design()
    frame = model._columns().frame(lines, own.formula.columns)
    for (name, levels), group in zip(own.levels.items(), own.formula.groups, strict=True):
        names = level_names(frame, group)
        if (unseen := ~names.isin(levels).to_numpy()).any():
            warnings.warn(
                f"{lines.place(unseen.argmax())}: no observed line has this {name}, so its effect is taken as zero. "
                f"That holds for {unseen.sum():,} of {len(lines):,} lines. Check that both tables spell {name} alike.",
                stacklevel=3,
            )


def depredation(
    model: CPUEModel, commercial: Table | None = None, *, flag: str = "depredated"
) -> pd.DataFrame:
    """Each year's catch, the fish `lost`, and `depredation`, their ratio, which is what a `Fleet` takes.

    `model` describes the catch on observed lines, whose column `flag` is 1 where whales left signs. It is
    fitted to all of them and to the unflagged ones. The ratio of the two predictions scales the catch on each
    line of `commercial` (by default the observed lines), which needs the formula's columns.
    """
    table, response = with_numbers(model.data, [flag]), model._columns().cpue_heading
    require(
        flag in table.columns and set(table[flag].tolist()) <= {0, 1},
        f"{table.source} needs a column '{flag}' of 0 and 1.",
    )
    lines = table if commercial is None else read_and_warn(commercial, HAULS, "commercial")
    lines = with_numbers(lines, [response])
    require(
        response in lines.columns and lines[response].dtype.kind != "U" and lines.has(response).all(),
        f"{lines.source} needs a number for {response} in every row.",
    )
    _warn_of_unseen_levels(model, lines)
    fits = [
        fit(each)
        for each in (
            replace(model, data=model.data.take(table[flag] == 0), positive=None, presence=None),
            model,
        )
    ]
    for each in fits:
        require(each.converged, f"a catch model could not be fitted. {each.verdict}")
    lost = lines[response] * (predict(fits[0], lines) / predict(fits[1], lines) - 1)
    totals = (
        pd.DataFrame({"year": lines["year"], "catch": lines[response], "lost": lost})
        .groupby("year", as_index=False)
        .sum()
    )
    return totals.assign(depredation=(totals["lost"] / totals["catch"]).clip(lower=0))

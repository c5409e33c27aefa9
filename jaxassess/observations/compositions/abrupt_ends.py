"""A plus group that is not labelled as one tells the model that there are no older fish, and so biases it."""

import numpy as np
from jaxtyping import Float, Int

from ...errors import Findings
from ...tables import Records, group_rows

_FEWEST_FISH = 10
_LEAST_SHARE = 0.02
_FEWEST_YEARS = 3  # In fewer, the last bin may be a strong cohort.


def _is_piled_up(fish: Float[np.ndarray, "year bin"], last: int) -> bool:
    """A real tail tapers off. Each year has a fish in its last bin in any case, so that one is no evidence."""
    # One fish counts for less than 1 where the sample size is an effective one.
    one_fish = np.where(fish > 0, fish, 1).min(1, initial=1)
    pooled = fish.sum(0)
    return bool(
        np.sum(fish[:, last] / one_fish - 1) >= _FEWEST_FISH
        and _share(fish, last) >= _LEAST_SHARE
        and pooled[last] >= pooled[last - 1] / 2
    )


def _share(fish: Float[np.ndarray, "year bin"], last: int) -> float:
    return float(fish[:, last].sum() / fish.sum()) if fish.any() else 0.0


def note_abrupt_ends(
    table: Records,
    column: str,
    row_bins: Int[np.ndarray, " row"],
    row_fleets: Int[np.ndarray, " row"],
    first: Int[np.ndarray, " sample"],
    fish: Float[np.ndarray, "sample bin"],
    findings: Findings,
) -> None:
    """Judge together those years of a fleet whose rows stop at one bin, since ageing protocols change."""
    first_of_year, year_of_row = group_rows(row_fleets, table["year"])
    fleets, last_bins = row_fleets[first_of_year], np.zeros(len(first_of_year), dtype=int)
    np.maximum.at(last_bins, year_of_row, row_bins)
    yearly_fish = np.zeros((len(fleets), fish.shape[1]))
    np.add.at(yearly_fish, year_of_row[first], fish)
    for fleet, last in np.unique(np.c_[fleets, last_bins], axis=0):
        together = (fleets == fleet) & (last_bins == last)
        enough_years = together.sum() >= min(_FEWEST_YEARS, np.sum(fleets == fleet))
        share = _share(yearly_fish[together], last)
        if (
            0 < last < fish.shape[1] - 1
            and enough_years
            and _is_piled_up(yearly_fish[together], last)
            # A plus group holds far more than that bin does in the years that run further.
            and share >= 2 * _share(yearly_fish[(fleets == fleet) & (last_bins > last)], last)
        ):
            row = np.flatnonzero(together[year_of_row] & (row_bins == last))[0]
            findings.note(
                f"{table.place(row)}: in {together.sum()} of {np.sum(fleets == fleet)} years the samples stop at "
                f"{column} {table[column][row]:g}, which has {share:.0%} of their fish, so the model is told that none "
                f"were found beyond it. If it is a plus group, write it as {table[column][row]:g}+. If not, give "
                "those years a row of 0 for the next bin."
            )

"""The expected value of each observed cell."""

import numpy as np

from ..recipes import field, pick
from .age_tags import expected_brownie_by_age, expected_counts, expected_petersen
from .brownie import Brownie
from .index import expected_index, solved
from .samples import age_at_length_shares, composition_shares, means_at_age, pair_means

MEANS = {
    "Index": expected_index,
    "Discards": expected_index,
    "MeanWeights": expected_index,
    "MeanSizeAtAge": means_at_age,
    "SharesAtAge": means_at_age,
    "BrownieAgeTags": expected_brownie_by_age,
    "AgeLengthPairs": pair_means,
    "RecaptureCounts": expected_counts,
    "PetersenTags": expected_petersen,
    "BrownieTags": Brownie,
}
SHARES = {
    "AgeCompositions": composition_shares,
    "LengthCompositions": composition_shares,
    "WeightCompositions": composition_shares,
    "AgeAtLength": age_at_length_shares,
}


def expected(history, observation, cells):
    """For a table of cells' labels: their means, or for compositions their shares of the sample."""
    of_cell = (MEANS | SHARES)[observation.kind](history, observation)
    rows = [{key: value for key, value in row.items() if value == value} for row in cells.to_dict("records")]
    return np.array(
        [of_cell({key: int(value) if "year" in key else value for key, value in row.items()}) for row in rows]
    )


def is_lognormal(observation):
    return "likelihood" in observation and observation["likelihood"].kind == "PuntKennedy"


def with_solved_values(history, observation):
    """With what an observation solves for from its data given as numbers: an index's q and sd, or a lognormal's sd."""
    if observation.kind == "Index":
        return observation.but(**solved(history, observation))
    if not is_lognormal(observation) or "sd" in observation["likelihood"]:
        return observation
    table = observation["data"].assign(sex=observation["data"].get("sex", ""))
    shares, sd = expected(history, observation, table), {}
    squares = shares * np.log(table["proportion"].to_numpy() / shares) ** 2
    weights = np.array([field(observation, "weight", 1, year=year) for year in table["year"]])
    for fleet in set(table["fleet"]):
        sd[fleet] = np.sqrt(np.average(squares, weights=weights * (table["fleet"] == fleet)))
    return observation.but(likelihood=observation["likelihood"].but(sd=sd))


def means(history, observation, cells):
    """As `expected`, with shares scaled to the observed totals of whole samples, or to a lognormal's means."""
    values = expected(history, observation, cells)
    if is_lognormal(observation):
        sd = np.array([pick(observation["likelihood"]["sd"], fleet) for fleet in cells["fleet"]])
        return values * np.exp(sd**2 / values / 2)
    if observation.kind in SHARES:
        return values * cells.groupby("sample")["observed"].transform("sum").to_numpy()
    return values

"""What an index is expected to be."""

import numpy as np
from scipy import optimize, stats

from ..recipes import field
from .stock import fleet_of
from .varying import in_year


def given_variance(index):
    """Of each row's log; 1 if it is to be solved for."""
    table, nothing = index["data"], np.zeros(len(index["data"]))
    cv, sd_log = (np.asarray(table.get(column, nothing)) for column in ("cv", "sd_log"))
    variance = np.log(1 + cv**2 + index.get("process_cv", 0) ** 2) + sd_log**2 + index.get("sd", 0) ** 2
    return variance if variance.any() else nothing + 1


def followed(history, index):
    """Each row's abundance, to its power."""
    rows = index["data"].to_dict("records")
    return np.array([history.abundance(row, index) for row in rows]) ** index.get("power", 1)


def catchabilities(history, index):
    return np.array(
        [in_year(index.get("catchability", 1), year, history.recipe) for year in index["data"]["year"]]
    )


def normal_variance(index, means):
    cv = np.asarray(index["data"].get("cv", 0))
    return (cv**2 + index.get("process_cv", 0) ** 2) * means**2 + index.get("sd", 0) ** 2


def solved_normal(history, index, abundance, weights):
    """q is the root of the score, which is taken by a complex step."""
    values, found = index["data"]["value"].to_numpy(), {}
    unstated = not normal_variance(index, abundance).any()

    def score(log_q):
        means = np.exp(log_q + 1e-20j) * abundance
        variance = normal_variance(index, means) + unstated
        return (weights @ (np.log(variance) + (values - means) ** 2 / variance)).imag * 1e20

    if "catchability" not in index:
        near = np.log(values.sum() / abundance.sum())
        best = np.exp(optimize.brentq(score, near - 3, near + 3, xtol=1e-14))
        found["catchability"] = np.clip(best, *index.get("catchability_bounds", (0, np.inf)))
    if unstated:
        found["sd"] = np.sqrt(
            np.average((values - catchabilities(history, index | found) * abundance) ** 2, weights=weights)
        )
    return found


def solved(history, index):
    """The q and sd of greatest density, for an index that leaves either to be solved for."""
    table, variance, found = index["data"], given_variance(index), {}
    weights = np.array([field(index, "weight", 1, year=year) for year in table["year"]])
    if index.get("error") == "normal":
        return solved_normal(history, index, followed(history, index), weights)
    residuals = np.log(table["value"].to_numpy() / followed(history, index))
    if "catchability" not in index:
        centres = residuals + index.get("bias_corrected", False) * variance / 2
        total, precision = (weights * centres / variance).sum(), (weights / variance).sum()
        if prior := index.get("catchability_prior"):
            spread = np.log(1 + prior.cv**2)
            # A lognormal density peaks a variance below the mean of the log.
            total, precision = total + (np.log(prior.mu) - 1.5 * spread) / spread, precision + 1 / spread
        found["catchability"] = np.clip(
            np.exp(total / precision), *index.get("catchability_bounds", (0, np.inf))
        )
    if (variance == 1).all():
        log_q = np.log(catchabilities(history, index | found))
        found["sd"] = np.sqrt(np.average((residuals - log_q) ** 2, weights=weights))
    return found


def log_moments(history, index):
    """The mean and variance of each row's log, for an index with nothing left to solve for."""
    medians, variance = catchabilities(history, index) * followed(history, index), given_variance(index)
    return np.log(medians) - index.get("bias_corrected", False) * variance / 2, variance


def normal_scores(history, index, values):
    """Values, with the rows on their last axis, as they would be if the index's errors were standard normal."""
    centre, variance = log_moments(history, index)
    if index.get("error") == "normal":
        return (values - np.exp(centre)) / np.sqrt(normal_variance(index, np.exp(centre)))
    scores = (np.log(values) - centre) / np.sqrt(variance)
    return stats.norm.ppf(stats.t.cdf(scores, index["degrees_of_freedom"])) if "error" in index else scores


def expected_index(history, index):
    """A function from a cell's labels to its mean, or under Student's t its median."""
    centre, variance = log_moments(history, index)
    means = np.exp(centre + ("error" not in index) * variance / 2)
    rows = index["data"].to_dict("records")
    if not {"area", "step"} & set(index["data"]):
        return lambda cell: means[[row["year"] for row in rows].index(cell["year"])]
    places = [(row["year"], fleet_of(row, index["fleet"])) for row in rows]
    return lambda cell: means[places.index((cell["year"], cell["fleet"]))]

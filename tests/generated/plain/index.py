"""What an index is expected to be."""

import numpy as np

from ..recipes import field, pick


def given_variance(index):
    """Of each row's log; 1 if it is to be solved for."""
    table, nothing = index["data"], np.zeros(len(index["data"]))
    cv, sd_log = (np.asarray(table.get(column, nothing)) for column in ("cv", "sd_log"))
    variance = np.log(1 + cv**2 + index.get("process_cv", 0) ** 2) + sd_log**2 + index.get("sd", 0) ** 2
    return variance if variance.any() else nothing + 1


def solved(history, index):
    """The q and sd of greatest density, for an index that leaves either to be solved for."""
    table, variance, found = index["data"], given_variance(index), {}
    weights = np.array([field(index, "weight", 1, year=year) for year in table["year"]])
    residuals = np.log(table["value"].to_numpy() / [history.abundance(year, index) for year in table["year"]])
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
        log_q = np.log([pick((index | found)["catchability"], year=year) for year in table["year"]])
        found["sd"] = np.sqrt(np.average((residuals - log_q) ** 2, weights=weights))
    return found


def log_moments(history, index):
    """The mean and variance of each row's log, for an index with nothing left to solve for."""
    years, variance = index["data"]["year"], given_variance(index)
    medians = [pick(index["catchability"], year=year) * history.abundance(year, index) for year in years]
    return np.log(medians) - index.get("bias_corrected", False) * variance / 2, variance


def expected_index(history, index):
    """A function from a cell's labels to its mean."""
    centre, variance = log_moments(history, index)
    means = dict(zip(index["data"]["year"], np.exp(centre + variance / 2), strict=True))
    return lambda cell: means[cell["year"]]

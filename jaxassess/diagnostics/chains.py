"""The single-chain tests of Geweke (1992) and Heidelberger and Welch (1983), as R's coda computes them."""

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..inference import Posterior, chains_of
from ..model import problem_of


def spectrum_at_zero(chain: np.ndarray) -> float:
    """From the Yule-Walker autoregression whose order has the least AIC."""
    size, centred = len(chain), chain - chain.mean()
    if np.ptp(chain) == 0:
        return 0.0
    orders = range(min(size - 1, int(10 * np.log10(size))) + 1)
    covariances = np.array([centred[: size - lag] @ centred[lag:] for lag in orders]) / size
    fits = [np.zeros(0)] + [
        linalg.solve_toeplitz(covariances[:order], covariances[1 : order + 1]) for order in orders[1:]
    ]
    variances = np.array([covariances[0] - each @ covariances[1 : len(each) + 1] for each in fits])
    best = int(np.argmin(size * np.log(np.maximum(variances, 1e-300)) + 2 * np.array(orders)))
    return float(variances[best] * size / max(size - best - 1, 1) / (1 - fits[best].sum()) ** 2)


def geweke(chain: np.ndarray) -> float:
    """The z score between the means of the first tenth and the last half."""
    last = len(chain) - 1
    parts = chain[: int(np.ceil(0.1 * last)) + 1], chain[int(np.floor(last - 0.5 * last)) :]
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(
            (parts[0].mean() - parts[1].mean())
            / np.sqrt(sum(spectrum_at_zero(part) / len(part) for part in parts))
        )


def _cramer_von_mises(statistic: float) -> float:
    if not statistic < 2:  # The four-term series falls away above this, where the true value is 1.
        return 1.0
    k = np.arange(4)
    u = (4 * k + 1) ** 2 / (16 * statistic)
    terms = (
        special.gamma(k + 0.5) * np.sqrt(4 * k + 1) / (special.gamma(k + 1) * np.pi**1.5 * np.sqrt(statistic))
    )
    return float(np.sum(np.where(u > -np.log(1e-5), 0, terms * np.exp(-u) * special.kv(0.25, u))))


def heidelberger_welch(chain: np.ndarray) -> dict[str, float | bool]:
    """Drop a tenth at a time, up to half, until the rest is stationary; then ask if its mean is known to 10%."""
    size = len(chain)
    spectrum = spectrum_at_zero(chain[int(np.ceil(size / 2)) - 1 :])
    for start in np.ceil(np.arange(0, size / 2 - 1 + 1e-9, size / 10) - 1e-9).astype(int):
        rest = chain[start:]
        statistic = (
            np.sum(np.cumsum(rest - rest.mean()) ** 2) / (len(rest) ** 2 * spectrum) if spectrum else np.inf
        )
        p_value = 1 - _cramer_von_mises(statistic)
        if p_value > 0.05:
            halfwidth = 1.96 * np.sqrt(spectrum_at_zero(rest) / len(rest))
            return {
                "stationary": True,
                "start": start + 1,
                "p_value": p_value,
                "halfwidth": halfwidth,
                "precise": halfwidth <= 0.1 * abs(rest.mean()),
            }
    return {"stationary": False, "start": np.nan, "p_value": p_value, "halfwidth": np.nan, "precise": False}


def chain_tests(posterior: Posterior) -> pd.DataFrame:
    """A row for each parameter and chain, with the parameter's rhat and ess_bulk beside the older tests.

    `geweke` is a z score. From Heidelberger and Welch come `stationary` (from the draw `start`, with its
    `p_value`), the `halfwidth` of the mean's 95% interval, and `precise` if that is within 10% of the mean.
    """
    draws = chains_of(posterior).vectors[..., problem_of(posterior.model).parameters.free]
    rows = [
        {
            "name": row.name,
            "chain": chain,
            "rhat": row.rhat,
            "ess_bulk": row.ess_bulk,
            "geweke": geweke(values),
            **heidelberger_welch(values),
        }
        for index, row in enumerate(posterior.parameters.itertuples())
        for chain, values in enumerate(draws[..., index])
    ]
    return pd.DataFrame(rows)

"""SS3's priors: each as a distribution, and as the term that SS3 adds to its objective."""

import math

import numpy as np
from numpyro import distributions as dist

from ...distributions import ScaledBeta
from ...parameters import Prior
from .files import Row

CONFIRMED, UNCONFIRMED = (0, 1, 2, 3, 6), (4, 5)
SOFT_BOUNDS = 0.001  # The power of the symmetric beta that keeps selectivity's parameters off their bounds.
_MARGIN = 1e-4  # A beta's ends lie this far beyond the bounds.


def _beta(line: Row, first: float, second: float) -> Prior:
    """From its two shapes."""
    low, high, total = line["lower"] - _MARGIN, line["upper"] + _MARGIN, first + second
    sd = (high - low) * math.sqrt(first * second / (total + 1)) / total
    return ScaledBeta(low + (high - low) * first / total, sd, low, high)


def _beta_shapes(line: Row) -> tuple[float, float]:
    lower, upper, mean = line["lower"], line["upper"], line["prior_mean"]
    centre, size = (
        (mean - lower) / (upper - lower),
        (mean - lower) * (upper - mean) / line["prior_sd"] ** 2 - 1,
    )
    return size * centre, size * (1 - centre)


def prior_of(line: Row, has_soft_bounds: bool) -> Prior:
    """Soft bounds are a prior only where there is no other, beside which they would be too weak to matter."""
    kind, mean, sd = int(line["prior_type"]), line["prior_mean"], line["prior_sd"]
    if kind == 1 or (kind == 0 and has_soft_bounds):
        power = sd * kind + SOFT_BOUNDS * has_soft_bounds
        return _beta(line, 1 + power, 1 + power)
    if kind == 2:
        return _beta(line, *_beta_shapes(line))
    if kind in (3, 4):  # SS3 leaves out the lognormal's 1/x, which is the same as moving its centre.
        return dist.LogNormal(mean + sd**2 * (1 if kind == 3 else 0.5), sd)
    if kind == 5:
        return dist.Gamma((mean / sd) ** 2, mean / sd**2)
    return dist.Normal(mean, sd) if kind == 6 else None


def symmetric_beta_score(line: Row, power: float, x: float) -> float:
    lower, width = line["lower"], line["upper"] - line["lower"]
    return float(
        -power * (np.log(x - lower + _MARGIN) + np.log(1 - (x - lower - _MARGIN) / width) - np.log(width / 4))
    )


def prior_score(line: Row, x: float) -> float:
    kind, mean, sd = int(line["prior_type"]), line["prior_mean"], line["prior_sd"]
    if kind == 1:
        return symmetric_beta_score(line, sd, x)
    if kind == 2:
        (first, second), low, high = _beta_shapes(line), line["lower"] - _MARGIN, line["upper"] + _MARGIN
        return float(
            (1 - first) * np.log((x - low) / (mean - low)) + (1 - second) * np.log((high - x) / (high - mean))
        )
    if kind == 5:
        return -float(prior_of(line, False).log_prob(x))
    if kind in (3, 4):
        return float(((np.log(x) - mean + (kind == 4) * sd**2 / 2) / sd) ** 2 / 2)
    return ((x - mean) / sd) ** 2 / 2 if kind == 6 else 0.0

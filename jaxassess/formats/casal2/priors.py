"""Casal2's priors: each as a distribution, and as the term that Casal2 adds to its objective."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpyro import distributions as dist

from ...distributions import LognormalByMean, ScaledBeta, UniformLog
from ...parameters import Prior
from .syntax import Block


def _lognormal_score(x: float, mu: float, cv: float) -> float:
    sd = np.sqrt(np.log1p(cv**2))
    return float(np.log(x) + 0.5 * (np.log(x / mu) / sd + sd / 2) ** 2)


def _beta_score(x: float, mu: float, sigma: float, low: float, high: float) -> float:
    centre, size = (mu - low) / (high - low), (mu - low) * (high - mu) / sigma**2 - 1
    return float((1 - size * centre) * np.log(x - low) + (1 - size * (1 - centre)) * np.log(high - x))


def _students_t(mu: np.ndarray, sigma: np.ndarray, df: np.ndarray) -> Prior:
    """Casal2 halves df + 1 in whole numbers. An even df so acts as one fewer, with a wider scale."""
    acting = 2 * ((df + 1) // 2) - 1
    return dist.StudentT(acting, mu, sigma * np.sqrt(df / acting))


def _students_t_score(x: float, mu: float, sigma: float, df: float) -> float:
    constant = math.lgamma(max(df // 2, 1)) - math.lgamma((df + 1) // 2) + math.log(sigma)
    return constant + (df + 1) // 2 * math.log1p(((x - mu) / sigma) ** 2 / df)


class _Family(NamedTuple):
    keys: tuple[str, ...]
    distribution: Callable[..., Prior]
    score: Callable[..., float]


FAMILIES = {
    "uniform": _Family((), lambda: None, lambda x: 0.0),
    "uniform_log": _Family((), UniformLog, np.log),
    "lognormal": _Family(("mu", "cv"), LognormalByMean, _lognormal_score),
    "normal": _Family(
        ("mu", "cv"),
        lambda mu, cv: dist.Normal(mu, abs(cv * mu)),
        lambda x, mu, cv: 0.5 * ((x - mu) / (cv * mu)) ** 2,
    ),
    "normal_by_stdev": _Family(
        ("mu", "sigma"),
        lambda mu, sigma: dist.Normal(mu, sigma),
        lambda x, mu, sigma: 0.5 * ((x - mu) / sigma) ** 2,
    ),
    "normal_log": _Family(
        ("mu", "sigma"),
        lambda mu, sigma: dist.LogNormal(mu, sigma),
        lambda x, mu, sigma: np.log(x) + 0.5 * ((np.log(x) - mu) / sigma) ** 2,
    ),
    "beta": _Family(("mu", "sigma", "a", "b"), ScaledBeta, _beta_score),
    "students_t": _Family(("mu", "sigma", "df"), _students_t, _students_t_score),
}
_DEFAULTS = {"df": [3.0]}


def sized(block: Block, key: str, size: int) -> np.ndarray:
    """One value for all, or one for each."""
    values = _DEFAULTS[key] if key in _DEFAULTS and key not in block else block.numbers(key)
    if len(values) not in (1, size):
        block.refuse(f"`{key}` has {len(values)} values for {size} parameters.", key)
    return np.array(values * (size // len(values)))


def prior_terms(block: Block, size: int) -> np.ndarray:
    """Shape (parameter, term)."""
    if block.type not in FAMILIES:
        block.refuse(f"the prior '{block.type}' is not supported. Use one of {', '.join(FAMILIES)}.", "type")
    return np.array([sized(block, key, size) for key in FAMILIES[block.type].keys]).reshape(-1, size).T


def make_prior(block: Block, terms: np.ndarray) -> Prior:
    """From `prior_terms`, or one row of them."""
    columns = [each[0] if np.all(each == each[0]) else each for each in np.atleast_2d(terms).T]
    try:
        with np.errstate(all="ignore"):
            return FAMILIES[block.type].distribution(*columns)
    except ValueError as error:
        block.refuse(f"its prior is impossible: {error}")


def prior_score(block: Block, terms: np.ndarray, value: float) -> float:
    """Casal2's negative log prior, which leaves out most constants."""
    return float(FAMILIES[block.type].score(value, *terms))

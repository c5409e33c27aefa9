"""Residuals and predictive checks, from each observation's own distribution."""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike
from numpyro import distributions as dist

from .._threads import in_threads
from ..arrays import Array, Numbers
from ..distributions import CountDistribution, DataDistribution, RobustBinomial
from ..inference import Fit, Posterior, draws_of, solution_of
from ..model import Problem, problem_of
from ..model.base import random_key
from ..model.compiled.problem import distributions
from ..model.compiled.program import Inputs
from ..parameters import fill
from ..state_space.one_step import one_step_residuals


def _moments(
    inputs: Inputs, vector: Array
) -> dict[str, tuple[DataDistribution, ArrayLike, ArrayLike, ArrayLike]]:
    return {
        name: (each, observed, each.mean, each.variance)
        for name, (each, observed) in distributions(inputs, vector).items()
    }


def moments(
    problem: Problem, vector: np.ndarray
) -> dict[str, tuple[DataDistribution, np.ndarray, np.ndarray, np.ndarray]]:
    """For each observation: its distribution, and the observed values with their mean and variance."""
    return jax.tree.map(np.asarray, problem.call(_moments, vector))


def _sequential(counts: np.ndarray, distribution: CountDistribution) -> tuple[np.ndarray, np.ndarray]:
    """Each cell given the cells before it is binomial, or beta-binomial. The last has no freedom."""
    from scipy import stats

    whole = np.diff(np.round(np.cumsum(counts, 1) + 1e-9), prepend=0)
    trials = whole.sum(1, keepdims=True) - np.cumsum(whole, 1) + whole
    share = np.asarray(distribution.probabilities)
    later = np.cumsum(share[:, ::-1], 1)[:, ::-1] - share
    free = (trials > 0) & (share > 0) & (later > 1e-14)
    bounds = np.full((2, *counts.shape), np.nan)
    spread = np.broadcast_to(
        0.0 if distribution.spread is None else np.asarray(distribution.spread)[:, None], counts.shape
    )
    plain, mixed = free & (spread < 1e-9), free & (spread >= 1e-9)
    for side, value in enumerate((whole - 1, whole)):
        bounds[side, plain] = stats.binom.cdf(
            value[plain], trials[plain], (share / (share + later + 1e-300))[plain]
        )
        bounds[side, mixed] = _beta_binomial_cdf(
            value[mixed], trials[mixed], share[mixed] / spread[mixed], later[mixed] / spread[mixed]
        )
    return bounds[0], bounds[1]


def _beta_binomial_cdf(value: np.ndarray, trials: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """SciPy's own sums one cell at a time, which takes seconds for a tag table."""
    from scipy import stats

    terms = (value + 1).astype(int)
    cell = np.repeat(np.arange(len(value)), terms)
    count = np.arange(len(cell)) - (np.cumsum(terms) - terms)[cell]
    return np.bincount(cell, stats.betabinom.pmf(count, trials[cell], a[cell], b[cell]), len(value))


def _cdf_bounds(distribution: DataDistribution, observed: np.ndarray) -> tuple[Numbers, Numbers]:
    """The distribution function just below and at each observed value."""
    from scipy import stats

    distribution = (
        distribution.base_dist if isinstance(distribution, dist.MaskedDistribution) else distribution
    )
    if isinstance(distribution, CountDistribution):
        return _sequential(observed, distribution)
    if isinstance(distribution, RobustBinomial):
        law = stats.binom(np.round(distribution.trials), np.clip(distribution.probability, 0, 1))
    elif isinstance(distribution, dist.Poisson):
        law = stats.poisson(distribution.rate)
    elif isinstance(distribution, dist.GammaPoisson):
        law = stats.nbinom(distribution.concentration, distribution.rate / (1 + distribution.rate))
    elif hasattr(distribution, "cdf_bounds"):
        return distribution.cdf_bounds(observed)
    else:
        try:
            return (np.asarray(cast(dist.Distribution, distribution).cdf(observed)),) * 2
        except (AttributeError, NotImplementedError):
            return np.nan, np.nan
    return law.cdf(np.round(observed) - 1), law.cdf(np.round(observed))


def residuals(fit: Fit, seed: int = 0) -> pd.DataFrame:
    """A row for each observed cell: observation, its labels, observed, expected, sd, pearson and quantile.

    `pearson` is (observed - expected)/sd. `quantile` is the one-step-ahead residual (Trijoulet and others
    2023): each cell is judged given the cells before it in its sample, and counts are randomised with
    `seed`, so that under the true model the residuals are independent and standard normal. Fractional
    counts are rounded first. A cell with no freedom left, such as the last, or a logistic-normal's first, has
    none. Nor has a sample without weight, which is still shown beside its expected values.

    In a `StateSpaceModel` the values are logs, and `quantile` is given all earlier observations, with the states
    integrated out. The first few, which only find the first year's states, have none.
    """
    from scipy.special import ndtri

    problem, random = problem_of(fit.model), np.random.default_rng(seed)
    found, tables = moments(problem, solution_of(fit).vector), []
    ahead = one_step_residuals(problem, solution_of(fit).vector) if problem.has_states else {}
    for name in fit.model.observations:
        distribution, observed, mean, variance = found[name]
        low, high = _cdf_bounds(distribution, observed)
        uniform = np.clip(low + (high - low) * random.uniform(size=observed.shape), 1e-15, 1 - 1e-15)
        uniform[~problem.fitted(name, solution_of(fit).vector)] = np.nan
        sd = np.sqrt(np.maximum(variance, 0))
        pearson = (observed - mean) / np.where(sd > 0, sd, np.nan)
        quantile = ahead.get(name, np.nan) if problem.has_states else ndtri(uniform)
        table = problem.cells(
            name, observed=observed, expected=mean, sd=sd, pearson=pearson, quantile=quantile
        )
        tables.append(table.assign(observation=name))
    values = ["observed", "expected", "sd", "pearson", "quantile"]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["observation", *values])
    return table[["observation", *table.columns.drop(["observation", *values]), *values]]


def _discrepancies(inputs: Inputs, vector: Array, key: jax.Array) -> Array:
    rows = []
    observations = fill(inputs.template, vector).observations
    for index, (name, (distribution, observed)) in enumerate(distributions(inputs, vector).items()):
        fitted = (observations[name].weights(inputs.samples[name]) > 0).reshape(
            -1, *[1] * (observed.ndim - 1)
        )
        # The Freeman-Tukey statistic is steady where expected counts are small, unlike chi-squared.
        replicated = distribution.sample(jax.random.fold_in(key, index))
        rows.append(
            [
                jnp.sum((jnp.sqrt(jnp.abs(each)) - jnp.sqrt(jnp.abs(distribution.mean))) ** 2, where=fitted)
                for each in (observed, replicated)
            ]
        )
    return jnp.array(rows)


def predictive_check(result: Posterior | Fit, draws: int = 200, seed: int = 0) -> pd.DataFrame:
    """The Freeman-Tukey discrepancy, sum (sqrt(y) - sqrt(mean))^2, of each data set and of its replicates.

    There is a row for each observation and draw: observed, replicated, and the observation's p_value, the
    share of draws whose replicate is the worse. One near 0 means more scatter than the model allows.
    Samples without weight do not count.
    """
    problem, key = problem_of(result.model), random_key(seed)
    vectors = (
        draws_of(result, draws)[0] if isinstance(result, Posterior) else [solution_of(result).vector] * draws
    )
    values = np.array(
        in_threads(
            lambda draw: problem.call(_discrepancies, vectors[draw], jax.random.fold_in(key, draw)),
            range(draws),
        )
    )
    return pd.concat(
        [
            pd.DataFrame(
                {
                    "observation": name,
                    "draw": range(draws),
                    "observed": own[:, 0],
                    "replicated": own[:, 1],
                    "p_value": np.mean(own[:, 1] >= own[:, 0]),
                }
            )
            for name, own in zip(result.model.observations, values.swapaxes(0, 1), strict=True)
        ],
        ignore_index=True,
    )

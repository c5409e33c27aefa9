"""The objective as Casal2 reports it, line by line. It leaves out constants that the engine keeps."""

from collections.abc import Mapping, Sequence

import numpy as np
from jax.scipy import special
from numpyro import distributions as dist

from ...biology import SimplexStrengths
from ..imported import Point
from .addresses import Addresses, Cell
from .priors import prior_score
from .syntax import Block

_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


def block_of(line: str) -> str:
    """The priors are summed as one."""
    return "prior" if line.startswith("prior->") else "->".join(line.split("->")[:2])


def _by_year(block: Block, years: np.ndarray, scores: np.ndarray) -> dict[str, float]:
    return {f"observation->{block.label}->{year}": scores[years == year].sum() for year in np.unique(years)}


def likelihood_lines(block: Block, name: str, point: Point) -> dict[str, float]:
    """For a likelihood of which Casal2 keeps every constant."""
    return _by_year(block, point.years(name), -point.log_likelihoods[name])


def index_lines(block: Block, name: str, unit: float, point: Point) -> dict[str, float]:
    """ln s + z^2/2. A normal likelihood's s is in Casal2's unit of weight, which has `unit` tonnes."""
    distribution, observed = point.distributions[name]
    constant = _LOG_ROOT_2_PI + np.log(observed if isinstance(distribution, dist.LogNormal) else unit)
    scores = -point.log_likelihoods[name] - block.number("likelihood_multiplier", 1.0) * constant
    return _by_year(block, point.years(name), scores)


def lognormal_lines(block: Block, totals: Mapping[int, float], point: Point) -> dict[str, float]:
    """ln s + z^2/2 in each cell, of proportions that sum to each year's total as they were written."""
    (lognormal, observed), years = point.distributions[block.label], point.years(block.label)
    written = observed * np.array([totals[year] for year in years])[:, None]
    scores = np.log(lognormal.scale) + ((np.log(written) - lognormal.loc) / lognormal.scale) ** 2 / 2
    return _by_year(block, years, block.number("likelihood_multiplier", 1.0) * scores)


def multinomial_lines(
    block: Block, sizes: Mapping[int, tuple[float, float]], point: Point
) -> dict[str, float]:
    """-ln N! + the sum of ln (N o)! - N o ln p. `sizes` gives each year's N, and the sum of its o as written."""
    (multinomial, counts), years = point.distributions[block.label], point.years(block.label)
    size, total = np.transpose([sizes[year] for year in years])
    counts = counts * (size * total / counts.sum(1))[:, None]
    cells = special.gammaln(counts + 1) - special.xlogy(counts, multinomial.probabilities)
    return _by_year(
        block,
        years,
        block.number("likelihood_multiplier", 1.0) * np.asarray(cells.sum(1) - special.gammaln(size + 1)),
    )


def recapture_lines(name: str, blocks: Mapping[int, Block], point: Point) -> dict[str, float]:
    """`blocks` are by year of release."""
    years, scores = point.years(name), -point.log_likelihoods[name]
    released = years - point.problem.samples[name]["pair_lag"]
    return {
        line: value
        for year, block in blocks.items()
        for line, value in _by_year(block, years[released == year], scores[released == year]).items()
    }


def penalty_lines(
    blocks: Sequence[Block], by_fleet: Mapping[str, Block | None], point: Point
) -> dict[str, float]:
    values = dict(zip(point.problem.layout.fleets, point.penalties, strict=True))
    return {
        f"penalty->{block.label}": sum(values[fleet] for fleet, own in by_fleet.items() if own is block)
        for block in blocks
    }


def prior_line(by: Block, address: str) -> str:
    return "->".join(filter(None, ("prior", by.label, address)))


def simplex_lines(
    addresses: Addresses, block: Block, by: Block, terms: np.ndarray, simplex: SimplexStrengths, point: Point
) -> dict[str, float]:
    """With the prior on the restored multipliers, the Jacobian is minus the sum of the logs of their shares."""
    filled = point.value(simplex)
    multipliers, restored = np.asarray(filled.multipliers()[:, 0]), simplex.prior is not None
    address = addresses.text(Cell(block, "simplex")).partition("{")[0]
    lines = {
        prior_line(by, f"{address}{{{at}}}"): prior_score(by, own, value)
        for at, (own, value) in enumerate(
            zip(terms, multipliers if restored else filled.logits, strict=True), 1
        )
    }
    return lines | {f"jacobian->{block.label}": -np.log(multipliers / len(multipliers)).sum() * restored}

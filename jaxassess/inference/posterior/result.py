"""The result of sampling."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from ...arrays import Array
from ...model import Model, problem_of
from ...parameters import fill
from ...parameters.shares import ROUNDING
from ...storage import Stored, write_result
from ..mode.result import Fit
from ..result import Result, listed
from ..scales import Unconstrained
from .chains import Sampler
from .export import for_arviz, labelled_draws, sampler_statistics, variable_name
from .geometry import Geometry
from .hamiltonian import MOST_STEPS, Point
from .holding import changes_for_sampling, unsampled
from .mixing import mixing, summarise
from .transitions import Chain
from .warp import Warp

MAX_RHAT = 1.01
TAIL_SHARE = 0.4  # Of the bulk effective size that is wanted.
_GOOD_HMC = 0.1  # Effective draws for each draw.
_POOR_MIXING = {
    "hmc": "HMC mixes poorly here, as the posterior is far from normal. Use method='nuts'.",
    "hmc-float32": "HMC mixes poorly here: float32 is too coarse for this model, or the posterior is far from normal. "
    "Use method='hmc' or method='nuts'.",
}
_LEAST_SIZE_A_CHAIN = 100


@dataclass(eq=False, repr=False)
class Posterior(Result):
    """Draws from a model's posterior. `sample` makes one, and continues one that is passed to it.

    Attributes:
        fit: The mode that sampling started from.
        seed: The seed it was drawn with.
        adaptations: Why the sampler started again, each time that it did.
        interrupted: Whether Ctrl-C ended it early.
    """

    fit: Fit
    _draws: dict[str, np.ndarray]
    _geometry: Geometry
    _chains: list[Chain]
    seed: int
    adaptations: list[str]
    interrupted: bool
    _wanted_size: int
    _method: str = "nuts"

    @property
    def model(self) -> Model:  # type: ignore[override]
        return self.fit.model

    def _flat(self, name: str, count: int | None = None) -> np.ndarray:
        """Draws with the chains joined; `count` of them, evenly spaced, and reused if there are too few."""
        values = self._draws[name].reshape(self._draws["lp"].size, -1)
        return values if count is None else values[np.arange(count) * len(values) // count]

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """name, mean, sd, median, a 95% interval (lower, upper), ess_bulk, rhat and ess_tail."""
        index = self._geometry.scale.index
        sizes, rhats, tails = mixing(self._draws["vector"][..., index])
        summary = summarise(self._flat("vector")[:, index])
        return pd.DataFrame(
            {
                "name": self.fit.parameters["name"],
                **summary,
                "ess_bulk": sizes,
                "rhat": rhats,
                "ess_tail": tails,
            }
        )

    @cached_property
    def quantities(self) -> pd.DataFrame:
        """name, year, area, mean, sd, median and a 95% interval (lower, upper)."""
        return self.fit._catalogue.table.assign(**summarise(self._flat("outputs")))

    @property
    def min_ess_bulk(self) -> float:
        return float(self.parameters["ess_bulk"].min())

    @property
    def max_rhat(self) -> float:
        return float(self.parameters["rhat"].max())

    @property
    def divergences(self) -> int:
        return int(self._draws["diverging"].sum())

    def _failures(self) -> list[str]:
        table, failures = self.parameters, []
        least = min(_LEAST_SIZE_A_CHAIN * len(self._chains), self._wanted_size or np.inf)
        if self.max_rhat > MAX_RHAT:
            failures.append(
                f"R-hat is up to {self.max_rhat:.3f}, for {listed(table['name'], table['rhat'] > MAX_RHAT)}"
            )
        if self.min_ess_bulk < least:
            failures.append(
                f"the effective size is below {least:.0f} for {listed(table['name'], table['ess_bulk'] < least)}"
            )
        if self._draws["diverging"].mean() > 0.01:
            failures.append(f"{self._draws['diverging'].mean():.0%} of transitions diverged")
        return failures

    @property
    def converged(self) -> bool:
        """R-hat at most 1.01, an effective size of 100 a chain (or that asked for), and under 1% divergent."""
        return not self._failures()

    @property
    def verdict(self) -> str:
        if not self.converged:
            return f"Not converged: {'; '.join(self._failures())}. Sample for longer, or add priors."
        return (
            f"Converged: {len(self._chains)} chains of {self._draws['lp'].shape[1]} draws, "
            f"R-hat at most {self.max_rhat:.3f}, "
            f"smallest bulk effective size {self.min_ess_bulk:.0f}, {self.divergences} divergences."
        )

    def _short_share(self) -> float:
        outputs = self.fit._catalogue.unpack(self._flat("outputs"))
        if "catch_shortfall" not in outputs:
            return 0.0
        return float(np.mean((outputs["catch_shortfall"] > 1e-6 * (outputs["catch"] + 1e-9)).any(1)))

    @property
    def warnings(self) -> list[str]:
        deepest = np.mean(self._draws["n_steps"] >= MOST_STEPS)
        tail = self.parameters["ess_tail"].min()
        is_poor = self.divergences or min(self.min_ess_bulk, tail) < _GOOD_HMC * self._draws["lp"].size
        held = unsampled(self.model)
        wanted, warnings = self._wanted_size, [*self.fit._outdated, *changes_for_sampling(self.model)]
        if not self.converged:
            warnings.append(self.verdict)
        if not self._is_possible():
            warnings.append(
                "Some draws lie outside a prior's support or a field's range, or have shares that sum to more "
                "than 1. Pass this posterior to `sample`, which draws it again."
            )
        if held:
            warnings.append(
                f"Held at the mode, so the intervals leave out their uncertainty: {listed(held)}."
            )
        if short := self._short_share():
            warnings.append(
                f"In {short:.1%} of draws the stock was too small to give all its catches, so the penalty on that "
                "shapes the posterior's low end."
            )
        if self.interrupted:
            warnings.append("Sampling was interrupted; pass this posterior to `sample` to go on.")
        if self.divergences:
            remedy = "Raise target_acceptance."
            if self._method == "hmc-float32":
                remedy = "Any region in which float32 overflows is left out altogether. Use method='hmc'."
            warnings.append(f"{self.divergences} transitions diverged, so the tails may be missed. {remedy}")
        if self.min_ess_bulk < wanted:
            warnings.append(f"The smallest effective size is {self.min_ess_bulk:.0f}, short of {wanted}.")
        elif tail < TAIL_SHARE * wanted:
            warnings.append(
                f"The smallest tail effective size is {tail:.0f}, so the ends of intervals are rough. "
                "Sample for longer."
            )
        if self._method != "nuts" and (is_poor or self.adaptations):
            warnings.append(_POOR_MIXING[self._method])
        if deepest > 0.05:
            warnings.append(
                f"{deepest:.0%} of transitions hit the limit on steps; a parameter may need a prior."
            )
        return warnings

    @cached_property
    def draws(self) -> xr.Dataset:
        """Parameters and derived quantities, with dimensions chain, draw, and year, area or their own."""
        return labelled_draws(self)

    def to_arviz(self, log_likelihood: bool = False, predictive: bool = False) -> Any:
        """The draws as the installed ArviZ takes them.

        `log_likelihood` adds each sample's weighted log likelihood, for `arviz.loo`. `predictive` adds data
        simulated from each draw, with the observed data.
        """
        return for_arviz(self, log_likelihood, predictive)

    def _is_possible(self) -> bool:
        """Whether every draw is within the model's limits. Those in a file of format 1 need not be."""
        problem, vectors = problem_of(self.model), self._flat("vector")
        parameters, inputs = problem.parameters, problem.inputs

        def beyond_a_wall(vector: Array) -> list[Array]:
            return [wall.excess(fill(inputs.template, vector)) > 0 for wall in inputs.walls]

        return bool(
            np.allclose(vectors, np.clip(vectors, parameters.lower, parameters.upper), ROUNDING, 0)
            and np.all(vectors @ parameters.shares.loads.T <= parameters.shares.room + ROUNDING)
            and not (inputs.walls and np.any(jax.vmap(beyond_a_wall)(jax.device_put(vectors))))
        )

    def _is_outdated(self) -> bool:
        return bool(self.fit._outdated) or not self._is_possible()

    def _can_resume(self) -> bool:
        """Whether its chains move within the model's limits as they now are."""
        parameters = problem_of(self.model).parameters
        current = Unconstrained.of(parameters, parameters.free, self.fit._vector)
        return current.same_limits(self._geometry.scale) and not self._is_outdated()

    def _records(self) -> list[list[dict[str, np.ndarray]]]:
        return [
            [{name: values[chain] for name, values in self._draws.items()}]
            for chain in range(len(self._chains))
        ]

    def _resume(self, chain_method: str) -> Sampler:
        sampler = Sampler(problem_of(self.model), self._geometry, self._method, chain_method)
        sampler.chains = [
            sampler.chain_at(chain.point.position, chain.key, float(chain.step_size))
            for chain in self._chains
        ]
        sampler.records = self._records()
        return sampler

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file that `load_result` and `arviz.from_netcdf` both open."""
        record, arrays = self.fit._stored()
        record["posterior"] = {
            "seed": self.seed,
            "method": self._method,
            "adaptations": self.adaptations,
            "interrupted": self.interrupted,
            "wanted_size": self._wanted_size,
            "scale": {name: np.asarray(values) for name, values in self._geometry.scale._asdict().items()},
            "geometry": list(self._geometry[1:4]),
            "warp": list(self._geometry.warp),
            "chains": [[chain.point.position, chain.key, chain.step_size] for chain in self._chains],
        }
        arrays |= {f"draws_{name}": values for name, values in self._draws.items() if name != "outputs"}
        write_result(
            path, "posterior", record, arrays, posterior=self.draws, sample_stats=sampler_statistics(self)
        )

    @classmethod
    def _restore(cls, record: Stored, arrays: Mapping[str, np.ndarray]) -> "Posterior":
        fit, own = Fit._restore(record, arrays), record["posterior"]
        draws = {
            name.removeprefix("draws_"): values
            for name, values in arrays.items()
            if name.startswith("draws_")
        }
        outputs = [
            arrays[f"posterior/{variable_name(name)}"].reshape(*draws["lp"].shape, -1)
            for name in fit._catalogue.axes
        ]
        draws["outputs"] = np.concatenate([np.zeros((*draws["lp"].shape, 0)), *outputs], -1)
        scale = Unconstrained(**{name: np.array(values) for name, values in own["scale"].items()})
        scale = scale._replace(members=scale.members.astype(int))  # An empty list has no type.
        chains = [  # The potential and its gradient are worked out again if a chain goes on.
            Chain(
                Point(np.array(position), np.nan, np.zeros(0), np.zeros(0)),
                np.array(key, dtype=np.uint32),
                step,
                None,
            )
            for position, key, step in own["chains"]
        ]
        centre, factor, target_acceptance = map(np.array, own["geometry"])
        geometry = Geometry(scale, centre, factor, target_acceptance, Warp(*map(np.array, own["warp"])))
        return cls(
            fit,
            draws,
            geometry,
            chains,
            own["seed"],
            own["adaptations"],
            own["interrupted"],
            own["wanted_size"],
            own.get("method", "nuts"),
        )


class Chains(NamedTuple):
    """A posterior's numbers, as other packages work on them."""

    vectors: Float[np.ndarray, "chain draw parameter"]
    outputs: Float[np.ndarray, "chain draw output"]
    log_density: Float[np.ndarray, "chain draw"]
    method: str


def chains_of(posterior: Posterior) -> Chains:
    draws = posterior._draws
    return Chains(draws["vector"], draws["outputs"], draws["lp"], posterior._method)


def draws_of(posterior: Posterior, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Vectors and outputs with the chains joined: `count` of them, evenly spaced, and reused if there are too few."""
    return posterior._flat("vector", count), posterior._flat("outputs", count)


def draws_to_keep(posterior: Posterior) -> int:
    """The draws a chain that stay if it is sampled further: all, unless it is outdated."""
    return 0 if posterior._is_outdated() else posterior._draws["lp"].shape[1]

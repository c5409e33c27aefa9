"""Catches that are known with error, as an observation."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpyro import distributions as dist

from ..arrays import Array
from ..distributions import DataDistribution
from ..dynamics import Trajectory
from ..dynamics.account import recorded_catch
from ..errors import Findings, InputError
from ..parameters.varying import by_year
from .base import Observation
from .context import Context
from .samples import ObservedSamples

NAME = "catches"


class CatchSamples(ObservedSamples):
    observed: Float[Array, " sample"]
    at: Int[Array, " sample"]  # The position of its year.
    fleet: Int[Array, " sample"]
    in_numbers: Bool[Array, " sample"] | None
    sampled_fleets: tuple[str, ...]
    sampled_fleet: Int[Array, " sample"]  # Its fleet among those.


class FittedCatches(Observation[CatchSamples, Trajectory]):
    """ln(catch) is normal about the log of what the fleet's F takes, with the `catch_sd` of `Baranov`.

    A model with a `catch_sd` has this as its observation "catches". Its data are the model's catch tables.
    """

    def prepare(self, context: Context) -> CatchSamples:
        layout, catches = context.layout, context.catches
        if catches is None or catches.with_error is None:
            raise InputError("needs fishing = Baranov(catch_sd=...).")
        at, fleet = np.divmod(np.asarray(catches.with_error), len(layout.fleets))
        numbers = 0 * catches.tonnes if catches.numbers is None else catches.numbers
        sampled, position = np.unique(fleet, return_inverse=True)
        return CatchSamples(
            labels={"year": at + layout.years[0], "fleet": np.array(layout.fleets)[fleet]},
            observed=(catches.tonnes + numbers)[at, fleet],
            year=at + layout.years[0],
            at=at,
            fleet=fleet,
            in_numbers=None if catches.numbers is None else numbers[at, fleet] > 0,
            sampled_fleets=tuple(layout.fleets[each] for each in sampled),
            sampled_fleet=position,
        )

    def distribution(self, samples: CatchSamples, trajectory: Trajectory) -> DataDistribution:
        layout, cell = trajectory.layout, (samples.at, samples.fleet)
        expected = recorded_catch(trajectory, "biomass")[cell]
        if samples.in_numbers is not None:
            expected = jnp.where(samples.in_numbers, recorded_catch(trajectory, "numbers")[cell], expected)
        fishing = trajectory.stock.population.fishing
        sd = by_year(fishing, "catch_sd", layout.years, layout.fleets, fleet=samples.sampled_fleets)
        return dist.LogNormal(
            jnp.log(expected + 1e-100), sd[samples.at, samples.sampled_fleet], validate_args=False
        )

    def with_observed(self, samples: CatchSamples, observed: np.ndarray) -> Self:
        """The model puts them in its own tables."""
        return self

    def _extended(self, samples: CatchSamples, last: int, end: int, findings: Findings) -> Self:
        return self

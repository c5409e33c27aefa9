"""Stock-recruit curves. Each owns its equilibrium."""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from ..distributions.shares import dirichlet_doubts, log_dirichlet
from ..errors import require
from ..parameters import (
    Component,
    Domain,
    NonNegative,
    Positive,
    Proportion,
    check_keys,
    is_concrete,
    start_of,
)
from ..parameters.shares import ROUNDING
from .year_classes import YearClasses

_EMPTY = 1e-6  # A share of recruits.


class Recruitment(Component):
    """Recruits at the youngest age: R0 times a curve of depletion times the year's multiplier.

    Args:
        r0: Unfished recruits, over all sexes and areas. Give this or `ssb0`.
        ssb0: Unfished spawning biomass, in tonnes.
        deviations: What makes year classes differ; the multipliers of several are multiplied.
        area_shares: Each area's share of recruits. One area may be left out and takes the remainder;
            if all are given they are relative weights. The default is equal shares.
        area_shares_dirichlet: A Dirichlet prior on the shares, as a concentration for every area. An area's
            mean share is its concentration over their sum. `area_shares` must leave one area out.
        female_share: The share of females in a two-sex model.
        lag: Years from spawning to recruitment. By default it follows from the annual cycle.
    """

    _: KW_ONLY
    r0: Positive | None = None
    ssb0: Positive | None = None
    deviations: YearClasses | tuple[YearClasses, ...] | None = None
    area_shares: dict[str, NonNegative] | None = None
    female_share: Proportion = 0.5
    lag: int | None = None
    area_shares_dirichlet: dict[str, Positive] | None = None

    def _complete(self) -> None:
        require(
            (self.r0 is None) != (self.ssb0 is None), "give the stock's scale as `r0` or `ssb0`, not both."
        )
        require(isinstance(self.area_shares, dict | None), "area_shares must be a table of areas.")
        require(
            isinstance(self.area_shares_dirichlet, dict | None),
            "area_shares_dirichlet must be a table of areas: {north = 2, south = 5}.",
        )

    @abc.abstractmethod
    def relative(self, depletion: Any) -> jax.Array:
        """Expected recruits as a share of R0, at spawning biomass as a share of SSB0."""

    @abc.abstractmethod
    def equilibrium(self, spawning_ratio: Any) -> jax.Array:
        """Equilibrium recruits as a share of R0, when SSB per recruit is this share of its unfished value."""

    @property
    def _year_classes(self) -> tuple[YearClasses, ...]:
        return (self.deviations,) if isinstance(self.deviations, YearClasses) else self.deviations or ()

    def _check_shares(self, areas: Sequence[str]) -> None:
        shares = self.area_shares or {}
        check_keys(shares, "recruitment.area_shares", areas)
        require(
            not shares or len(shares) >= len(areas) - 1,
            "recruitment.area_shares can leave out one area only.",
        )
        if len(shares) < len(areas) and is_concrete(shares):
            total = sum(map(start_of, shares.values()))
            require(total <= 1 + ROUNDING, "recruitment.area_shares sum to more than 1.")
        if (concentrations := self.area_shares_dirichlet) is not None:
            check_keys(concentrations, "recruitment.area_shares_dirichlet", areas)
            require(
                len(concentrations) == len(areas)
                and all(start_of(each).ndim == 0 for each in concentrations.values()),
                f"recruitment.area_shares_dirichlet needs one number for each of {', '.join(areas)}.",
            )
            require(
                0 < len(shares) < len(areas),
                "recruitment.area_shares_dirichlet is a prior on shares, not on relative weights. "
                "List all areas but one in area_shares.",
            )

    def _by_area(self, areas: Sequence[str]) -> dict[str, jax.Array]:
        return dict(zip(areas, self._shares(areas, sexes=1)[:, 0], strict=True))

    def _log_dirichlet(self, areas: Sequence[str]) -> jax.Array:
        return log_dirichlet(self._by_area(areas), self.area_shares_dirichlet or {})

    def _doubts(self, areas: tuple[str, ...]) -> list[str]:
        given = {area: float(np.sum(share)) for area, share in (self.area_shares or {}).items()}
        total = sum(given.values())
        shares = {area: given.get(area, 1 - total) for area in areas if given}
        whole = total if len(given) == len(areas) else 1.0
        # An estimate never quite reaches zero, so a share that is given as exactly zero is meant.
        empty = [area for area, share in shares.items() if share < _EMPTY * whole and given.get(area) != 0]
        return dirichlet_doubts(self.area_shares_dirichlet or {}, "recruitment.area_shares_dirichlet") + [
            f"recruitment.area_shares leave {area} with no recruits. If that is meant, fix its share at 0; "
            "if not, check the data on the areas' sizes, or give the shares a prior in area_shares_dirichlet."
            for area in empty
        ]

    def _shares(self, areas: Sequence[str], sexes: int) -> jax.Array:
        """Shape (area, sex), summing to one."""
        given = self.area_shares or dict.fromkeys(areas, 1.0)
        remainder = jnp.maximum(1 - sum(given.values()), 0.0)
        by_area = jnp.stack([given.get(area, remainder) for area in areas])
        by_sex = jnp.stack([self.female_share, 1 - self.female_share]) if sexes == 2 else jnp.ones(1)
        return by_area[:, None] / by_area.sum() * by_sex


class BevertonHolt(Recruitment):
    """R/R0 = 4 h x / (1 - h + (5h - 1) x), with x = SSB/SSB0 and h the `steepness`."""

    steepness: Annotated[Any, Domain(0.2, 1, open=True)]

    def relative(self, depletion: Any) -> jax.Array:
        h = self.steepness
        return 4 * h * depletion / (1 - h + (5 * h - 1) * depletion)

    def equilibrium(self, spawning_ratio: Any) -> jax.Array:
        h = self.steepness
        return jnp.maximum((4 * h * spawning_ratio - (1 - h)) / ((5 * h - 1) * spawning_ratio), 0.0)


class Ricker(Recruitment):
    """R/R0 = x (5h)^(1.25 (1 - x)), with x = SSB/SSB0 and h the `steepness`, which may exceed 1."""

    steepness: Annotated[Any, Domain(0.2, open=True)]

    def relative(self, depletion: Any) -> jax.Array:
        return depletion * jnp.exp(1.25 * jnp.log(5 * self.steepness) * (1 - depletion))

    def equilibrium(self, spawning_ratio: Any) -> jax.Array:
        depletion = 1 + jnp.log(spawning_ratio) / (1.25 * jnp.log(5 * self.steepness))
        return jnp.maximum(depletion / spawning_ratio, 0.0)


class MeanRecruitment(Recruitment):
    """R = R0, whatever the spawning biomass."""

    def relative(self, depletion: Any) -> jax.Array:
        return jnp.ones_like(depletion)

    def equilibrium(self, spawning_ratio: Any) -> jax.Array:
        return jnp.ones_like(spawning_ratio)

"""Surplus production models."""

import abc
from collections.abc import Mapping
from dataclasses import KW_ONLY

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..arrays import Array, Numbers, Position, Scalar
from ..biology import Deviations, YearClasses
from ..dynamics import Layout
from ..dynamics.outlook import DEPLETIONS, Outcome, Steady
from ..errors import Findings, require
from ..fishery import CatchTable, soft_cap
from ..fishery.cap import CEILING, THRESHOLD, share_under_cap
from ..model import Model, Output
from ..model.catch_history import HistoryData, catch_matrix, history_data, shortfall, shortfall_warnings
from ..model.plausibility import note_catch_in_kilograms
from ..observations import Context, Index
from ..parameters import Component, NonNegative, Positive, start_of


class Production(Component):
    """Yearly surplus production, with intrinsic rate `r` and carrying capacity `k` in tonnes.

    A subclass provides `__call__`, `equilibrium` and `biomass_msy`.
    """

    r: Positive
    k: Positive

    @abc.abstractmethod
    def __call__(self, biomass: Numbers) -> Array:
        """Production in tonnes."""

    @abc.abstractmethod
    def equilibrium(self, harvest_rate: Numbers) -> Array:
        """The biomass at which production is `harvest_rate` of it."""

    @property
    @abc.abstractmethod
    def biomass_msy(self) -> Array:
        """The biomass of greatest production."""


class Schaefer(Production):
    """r B (1 - B/k); MSY is r k/4."""

    def __call__(self, biomass: Numbers) -> Array:
        return self.r * biomass * (1 - biomass / self.k)

    def equilibrium(self, harvest_rate: Numbers) -> Array:
        return self.k * jnp.maximum(1 - harvest_rate / self.r, 0)

    @property
    def biomass_msy(self) -> Array:
        return self.k / 2


class Fox(Production):
    """r B ln(k/B); MSY is r k/e."""

    def __call__(self, biomass: Numbers) -> Array:
        return self.r * biomass * jnp.log(self.k / biomass)

    def equilibrium(self, harvest_rate: Numbers) -> Array:
        return self.k * jnp.exp(-harvest_rate / self.r)

    @property
    def biomass_msy(self) -> Array:
        return self.k / np.e


class PellaTomlinson(Production):
    """(r/p) B (1 - (B/k)^p), with p the `exponent`: 1 is Schaefer's curve, and it tends to Fox's at 0."""

    exponent: Positive

    def __call__(self, biomass: Numbers) -> Array:
        return -self.r / self.exponent * biomass * jnp.expm1(self.exponent * jnp.log(biomass / self.k))

    def equilibrium(self, harvest_rate: Numbers) -> Array:
        return self.k * jnp.maximum(1 - harvest_rate * self.exponent / self.r, 1e-300) ** (1 / self.exponent)

    @property
    def biomass_msy(self) -> Array:
        return self.k * (1 + self.exponent) ** (-1 / self.exponent)


class ProductionOutlook(eqx.Module):
    """A biomass at the start of a year; the counterpart of `AgeOutlook`."""

    production: Production
    state: Float[Array, ""]

    @property
    def ssb0(self) -> Float[Array, "*draw"] | float:
        return self.production.k

    def step(
        self,
        biomass: Float[Array, ""],
        target: Float[Array, " fleet"],
        multiplier: Numbers,
        by_rate: bool = False,
    ) -> tuple[Array, Outcome]:
        # Growth far above k can be negative; the floor and the cap keep any trial finite.
        available = biomass * (2 - soft_cap(1 - self.production(biomass) / biomass, 1.8, 1.95))
        wanted = target * biomass if by_rate else target
        share = wanted.sum() / available
        catch = wanted * share_under_cap(share, THRESHOLD, CEILING)
        each = biomass * jnp.ones_like(catch)
        return (available - catch.sum()) * jnp.reshape(multiplier, ()), Outcome(
            biomass, biomass, 0.0 * biomass, catch, catch / biomass, each, each
        )

    def in_year(self, year: Position) -> "ProductionOutlook":
        return self

    def equilibrium(self, rates: Array) -> Steady:
        """A "recruit" is a tonne of biomass. The cap acts from a rate of 4, which takes 80% of B + production."""
        one = jnp.ones_like(rates)
        per_tonne = Outcome(one[0], one[0], one[0], rates, rates, one, one)
        biomass = self.production.equilibrium(rates.sum())
        return Steady(per_tonne, biomass, lambda rates: one * rates.sum() / 4, biomass)

    def overcompensates(self) -> Bool[Array, ""]:
        biomass = self.production.k * DEPLETIONS
        return (jnp.diff(biomass + jax.vmap(self.production)(biomass)) < 0).any()


class BiomassTrajectory(eqx.Module):
    """`biomass` at the start of each year and after the last, and the `catch` taken."""

    production: Production
    biomass: Float[Array, " year_and_one"]
    catch: Float[Array, "year fleet"]
    multipliers: Float[Array, " year"]

    def abundance(
        self,
        years: Int[Array, " sample"],
        fleet: str | None,
        step: str | None,
        time: float | None,
        units: str,
    ) -> Array:
        return self.biomass[years] + (time or 0) * (self.biomass[years + 1] - self.biomass[years])

    def outlook(self, last: Position) -> ProductionOutlook:
        return ProductionOutlook(self.production, self.biomass[last + 1])


class ProductionModel(Model[HistoryData, BiomassTrajectory]):
    """B[y + 1] = (B[y] + production(B[y]) - catch[y]) exp(deviation[y] - sd^2/2), fitted to `Index` data.

    Indices follow the biomass at the start of the year, or `time` through it. A catch above 80% of what is
    there is cut back smoothly, and the objective gains a penalty on ln(catch taken / catch given)^2. Projections
    treat biomass as spawning biomass.

    Status is `b_over_bmsy` and `f_over_fmsy`. The output `biomass_over_msy` is not B/Bmsy: it is the biomass
    over the yield at MSY, in years.

    Args:
        production: `Schaefer`, `Fox` or `PellaTomlinson`.
        catch: Columns year and catch_t, and optionally fleet: all removals. Every year needs a row.
        first_year: By default the first year of the catch.
        last_year: By default the last.
        initial_biomass: Tonnes in the first year; by default k.
        deviations: Process error.
    """

    production: Production
    catch: CatchTable
    _: KW_ONLY
    first_year: int | None = None
    last_year: int | None = None
    initial_biomass: Positive | None = None
    deviations: Deviations | None = None
    shortfall_penalty: NonNegative = 1000.0

    def _prepare(self, findings: Findings, until: float) -> tuple[HistoryData, Context]:
        table = self.catch
        require(len(table), f"{table.source} has no rows.")
        years = range(self.first_year or table["year"].min(), (self.last_year or table["year"].max()) + 1)
        require(1 < len(years) <= 2000, "the model needs from 2 to 2,000 years.")
        fleets = tuple(
            {name.casefold(): name for name in reversed(table["fleet"].tolist()) if name}.values()
        )[::-1] or ("all",)
        layout = Layout(years, fleets=fleets)
        if missing := sorted(set(years) - set(table["year"])):
            findings.error(
                f"{table.source}: has no row for {', '.join(map(str, missing[:10]))}. "
                "Add one, with zero if there was no catch."
            )
        if self.deviations and not (
            self.deviations.first_year in years
            and self.deviations.last_year in years
            and not self.deviations.areas
        ):
            findings.error(f"deviations must lie within {years[0]}-{years[-1]}, and not be by area.")
        for name, observation in self.observations.items():
            require(
                isinstance(observation, Index) and observation.units == "biomass",
                f"observations.{name}: a production model fits indices of biomass only.",
            )
        catch = catch_matrix(table, layout, findings)
        note_catch_in_kilograms(table, float(start_of(self.production.k).max()), findings)
        return history_data(layout, catch, until), Context(layout, findings, until, catch, self)

    def _trajectory(self, data: HistoryData) -> BiomassTrajectory:
        years = data.layout.years
        multipliers = jnp.ones(len(years))
        if self.deviations:
            multipliers = multipliers.at[self.deviations.years - years[0]].set(
                self.deviations.multipliers(data.classes_until)[:, 0]
            )
        multipliers = jnp.where(jnp.isnan(data.imposed[:, 0]), multipliers, data.imposed[:, 0])
        outlook = ProductionOutlook(
            self.production, self.production.k if self.initial_biomass is None else self.initial_biomass
        )
        final, outcomes = jax.lax.scan(
            lambda biomass, drivers: outlook.step(biomass, *drivers),
            outlook.state,
            (data.catch, multipliers),
        )
        return BiomassTrajectory(
            self.production, jnp.append(outcomes.biomass, final), outcomes.catch, multipliers
        )

    def _process(self, data: HistoryData, trajectory: BiomassTrajectory) -> dict[str, Scalar]:
        terms = {"process": -self.deviations.log_density(data.classes_until)} if self.deviations else {}
        penalty = shortfall(trajectory.catch, data.catch, data)
        return terms | {"catch_shortfall": self.shortfall_penalty * penalty}

    def _outputs(self, data: HistoryData, trajectory: BiomassTrajectory) -> dict[str, Output]:
        production, biomass, catch = self.production, trajectory.biomass[:-1], trajectory.catch.sum(1)
        msy = production(production.biomass_msy)
        constants = {
            "k": production.k,
            "msy": msy,
            "biomass_msy": production.biomass_msy,
            "harvest_rate_msy": msy / production.biomass_msy,
        }
        series = {
            "biomass": biomass,
            "depletion": biomass / production.k,
            "harvest_rate": catch / biomass,
            "b_over_bmsy": biomass / production.biomass_msy,
            "f_over_fmsy": catch / biomass / constants["harvest_rate_msy"],
            "biomass_over_msy": biomass / msy,
            "catch": catch,
            "catch_shortfall": data.catch.sum(1) - catch,
        }
        series |= {"recruitment_multiplier": trajectory.multipliers} if self.deviations else {}
        return {name: Output(value) for name, value in constants.items()} | {
            name: Output(values, year=data.layout.years) for name, values in series.items()
        }

    def _warnings(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        return shortfall_warnings(outputs, self._problem.layout.years[0])

    def _variation(self, stock: str | None = None) -> tuple[Deviations, ...]:
        return (self.deviations,) if self.deviations else ()

    def _cut(self, year: int) -> dict[str, object]:
        return {"last_year": year, "catch": self.catch.take(self.catch["year"] <= year)}

    def _variation_fields(self, variation: tuple[YearClasses, ...]) -> dict[str, object]:
        return {"deviations": next(iter(variation), None)}

"""The age-structured assessment model."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..biology import Deviations, YearClasses
from ..biology.year_classes import extend_latest
from ..dynamics import Layout, Population, Trajectory, run_history
from ..dynamics.cycle import position
from ..dynamics.year import vulnerable_biomass
from ..errors import Findings
from ..observations import Context, Samples
from ..tables import Records
from .base import Model
from .outputs import Output
from .plausibility import note_unit_slips


def catch_matrix(table: Records, layout: Layout, findings: Findings) -> np.ndarray:
    """Tonnes by year and fleet; absent rows are zero."""
    context = Context(layout, findings)
    catch = np.zeros((len(layout.years), len(layout.fleets)))
    fleets = context.fleets(table)
    np.add.at(catch, (context.years(table), fleets), table["catch_t"])
    surveyed = np.isin(layout.fleets, layout.surveys)[fleets] & (table["catch_t"] > 0)
    table.reject(findings, surveyed, lambda _: "is a catch by a survey. Set survey = false on that fleet.")
    return catch


def shortfall(taken: jax.Array, wanted: jax.Array, data: Samples) -> jax.Array:
    """The sum of ln(taken/wanted)^2 over years and fleets."""
    counted = (np.array(data["layout"].years) <= data["until"])[:, None] & (wanted > 0)
    return jnp.sum(jnp.log(jnp.where(counted, taken + 1e-100, 1.0) / jnp.where(counted, wanted, 1.0)) ** 2)


def shortfall_warnings(outputs: Mapping[str, np.ndarray], first_year: int) -> list[str]:
    short = np.flatnonzero(outputs["catch_shortfall"] > 1e-6 * (outputs["catch"] + 1e-9))
    if not len(short):
        return []
    return [
        f"The harvest cap left {outputs['catch_shortfall'].sum():,.4g} t of catch untaken, in "
        f"{', '.join(str(first_year + year) for year in short[:12])}. The stock is too small for these catches."
    ]


class AgeStructuredModel(Population, Model):
    """A population by area, sex and age, fished by fleets with exact catches. Units are cm, tonnes and years.

    Biology may differ by sex, as a dict with "female" and "male". See `Model` for observations and methods.

    Args:
        first_year: The first year, which starts from equilibrium.
        last_year: The last year.
        min_age: The age of recruits.
        max_age: The oldest age class.
        plus_group: Whether that class keeps its survivors.
        sexes: 1 or 2.
        areas: The areas' names.
        length_edges: Edges of the length bins, needed by anything that works by length.
        length_tails: What becomes of fish beyond the edges: "fold" into the end bins, "drop", or
            "plus_group" to fold the upper tail alone.
        mean_weight: Weight at age: "integrated" over the length bins (the default when there are bins),
            that at the "mean_length", or that times (1 + cv^2)^(b(b - 1)/2), "cv_corrected".
        spawners: Whether the spawning biomass of a two-sex model counts "female" fish or "both" sexes.
        natural_mortality: Per year: a number, one for each age, or a curve of age.
        catch: A table of year, fleet and catch_t. Absent rows are zero.
        cycle: The year's steps. The default is one: recruitment, spawning, half of M, fishing, half of
            M, movement, ageing.
        growth: A growth curve.
        length_weight: Weight at length.
        maturity: A curve of length or age.
        fecundity: Spawning output of a mature fish in place of its weight: a curve, or a L^b.
        recruitment: A stock-recruit curve, which also holds the stock's scale.
        movement: Movement between areas.
        fleets: Fisheries and surveys, by name.
        fishing: `HarvestRates` or `Baranov`.
        initial: A `FishedStart`; by default the stock starts unfished.
    """

    def _prepare(self, findings: Findings, until: float) -> tuple[Samples, Context]:
        layout = self._layout()
        catch = catch_matrix(self.catch, layout, findings)
        with findings.collecting():
            note_unit_slips(self, layout, findings)
        data = Samples(
            layout=layout, catch=catch, until=np.array(float(until)), imposed=np.full(len(catch), np.nan)
        )
        return data, Context(layout, findings, until, catch, self)

    def _trajectory(self, data: Samples) -> Trajectory:
        return run_history(self, data["layout"], data["catch"], data["until"], data["imposed"])

    def _process(self, data: Samples, trajectory: Trajectory) -> dict[str, Any]:
        terms = {}
        if classes := self.recruitment._year_classes:
            terms["recruitment"] = -sum(each.log_density(data["until"]) for each in classes)
        terms["catch_shortfall"] = self.fishing.penalty * shortfall(trajectory.catch, trajectory.wanted, data)
        if self.initial and self.initial.catch:
            fleets = np.array([trajectory.layout.fleet_index(fleet) for fleet in self.initial.catch])
            gaps = jnp.log(
                (trajectory.initial.catch[fleets] + 1e-100) / jnp.stack(list(self.initial.catch.values()))
            )
            terms["initial_catch"] = -jax.scipy.stats.norm.logpdf(gaps, 0, self.initial.catch_sd).sum()
        return terms

    def _outputs(self, data: Samples, trajectory: Trajectory) -> dict[str, Output]:
        layout, stock, years = trajectory.layout, trajectory.stock, trajectory.layout.years
        step = position(layout.cycle, "recruitment")
        biomass = (trajectory.years.numbers[step] * stock.weight[step]).sum((2, 3))
        ssb0 = trajectory.unfished.recruits * trajectory.unfished.year.ssb
        own, everywhere = vulnerable_biomass(
            stock, trajectory.years, layout.periods if len(layout.period_starts) > 1 else 0
        )
        by_area = {
            "ssb": trajectory.ssb,
            "depletion": trajectory.ssb / (ssb0 + 1e-300),
            "biomass": biomass,
            "recruitment": trajectory.years.recruits,
            "harvest_rate": trajectory.rates @ layout.home,
        }
        totals = {name: values.sum(1) for name, values in by_area.items()} | {
            "depletion": trajectory.ssb.sum(1) / stock.ssb0,
            "harvest_rate": (trajectory.rates * own / everywhere).sum(1),
            "catch": trajectory.catch.sum(1),
            "catch_shortfall": jnp.where(
                trajectory.catch < trajectory.wanted * (1 - 1e-9), trajectory.wanted - trajectory.catch, 0
            ).sum(1),
        }
        outputs = {"ssb0": Output(stock.ssb0), "r0": Output(stock.r0)}
        outputs |= {name: Output(values, year=years) for name, values in totals.items()}
        if len(layout.areas) > 1:
            outputs["ssb0_by_area"] = Output(ssb0, area=layout.areas)
            outputs |= {
                f"{name}_by_area": Output(values, year=years, area=layout.areas)
                for name, values in by_area.items()
            }
        fishing = np.flatnonzero(~np.isin(layout.fleets, layout.surveys))
        outputs["vulnerable_biomass_by_fleet"] = Output(
            own[:, fishing], year=years, fleet=np.array(layout.fleets)[fishing].tolist()
        )
        if classes := self.recruitment._year_classes:
            shares = stock.recruit_shares.sum(1)
            outputs["recruitment_multiplier"] = Output((trajectory.multipliers * shares).sum(1), year=years)
            effects = [
                each.effects(data["until"])
                if isinstance(each, Deviations)
                else jnp.log(each.multipliers(data["until"]) + 1e-300)
                for each in classes
            ]
            used = sum((each.years <= data["until"]).sum() for each in classes)
            outputs["mean_recruitment_deviation"] = Output(
                sum(each.mean(1).sum() for each in effects) / jnp.maximum(used, 1)
            )
        return outputs

    def _warnings(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        return shortfall_warnings(outputs, self.first_year)

    def _cut(self, year: int) -> dict[str, Any]:
        return {"last_year": year, "catch": self.catch.take(self.catch["year"] <= year)}

    def _variation(self) -> tuple[YearClasses, ...]:
        return self.recruitment._year_classes

    def _extend(self, year: int, variation: bool) -> dict[str, Any]:
        def from_now_on(share: Any) -> dict[str, Any]:
            return {
                **(share if isinstance(share, dict) else {str(self.first_year): share}),
                str(self.last_year + 1): 0.0,
            }

        fleets = {
            name: fleet._replace(
                illegal_catch=from_now_on(fleet.illegal_catch), depredation=from_now_on(fleet.depredation)
            )
            for name, fleet in self.fleets.items()
        }
        deviations = (
            extend_latest(self.recruitment.deviations, year) if variation else self.recruitment.deviations
        )
        return {
            "last_year": year,
            "fleets": fleets,
            "recruitment": self.recruitment._replace(deviations=deviations),
        }

    def _overview(self) -> dict[str, str]:
        return {
            "years": f"{self.first_year}-{self.last_year}",
            "structure": f"ages {self.min_age}-{self.max_age}, {('one sex', 'two sexes')[self.sexes - 1]}, "
            + ("one area" if len(self.areas) == 1 else f"areas {', '.join(self.areas)}"),
            "fleets": ", ".join(self.fleets),
            **super()._overview(),
        }

"""The age-structured assessment model."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..biology import Deviations, YearClasses
from ..dynamics import Layout, Population, Trajectory, run_history
from ..dynamics.cycle import position
from ..dynamics.year import vulnerable_biomass
from ..errors import Findings
from ..observations import Context, Samples
from ..parameters import start_of
from ..tables import Records
from .base import Model
from .growth_checks import growth_warnings
from .outputs import Output
from .plausibility import (
    note_catch_in_kilograms,
    note_late_selectivity,
    note_unit_slips,
    rough_unfished_biomass,
)


def catch_matrix(table: Records, layout: Layout, findings: Findings) -> np.ndarray:
    """Tonnes landed by year and fleet; absent rows are zero."""
    context = Context(layout, findings)
    catch = np.zeros((len(layout.years), len(layout.fleets)))
    fleets = context.fleets(table)
    np.add.at(catch, (context.years(table), fleets), table["catch_t"])
    surveyed = np.isin(layout.fleets, layout.surveys)[fleets] & (table["catch_t"] > 0)
    table.reject(findings, surveyed, lambda _: "is a catch by a survey. Set survey = false on that fleet.")
    return catch


def history_data(layout: Layout, catch: np.ndarray, until: float) -> Samples:
    """What drives a stock's history.

    Catches after `until` are not penalised, and year classes after `classes_until` are average. `imposed`,
    shape (year, area or 1), replaces the recruitment multipliers wherever it is not NaN.
    """
    last = np.array(float(until))
    return Samples(
        layout=layout, catch=catch, until=last, classes_until=last, imposed=np.full((len(catch), 1), np.nan)
    )


def shortfall(taken: jax.Array, wanted: jax.Array, data: Samples) -> jax.Array:
    """The sum of ln(taken/wanted)^2 over years and fleets."""
    counted = (np.array(data["layout"].years) <= data["until"])[:, None] & (wanted > 0)
    return jnp.sum(jnp.log(jnp.where(counted, taken + 1e-100, 1.0) / jnp.where(counted, wanted, 1.0)) ** 2)


def shortfall_warnings(outputs: Mapping[str, np.ndarray], first_year: int) -> list[str]:
    short = np.flatnonzero(outputs["catch_shortfall"] > 1e-6 * (outputs["catch"] + 1e-9))
    if not len(short):
        return []
    return [
        f"The harvest cap left {outputs['catch_shortfall'].sum():,.4g} t of removals untaken, in "
        f"{', '.join(str(first_year + year) for year in short[:12])}. The stock is too small for these catches."
    ]


def _initial_landings(trajectory: Trajectory, fleets: tuple[str, ...]) -> jax.Array:
    """Tonnes landed by these fleets in the starting equilibrium, with the first year's unreported shares."""
    landed = (trajectory.initial.catch * trajectory.landed_share)[0]
    return landed[np.array([trajectory.layout.fleet_index(fleet) for fleet in fleets])]


class AgeStructuredModel(Population, Model):
    """A population by area, sex and age, fished by fleets with exact catches. Units are cm, tonnes and years.

    Biology may differ by sex, as a dict with "female" and "male". See `Model` for observations and methods.

    Args:
        first_year: The first year, which starts from equilibrium.
        last_year: The last year.
        min_age: The age of recruits.
        max_age: The oldest age class.
        plus_group: Whether that class keeps its survivors.
        plus_group_growth: Give that class the mean size of all the ages in it, as they stand in an unfished
            stock, in place of the size of its first age.
        sexes: 1 or 2.
        areas: The areas' names.
        length_edges: Edges of the length bins, needed by anything that works by length.
        length_tails: What becomes of fish beyond the edges: "fold" into the end bins, "drop", or
            "plus_group" to fold the upper tail alone.
        mean_weight: Weight at age: "integrated" over the length bins (the default when there are bins),
            that at the "mean_length", or that times (1 + cv^2)^(b(b - 1)/2), "cv_corrected".
        spawners: Whether the spawning biomass of a two-sex model counts "female" fish or "both" sexes.
        natural_mortality: Per year: a number, one for each age, or a curve of age.
        catch: A table of year, fleet and catch_t, the tonnes landed. Absent rows are zero.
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
            note_catch_in_kilograms(self.catch, rough_unfished_biomass(self, layout), findings)
        note_late_selectivity(self, layout, catch, findings)
        return history_data(layout, catch, until), Context(layout, findings, until, catch, self)

    def _trajectory(self, data: Samples) -> Trajectory:
        return run_history(self, data["layout"], data["catch"], data["classes_until"], data["imposed"])

    def _process(self, data: Samples, trajectory: Trajectory) -> dict[str, Any]:
        terms = {}
        if classes := self.recruitment._year_classes:
            terms["recruitment"] = -sum(each.log_density(data["classes_until"]) for each in classes)
        terms["catch_shortfall"] = self.fishing.penalty * shortfall(trajectory.catch, trajectory.wanted, data)
        if self.initial and self.initial.catch:
            given = jnp.stack(list(self.initial.catch.values()))
            gaps = jnp.log((_initial_landings(trajectory, tuple(self.initial.catch)) + 1e-100) / given)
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
            "landed_catch": (trajectory.catch * trajectory.landed_share).sum(1),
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
        if self.initial and (fleets := tuple(self.initial.catch or ())):
            outputs["initial_catch_by_fleet"] = Output(_initial_landings(trajectory, fleets), fleet=fleets)
        if classes := self.recruitment._year_classes:
            shares = stock.recruit_shares.sum(1)
            outputs["recruitment_multiplier"] = Output((trajectory.multipliers * shares).sum(1), year=years)
            effects = [
                each.effects(data["classes_until"])
                if isinstance(each, Deviations)
                else jnp.log(each.multipliers(data["classes_until"]) + 1e-300)
                for each in classes
            ]
            used = sum((each.years <= data["classes_until"]).sum() for each in classes)
            outputs["mean_recruitment_deviation"] = Output(
                sum(each.mean(1).sum() for each in effects) / jnp.maximum(used, 1)
            )
        return outputs

    def _warnings(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        return shortfall_warnings(outputs, self.first_year) + self._initial_warnings(outputs)

    def _initial_warnings(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        if self.initial is None:
            return []
        if outputs["ssb"][0] < 1e-6 * outputs["ssb0"]:
            return ["The stock cannot sustain the rates of its fished start, so it starts empty. Lower them."]
        allowed = max(3 * float(start_of(self.initial.catch_sd).max()), 0.01)
        return [
            f"The initial equilibrium catch of {fleet} is {given:,.4g} t, but the stock yields {taken:,.4g} t. "
            "It may be more than can be sustained: check it, and that its rate is estimated within wide bounds."
            for (fleet, value), taken in zip(
                (self.initial.catch or {}).items(), outputs.get("initial_catch_by_fleet", ()), strict=True
            )
            if abs(np.log((taken + 1e-100) / (given := float(start_of(value))))) > allowed
        ]

    def _cautions(self, vector: np.ndarray) -> list[str]:
        return super()._cautions(vector) + growth_warnings(self, self._problem, vector)

    def _cut(self, year: int) -> dict[str, Any]:
        return {"last_year": year, "catch": self.catch.take(self.catch["year"] <= year)}

    def _variation(self) -> tuple[YearClasses, ...]:
        return self.recruitment._year_classes

    def _variation_fields(self, variation: tuple[YearClasses, ...] | None = None) -> dict[str, object]:
        if variation is None:
            return {"recruitment": self.recruitment}
        # One set stays one, so that its parameters keep their names.
        single = isinstance(self.recruitment.deviations, YearClasses)
        return {
            "recruitment": self.recruitment._replace(deviations=variation[0] if single else variation or None)
        }

    def _overview(self) -> dict[str, str]:
        return {
            "years": f"{self.first_year}-{self.last_year}",
            "structure": f"ages {self.min_age}-{self.max_age}, {('one sex', 'two sexes')[self.sexes - 1]}, "
            + ("one area" if len(self.areas) == 1 else f"areas {', '.join(self.areas)}"),
            "fleets": ", ".join(self.fleets),
            **super()._overview(),
        }

"""The age-structured assessment model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..biology import YearClasses, year_classes_of
from ..biology.shared_year_classes import independence_notes
from ..dynamics import Layout, Population, Trajectory, run_history
from ..dynamics.account import recorded_catch
from ..dynamics.grouping import groups_of, recruitment_by_stock
from ..dynamics.laying_out import layout_of
from ..dynamics.population import fleets_by_place
from ..errors import Findings
from ..fishery import removals_per_tonne_reported
from ..observations import Context, with_values
from ..parameters import start_of
from ..parameters.later_options import options_of
from ..tables import Records
from .base import Model
from .catch_history import (
    HistoryData,
    history_data,
    penalty_by_fleet,
    read_catches,
    shortfall_warnings,
)
from .fitted_rates import fields_for_catch_error, tables_with_catches, with_rates_started_again
from .growth_checks import growth_warnings
from .outputs import Output
from .plausibility import (
    note_catch_in_kilograms,
    note_late_selectivity,
    note_unit_slips,
    rough_unfished_biomass,
)
from .stock_outputs import stock_outputs, year_class_outputs

_HEAVY_FISHING = (
    7.0  # The sum of the years' rates. An error in the first year's stock then grows a thousandfold.
)


def _initial_landings(trajectory: Trajectory, fleets: tuple[str, ...]) -> Array:
    """Tonnes landed by these fleets in the starting equilibrium, with the first year's unreported shares."""
    landed = (trajectory.initial.catch * trajectory.initial.retained_share * trajectory.reported_share)[0]
    return landed[np.array([trajectory.layout.fleet_index(fleet) for fleet in fleets])]


class AgeStructuredModel(Population, Model[HistoryData, Trajectory]):
    """A population by area, sex and age, and the fleets that fish it. Units are cm, tonnes and years.

    Biology may differ by sex, as a dict with "female" and "male", and by year, as a `Varying`. See `Model` for
    observations and methods.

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
        natural_mortality: Per year: a number, one for each age, a curve of age, or `Lorenzen`.
        catch: A table of year, fleet and catch_t, the tonnes landed. Absent rows are zero.
        catch_numbers: A table of year, fleet and count, for catches that are known as numbers of fish.
        cycle: The year's steps. The default is one: recruitment, spawning, half of M, fishing, half of
            M, movement, ageing.
        growth: A growth curve.
        length_weight: Weight at length.
        weight_at_age: Tonnes at each age, in place of those that follow from lengths. A model that has them needs
            `growth` only for what works by length.
        length_at_age: The share of each age in each length bin, shape (age, length), in place of `growth`.
        maturity: A curve of length or age, or a proportion for each age.
        fecundity: Spawning output of a mature fish in place of its weight: a curve, a L^b, or one for each age.
        recruitment: A stock-recruit curve, which also holds the stock's scale; or a dict of them by stock.
        groups: `Group`s by name: growth groups, recruitments within a year, or stages of maturity.
        movement: A `Movement`, or a list of them for different ages or sexes.
        fleets: Fisheries and surveys, by name.
        fishing: `HarvestRates` or `Baranov`.
        initial: A `FishedStart`; by default the stock starts unfished.
    """

    def _complete(self) -> None:
        super()._complete()
        self._assign(**fields_for_catch_error(self))

    def set(self, changes: Mapping[str, object]) -> Self:
        """As `Model.set`. New catch tables start any estimates of F again, from the F that takes those catches."""
        names_fishing = any(key.startswith(("fishing", "log_f")) for key in changes)
        changed = super().set(changes)
        if names_fishing or not {"catch", "catch_numbers"} & changes.keys():
            return changed
        return changed._replace(fishing=with_rates_started_again(changed))

    def _prepare(self, findings: Findings, until: float) -> tuple[HistoryData, Context]:
        layout = layout_of(self)
        catches = read_catches(self, layout, findings)
        context = Context(layout, findings, until, np.asarray(catches.tonnes), self, catches=catches)
        with findings.collecting():
            note_unit_slips(self, layout, findings)
            note_catch_in_kilograms(cast(Records, self.catch), rough_unfished_biomass(self, layout), findings)
        for note in independence_notes(recruitment_by_stock(self)):
            findings.note(note)
        note_late_selectivity(self, layout, context.fished, findings)
        data = with_values(
            history_data(layout, context.catch, until),
            numbers=catches.numbers,
            with_error=catches.with_error,
            all_by_rate=catches.all_by_rate,
        )
        return data, context

    def _trajectory(self, data: HistoryData) -> Trajectory:
        return run_history(self, data.layout, data.catches, data.classes_until, data.imposed)

    def _process(self, data: HistoryData, trajectory: Trajectory) -> dict[str, Scalar]:
        terms: dict[str, Scalar] = {}
        if classes := self._distinct_year_classes(data.layout):
            terms["recruitment"] = -sum(each.log_density(data.classes_until) for each in classes)
        terms["catch_shortfall"] = penalty_by_fleet(self.fishing, trajectory, data).sum()
        if self.initial and self.initial.catch:
            given = jnp.stack(list(self.initial.catch.values()))
            gaps = jnp.log((_initial_landings(trajectory, tuple(self.initial.catch)) + 1e-100) / given)
            terms["initial_catch"] = -jax.scipy.stats.norm.logpdf(gaps, 0, self.initial.catch_sd).sum()
        return terms

    def _outputs(self, data: HistoryData, trajectory: Trajectory) -> dict[str, Output]:
        outputs = stock_outputs(trajectory)
        if self.initial and (fleets := tuple(self.initial.catch or ())):
            outputs["initial_catch_by_fleet"] = Output(_initial_landings(trajectory, fleets), fleet=fleets)
        return outputs | year_class_outputs(
            trajectory, self._distinct_year_classes(data.layout), data.classes_until
        )

    def _removals_per_tonne_reported(self, layout: Layout) -> Float[Array, "year fleet"]:
        return removals_per_tonne_reported(fleets_by_place(self, layout), layout.years)

    def _catch_by_fleet(
        self, data: HistoryData
    ) -> tuple[Float[Array, "year fleet"], Float[Array, "year fleet"]]:
        if data.numbers is None and not (data.layout.discarding or data.layout.own_rate):
            return super()._catch_by_fleet(data)
        trajectory = self._trajectory(data)
        return trajectory.wanted, jnp.where(data.catch > 0, data.catch, recorded_catch(trajectory, "biomass"))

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

    def _cut(self, year: int) -> dict[str, object]:
        tables = {
            name: table
            for name in ("catch", "catch_numbers")
            if (table := getattr(options_of(self), name)) is not None
        }
        return {"last_year": year} | {
            name: table.take(table["year"] <= year) for name, table in tables.items()
        }

    def _with_observed(self, drawn: Mapping[str, Array]) -> Self:
        simulated, tables = super()._with_observed(drawn), tables_with_catches(self, drawn)
        return simulated._replace(**tables) if tables else simulated

    def _remedies(self, outputs: Mapping[str, np.ndarray]) -> list[str]:
        if self._problem.inputs.history.all_by_rate or not outputs["harvest_rate"].sum() > _HEAVY_FISHING:
            return super()._remedies(outputs)
        return [
            *super()._remedies(outputs),
            "exact catches multiply errors from year to year in a stock that is fished this hard. Make F "
            "parameters, with fishing = Baranov(catch_sd=0.05)",
        ]

    def _variation(self, stock: str | None = None) -> tuple[YearClasses, ...]:
        curves = [each for name, each in recruitment_by_stock(self).items() if stock in (None, name)]
        return tuple(classes for each in curves for classes in year_classes_of(each))

    def _distinct_year_classes(self, layout: Layout) -> tuple[YearClasses, ...]:
        """Those that stocks share count once."""
        return tuple(classes for stock in layout.leading_stocks for classes in self._variation(stock))

    def _variation_fields(self, variation: tuple[YearClasses, ...]) -> dict[str, object]:
        sets, curves = iter(variation), {}
        for name, curve in recruitment_by_stock(self).items():
            own = tuple(next(sets) for _ in year_classes_of(curve))
            # One set stays one, so that its parameters keep their names.
            curves[name] = replace(
                curve, deviations=own[0] if isinstance(curve.deviations, YearClasses) else own or None
            )
        return {"recruitment": curves.get("", curves)}

    def _variation_fields_from(self, other: Model) -> dict[str, object]:
        others = recruitment_by_stock(cast(Population, other))
        curves = {
            name: replace(curve, deviations=others[name].deviations)
            for name, curve in recruitment_by_stock(self).items()
        }
        return {"recruitment": curves.get("", curves)}

    def _overview(self) -> dict[str, str]:
        return {
            "years": f"{self.first_year}-{self.last_year}",
            "structure": f"ages {self.min_age}-{self.max_age}, {('one sex', 'two sexes')[self.sexes - 1]}, "
            + ("one area" if len(self.areas) == 1 else f"areas {', '.join(self.areas)}"),
            **({"groups": ", ".join(groups_of(self))} if groups_of(self) else {}),
            "fleets": ", ".join(self.fleets),
            **super()._overview(),
        }

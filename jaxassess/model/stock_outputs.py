"""The derived quantities of an age-structured stock."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..biology import Deviations, YearClasses
from ..dynamics import Trajectory
from ..dynamics.account import dead_discards, reported_catch
from ..dynamics.cycle import position
from ..dynamics.exploitation import vulnerable_biomass
from ..dynamics.year import by_area_and_class
from ..fishery.harvest import catch_tolerance
from .outputs import Output


def stock_outputs(trajectory: Trajectory) -> dict[str, Output]:
    """In tonnes or numbers, by year; and by area too, if there are several.

    The stock's harvest rate is the sum over fleets of catch over what the fleet's gear would select in all areas.
    """
    layout, stock, years = trajectory.layout, trajectory.stock, trajectory.layout.years
    step = position(layout.cycle, "recruitment")
    biomass = (trajectory.years.numbers[step] * stock.in_years("weight")[:, step, None]).sum((2, 3))
    ssb0 = trajectory.unfished.recruits * trajectory.unfished.year.ssb
    own, everywhere = vulnerable_biomass(
        stock, trajectory.years, layout.periods if len(layout.period_starts) > 1 else 0
    )
    landed = reported_catch(trajectory, "landed", "biomass")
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
        "landed_catch": landed.sum(1),
        "catch_shortfall": jnp.where(
            trajectory.catch < trajectory.wanted * (1 - catch_tolerance(stock.population.fishing)),
            trajectory.wanted - trajectory.catch,
            0,
        ).sum(1),
    }
    if stock.gear.discarded is not None:
        totals["discards"] = reported_catch(trajectory, "discarded", "biomass").sum(1)
        totals["dead_discards"] = dead_discards(trajectory).sum(1)
    outputs = {"ssb0": Output(stock.ssb0), "r0": Output(stock.r0)}
    outputs |= {name: Output(values, year=years) for name, values in totals.items()}
    if len(layout.areas) > 1:
        outputs["ssb0_by_area"] = Output(ssb0, area=layout.areas)
        outputs |= {
            f"{name}_by_area": Output(values, year=years, area=layout.areas)
            for name, values in by_area.items()
        }
    if stock.ssb0_by_stock is not None:
        outputs |= _stock_by_stock(trajectory, stock.ssb0_by_stock)
    fishing = np.flatnonzero(~np.isin(layout.fleets, layout.surveys))
    outputs["vulnerable_biomass_by_fleet"] = Output(
        own[:, fishing], year=years, fleet=np.array(layout.fleets)[fishing].tolist()
    )
    return outputs


def _stock_by_stock(trajectory: Trajectory, ssb0: Float[Array, " stock"]) -> dict[str, Output]:
    layout, ssb = trajectory.layout, jnp.asarray(trajectory.years.stock_ssb)
    series = {
        "ssb": ssb,
        "depletion": ssb / ssb0,
        "recruitment": jnp.asarray(trajectory.years.stock_recruits),
    }
    return {"ssb0_by_stock": Output(ssb0, stock=layout.stocks)} | {
        f"{name}_by_stock": Output(values, year=layout.years, stock=layout.stocks)
        for name, values in series.items()
    }


def year_class_outputs(
    trajectory: Trajectory, sets: tuple[YearClasses, ...], until: Scalar
) -> dict[str, Output]:
    """Each year's multiplier, over all areas and stocks; and the mean log deviation up to the year `until`."""
    if not sets:
        return {}
    stock, shares = trajectory.stock, trajectory.stock.in_years("recruit_shares")
    if stock.r0_by_stock is not None:
        shares = shares * (stock.r0_by_stock / stock.r0 @ stock.layout.in_stock)
    multiplier = (by_area_and_class(stock.layout, trajectory.multipliers) * shares).sum((1, 2))
    deviations = [
        each.effects(until) if isinstance(each, Deviations) else jnp.log(each.multipliers(until) + 1e-300)
        for each in sets
    ]
    count = sum((each.years <= until).sum() for each in sets)
    return {
        "recruitment_multiplier": Output(multiplier, year=trajectory.layout.years),
        "mean_recruitment_deviation": Output(
            sum(each.mean(1).sum() for each in deviations) / jnp.maximum(count, 1)
        ),
    }

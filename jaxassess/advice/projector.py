"""Stochastic projections."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from ..dynamics.outlook import Outlook
from ..errors import require
from ..inference import Fit, Posterior
from ..model import Model
from ..model.compiled.program import Inputs
from .basis import Basis, amounts, over_draws
from .compiling import with_rule
from .projection import Projection
from .recruits import FutureRecruitment, future_multipliers, recruitment_notes
from .status import ComingYear, Status

Mode = Literal["catch", "rates", "harvest_rate", "rule"]
Rule = Callable[[Status], jax.Array | float]


def stock_series(model: Model, inputs: Inputs, trajectory: object) -> dict[str, jax.Array]:
    """The history of any kind of stock, by year. A production model's spawning biomass is its biomass."""
    outputs = {name: each.values for name, each in model._outputs(inputs.data, trajectory).items()}
    biomass = outputs["biomass"]
    usual = {"ssb": biomass, "recruitment": 0 * biomass, "landed_catch": outputs["catch"]}
    return {name: (usual | outputs)[name] for name in ("biomass", "depletion", "catch", *usual)}


def _origins(inputs: Inputs, vectors: jax.Array, imposed: jax.Array, last: jax.Array) -> tuple:
    """For each draw: the stock after the year at `last`, its history, and its removals per tonne landed."""

    def origin(vector: jax.Array, imposed: jax.Array) -> tuple:
        model, trajectory = inputs.with_data(imposed=imposed).run(vector)
        per_tonne = model._removals_per_tonne_landed(inputs.data["layout"])[last]
        return trajectory.outlook(last), stock_series(model, inputs, trajectory), per_tonne

    return over_draws(origin, vectors, imposed)


def _carry_forward(
    rule: Rule,
    mode: Mode,
    outlooks: Outlook,
    multipliers: jax.Array,
    plan: jax.Array,
    split: jax.Array,
    years: jax.Array,
    last_catch: jax.Array,
) -> dict[str, jax.Array]:
    """`plan` has a row for each year: catches or rates by fleet, or the stock's harvest rate."""

    def one_draw(outlook: Outlook, multipliers: jax.Array) -> dict[str, jax.Array]:
        def one_year(carry: tuple, drivers: tuple) -> tuple[tuple, dict[str, jax.Array]]:
            (state, last_catch), (multiplier, target, year) = carry, drivers
            if mode == "rule":
                status = ComingYear(outlook, state, multiplier, split, target).status(year, last_catch)
                last_catch = jnp.maximum(rule(status), 0.0)
                target = target + split * last_catch
            elif mode == "harvest_rate":
                target = ComingYear(outlook, state, multiplier, split, 0 * split).rates_for(target)[0]
            by_rate = mode in ("harvest_rate", "rates")
            state, outcome = outlook.step(state, target, multiplier, by_rate)
            wanted = target * outcome.vulnerable if by_rate else target
            kept = {name: getattr(outcome, name) for name in ("ssb", "biomass", "recruitment", "catch")}
            return (state, last_catch), kept | {"wanted": wanted.sum()}

        return jax.lax.scan(one_year, (outlook.state, last_catch), (multipliers, plan, years))[1]

    return over_draws(one_draw, outlooks, multipliers)


class Projector:
    """Draws of the stock and its future recruitment, against which any number of catches can be tried."""

    def __init__(
        self,
        result: Fit | Posterior | Model | Basis,
        years: int,
        recruitment: FutureRecruitment | None,
        draws: int,
        seed: int,
    ) -> None:
        require(
            isinstance(years, int | np.integer) and 1 <= years <= 2000,
            "the projection's years must be from 1 to 2,000.",
        )
        self.basis = basis = Basis.of(result, draws)
        self.years = np.arange(years) + basis.last_year + 1
        imposed, self.multipliers = future_multipliers(recruitment, basis, years, seed)
        self.notes = (*basis.notes, *recruitment_notes(recruitment, basis))
        self.outlooks, history, per_tonne = basis.problem.call(
            _origins, basis.vectors, imposed, np.asarray(basis.last)
        )
        self.history = {name: np.asarray(values)[:, : basis.last + 1] for name, values in history.items()}
        self.removals_per_tonne_landed = np.asarray(per_tonne)

    def run(
        self,
        plan: np.ndarray,
        split: np.ndarray | None = None,
        mode: Mode = "catch",
        rule: Rule | None = None,
    ) -> Projection:
        basis = self.basis
        last_catch = np.asarray(0.0 if split is None else basis.current_catch(split > 0))
        carry_forward = with_rule(_carry_forward, rule)
        future = jax.tree.map(
            np.asarray,
            carry_forward(mode, self.outlooks, self.multipliers, plan, split, self.years, last_catch),
        )
        require(
            all(np.isfinite(values).all() for values in future.values()),
            "the projection is not finite. Check that the rule returns a number for every status.",
        )
        by_fleet, wanted = future["catch"], future.pop("wanted")
        future["catch"] = by_fleet.sum(2)
        future["landed_catch"] = (by_fleet / self.removals_per_tonne_landed[:, None]).sum(2)
        return Projection(
            years=np.arange(basis.problem.layout.years[0], self.years[-1] + 1),
            first_year=int(self.years[0]),
            fleets=basis.fleets,
            ssb0=np.asarray(self.outlooks.ssb0),
            wanted=wanted,
            catch_by_fleet=by_fleet,
            _notes=self.notes,
            _fixed=(),
            _landed_shares=basis.named(basis.landed(np.ones(len(basis.fleets)))),
            **{name: np.concatenate([self.history[name], values], 1) for name, values in future.items()},
        )

    def constant(self, catch: np.ndarray) -> Projection:
        return self.run(np.tile(catch, (len(self.years), 1)))


def project(
    result: Fit | Posterior | Model,
    years: int = 35,
    *,
    catch: Any = None,
    harvest_rate: Any = None,
    rule: Callable[[Status], Any] | None = None,
    split: Mapping[str, float] | None = None,
    fixed: Mapping[str, Any] | None = None,
    recruitment: FutureRecruitment | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> Projection:
    """Carry the stock forward with the last year's selectivity. Give one of `catch`, `harvest_rate` and `rule`.

    Every catch here is total removals. The last year's shares of illegal catch and depredation go on, and give
    the result's `landed_catch`.

    Args:
        result: A posterior; or a fit or a model, whose draws differ only in recruitment.
        years: How many years to add.
        catch: Tonnes, shared by `split`, or a dict by fleet. Each may be a list by year.
        harvest_rate: The stock's harvest rate, with catches shared by `split`; or a dict of fleets' own
            rates (or F). Each may be a list by year.
        rule: A JAX function from a `Status` to the year's catch, such as a `RampRule`.
        split: Fleets' shares of the catch; by default those of the latest year with catches.
        fixed: Tonnes by fleet, taken in addition to a `catch` or a `rule`.
        recruitment: `LognormalRecruitment` (the default) or `ResampledRecruitment`.
        draws: The number of trajectories.
        seed: For recruitment.
    """
    require(
        sum(each is not None for each in (catch, harvest_rate, rule)) == 1,
        "give exactly one of catch, harvest_rate and rule.",
    )
    require(
        harvest_rate is None or not fixed,
        "`fixed` catches go with a catch or a rule, not with a harvest rate.",
    )
    require(
        split is None or not any(isinstance(each, Mapping) for each in (catch, harvest_rate)),
        "`split` is for a total, not for a dict by fleet.",
    )
    projector = Projector(result, years, recruitment, draws, seed)
    basis = projector.basis
    others = basis.by_fleet(fixed, "fixed", years)
    if isinstance(catch, Mapping):
        projection = projector.run(others + basis.by_fleet(catch, "catch", years))
    elif isinstance(harvest_rate, Mapping):
        projection = projector.run(basis.by_fleet(harvest_rate, "harvest_rate", years), mode="rates")
    elif rule is not None:
        projection = projector.run(others, basis.split(split, fixed or ()), "rule", rule)
    elif harvest_rate is not None:
        rates = amounts(harvest_rate, "harvest_rate", years) * np.ones(years)
        projection = projector.run(rates, basis.split(split), "harvest_rate")
    else:
        totals = amounts(catch, "catch", years) * np.ones(years)
        projection = projector.run(others + np.outer(totals, basis.split(split, fixed or ())))
    projection._fixed = tuple(fixed or ())
    return projection

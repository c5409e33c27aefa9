"""Stochastic projections."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ..dynamics.outlook import Outcome
from ..errors import require
from ..inference.posterior import summarise
from ..model.program import Inputs
from .basis import Basis, amounts, over_draws
from .recruits import FutureRecruitment, LognormalRecruitment
from .rules import Status

_SHORT = 1e-6


@dataclass(repr=False)
class Projection:
    """Draws of the stock through its history and the years projected. Weights are in tonnes.

    Attributes:
        years: Every year, the model's and then those from `first_year` on.
        ssb: Spawning biomass, shape (draw, year); so too `biomass`, `recruitment` and `catch` (as taken).
        ssb0: Each draw's unfished spawning biomass.
        wanted: The catch asked for, shape (draw, projected year).
        catch_by_fleet: The catch taken, shape (draw, projected year, fleet).
    """

    years: np.ndarray
    first_year: int
    fleets: tuple[str, ...]
    ssb0: np.ndarray
    ssb: np.ndarray
    biomass: np.ndarray
    recruitment: np.ndarray
    catch: np.ndarray
    wanted: np.ndarray
    catch_by_fleet: np.ndarray
    _notes: tuple[str, ...] = ()

    @property
    def depletion(self) -> np.ndarray:
        """SSB over each draw's own SSB0, shape (draw, year)."""
        return self.ssb / self.ssb0[:, None]  # type: ignore[no-any-return]

    @property
    def short_share(self) -> float:
        """The share of draws in which the catch asked for could not all be taken."""
        return float(np.mean((self.catch_by_fleet.sum(2) < self.wanted * (1 - _SHORT)).any(1)))

    @property
    def warnings(self) -> list[str]:
        taken = self.catch_by_fleet.sum() / max(self.wanted.sum(), 1e-300)
        short = f"In {self.short_share:.1%} of draws some catch could not be taken; {taken:.1%} of all the catch was."
        return [*self._notes, *[short] * (self.short_share > 0)]

    @property
    def table(self) -> pd.DataFrame:
        """name, year, mean, sd, median and a 95% interval (lower, upper)."""
        names = ("ssb", "depletion", "biomass", "recruitment", "catch")
        return pd.concat(
            [
                pd.DataFrame({"name": name, "year": self.years, **summarise(getattr(self, name))})
                for name in names
            ],
            ignore_index=True,
        )

    def risk(self, thresholds: Sequence[float] = (0.2, 0.4, 0.5)) -> pd.DataFrame:
        """For each threshold and projected year, the `probability` of depletion below it, and of `ever` having been."""
        future = self.years >= self.first_year
        tables = []
        for threshold in thresholds:
            below = self.depletion[:, future] < threshold
            ever = np.maximum.accumulate(below, 1).mean(0)
            tables.append(
                pd.DataFrame(
                    {
                        "threshold": threshold,
                        "year": self.years[future],
                        "probability": below.mean(0),
                        "ever": ever,
                    }
                )
            )
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        low, median, high = np.quantile(self.depletion[:, -1], [0.025, 0.5, 0.975])
        line = (
            f"Projection of {len(self.ssb)} draws: depletion in {self.years[-1]} "
            f"is {median:.3f} (95%: {low:.3f}-{high:.3f})."
        )
        return "\n".join([line, *(f"Warning: {each}" for each in self.warnings)])


def _origins(inputs: Inputs, vectors: Any, imposed: Any, last: Any) -> Any:
    def origin(vector: Any, imposed: Any) -> Any:
        model, trajectory = inputs.with_data(imposed=imposed).run(vector)
        outputs = {name: each.values for name, each in model._outputs(inputs.data, trajectory).items()}
        history = [
            outputs.get("ssb", outputs["biomass"]),
            outputs["biomass"],
            outputs.get("recruitment", 0 * outputs["biomass"]),
        ]
        return trajectory.outlook(last), jnp.stack([*history, outputs["catch"]])

    return over_draws(origin, vectors, imposed)


def status_of(outlook: Any, state: Any, multiplier: Any, split: Any, year: Any, last_catch: Any) -> Status:
    _, unfished = outlook.step(state, 0 * split, multiplier, by_rate=True)
    vulnerable = 1 / jnp.sum(split / unfished.vulnerable_everywhere)
    return Status(year, unfished.ssb / outlook.ssb0, unfished.ssb, unfished.biomass, vulnerable, last_catch)


def _at_harvest_rate(outlook: Any, state: Any, multiplier: Any, split: Any, harvest_rate: Any) -> Any:
    """Fleets' rates that give the stock this harvest rate with catches in the split. One pass suffices for a pulse."""

    def improve(_: int, rates: jax.Array) -> jax.Array:
        outcome = outlook.step(state, rates, multiplier, by_rate=True)[1]
        catch = split * harvest_rate / jnp.sum(split / outcome.vulnerable_everywhere)
        return catch / (outcome.vulnerable + 1e-100)  # type: ignore[no-any-return]

    return jax.lax.fori_loop(0, 4, improve, 0 * split)


@eqx.filter_jit
def _carry_forward(
    outlooks: Any, multipliers: Any, last_catch: Any, plan: Any, split: Any, years: Any, mode: str, rule: Any
) -> Any:
    """`plan` has a row for each year: catches or rates by fleet, or the stock's harvest rate."""

    def one_draw(outlook: Any, multipliers: Any, last_catch: Any) -> Any:
        def one_year(carry: Any, drivers: Any) -> tuple[Any, Any]:
            (state, last_catch), (multiplier, target, year) = carry, drivers
            if mode == "rule":
                last_catch = jnp.maximum(
                    rule(status_of(outlook, state, multiplier, split, year, last_catch)), 0.0
                )
                target = target + split * last_catch
            elif mode == "harvest_rate":
                target = _at_harvest_rate(outlook, state, multiplier, split, target)
            by_rate = mode in ("harvest_rate", "rates")
            outcome: Outcome
            state, outcome = outlook.step(state, target, multiplier, by_rate)
            wanted = target * outcome.vulnerable if by_rate else target
            return (state, last_catch), (
                jnp.stack([outcome.ssb, outcome.biomass, outcome.recruitment, wanted.sum()]),
                outcome.catch,
            )

        return jax.lax.scan(one_year, (outlook.state, last_catch), (multipliers, plan, years))[1]

    return over_draws(one_draw, outlooks, multipliers, last_catch)


class Projector:
    """Draws of the stock and its future recruitment, against which any number of catches can be tried."""

    def __init__(
        self, result: Any, years: int, recruitment: FutureRecruitment | None, draws: int, seed: int
    ) -> None:
        require(
            isinstance(years, int | np.integer) and 1 <= years <= 2000,
            "the projection's years must be from 1 to 2,000.",
        )
        require(
            isinstance(recruitment, FutureRecruitment | None),
            "recruitment must be a LognormalRecruitment or a ResampledRecruitment.",
        )
        self.basis = basis = Basis.of(result, draws)
        self.years = np.arange(years) + basis.last_year + 1
        imposed, self.multipliers = (recruitment or LognormalRecruitment())._multipliers(basis, years, seed)
        self.outlooks, history = basis.problem.call(_origins, basis.vectors, imposed, np.asarray(basis.last))
        self.history = np.asarray(history)[..., : basis.last + 1]

    def run(
        self, plan: np.ndarray, split: np.ndarray | None = None, mode: str = "catch", rule: Any = None
    ) -> Projection:
        basis, history = self.basis, self.history
        last_catch = history[:, 3, -1] * (1.0 if split is None else self._share_of_last_catch(split))
        series, catch = map(
            np.asarray,
            _carry_forward(self.outlooks, self.multipliers, last_catch, plan, split, self.years, mode, rule),
        )
        require(
            np.isfinite(series).all(),
            "the projection is not finite. Check that the rule returns a number for every status.",
        )
        ssb, biomass, recruitment = (
            np.concatenate([history[:, index], series[..., index]], 1) for index in range(3)
        )
        return Projection(
            years=np.arange(basis.problem.layout.years[0], self.years[-1] + 1),
            first_year=int(self.years[0]),
            fleets=basis.fleets,
            ssb0=np.asarray(self.outlooks.ssb0),
            ssb=ssb,
            biomass=biomass,
            recruitment=recruitment,
            catch=np.concatenate([history[:, 3], catch.sum(2)], 1),
            wanted=series[..., 3],
            catch_by_fleet=catch,
            _notes=basis.notes,
        )

    def _share_of_last_catch(self, split: np.ndarray) -> float:
        catch = self.basis.problem.inputs.data["catch"][self.basis.last]
        return float(catch[split > 0].sum() / max(catch.sum(), 1e-300))

    def constant(self, catch: np.ndarray) -> Projection:
        return self.run(np.tile(catch, (len(self.years), 1)))

    def named(self, catch: np.ndarray) -> dict[str, float]:
        return {
            fleet: float(tonnes) for fleet, tonnes in zip(self.basis.fleets, catch, strict=True) if tonnes
        }


def project(
    result: Any,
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

    Args:
        result: A posterior; or a fit or a model, whose draws differ only in recruitment.
        years: How many years to add.
        catch: Total removals in tonnes, shared by `split`, or a dict by fleet. Each may be a list by year.
        harvest_rate: The stock's harvest rate, with catches shared by `split`; or a dict of fleets' own
            rates (or F). Each may be a list by year.
        rule: A JAX function from a `Status` to the year's catch, such as a `RampRule`.
        split: Fleets' shares of the catch; by default those of the latest year.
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
        return projector.run(others + basis.by_fleet(catch, "catch", years))
    if isinstance(harvest_rate, Mapping):
        return projector.run(basis.by_fleet(harvest_rate, "harvest_rate", years), mode="rates")
    shares = basis.split(split, fixed or ())
    if rule is not None:
        return projector.run(
            others,
            shares,
            "rule",
            jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, rule),
        )
    if harvest_rate is not None:
        return projector.run(
            amounts(harvest_rate, "harvest_rate", years) * np.ones(years), shares, "harvest_rate"
        )
    return projector.run(others + np.outer(amounts(catch, "catch", years) * np.ones(years), shares))

"""Stochastic projections."""

from collections.abc import Callable, Mapping

import jax
import numpy as np

from ..arrays import Scalar
from ..errors import require
from ..inference import Fit, Posterior
from ..model import Model
from .basis import Amounts, Basis, amounts, by_stock_note
from .compiling import with_rule
from .forward import Future, FutureFishing, Mode, Rule, carry_forward, future_keys, origins
from .projection import Projection
from .recruits import FutureRecruitment, future_multipliers, recruitment_notes
from .status import Status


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
        # A stock in which nothing varies compiles one origin for projections of any length.
        horizon = self.years if basis.problem.layout.varying else self.years[:0]
        self.outlooks, history, per_tonne = basis.problem.call(
            origins, basis.vectors, imposed, np.asarray(basis.last), future_keys(seed, len(imposed)), horizon
        )
        self.history = {name: np.asarray(values)[:, : basis.last + 1] for name, values in history.items()}
        self.removals_per_tonne_reported = np.asarray(per_tonne)

    def run(
        self,
        plan: np.ndarray,
        split: np.ndarray | None = None,
        mode: Mode = "catch",
        rule: Rule | None = None,
    ) -> Projection:
        basis = self.basis
        last_catch = np.asarray(0.0 if split is None else basis.current_catch(split > 0))
        fishing = FutureFishing(
            self.years, plan, np.zeros(len(basis.fleets)) if split is None else split, last_catch
        )
        future = jax.tree.map(
            np.asarray, with_rule(carry_forward, rule)(mode, self.outlooks, self.multipliers, fishing)
        )
        require(
            all(np.isfinite(values).all() for values in jax.tree.leaves(future)),
            "the projection is not finite. Check that the rule returns a number for every status.",
        )

        def after_history(name: str, values: np.ndarray) -> np.ndarray:
            return np.concatenate([self.history[name], values], 1)

        first_shares = basis.reported(np.median(future.retained_share[:, 0], 0))
        return Projection(
            years=np.arange(basis.problem.layout.years[0], self.years[-1] + 1),
            first_year=int(self.years[0]),
            fleets=basis.fleets,
            ssb0=np.asarray(self.outlooks.ssb0),
            ssb=after_history("ssb", future.ssb),
            biomass=after_history("biomass", future.biomass),
            recruitment=after_history("recruitment", future.recruitment),
            catch=after_history("catch", future.catch.sum(2)),
            landed_catch=after_history(
                "landed_catch",
                (future.catch * future.retained_share / self.removals_per_tonne_reported[:, None]).sum(2),
            ),
            wanted=future.wanted,
            catch_by_fleet=future.catch,
            _notes=(*self.notes, *self._stock_notes(future), *basis.sharing_notes(future.catch.any((0, 1)))),
            _landed_shares=dict(zip(basis.fleets, first_shares.tolist(), strict=True)),
        )

    def _stock_notes(self, future: Future) -> list[str]:
        if future.stock_depletion is None:
            return []
        final = np.median(future.stock_depletion[:, -1], 0)
        return [f"{by_stock_note(self.basis.problem.layout, final)} Those are medians for {self.years[-1]}."]

    def constant(self, catch: np.ndarray) -> Projection:
        return self.run(np.tile(catch, (len(self.years), 1)))


def project(
    result: Fit | Posterior | Model,
    years: int = 35,
    *,
    catch: Amounts | Mapping[str, Amounts] | None = None,
    harvest_rate: Amounts | Mapping[str, Amounts] | None = None,
    rule: Callable[[Status], Scalar] | None = None,
    split: Mapping[str, float] | None = None,
    fixed: Mapping[str, Amounts] | None = None,
    recruitment: FutureRecruitment | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> Projection:
    """Carry the stock forward with the last year's selectivity, and the `future` of each `Varying`.

    Give one of `catch`, `harvest_rate` and `rule`.

    Every catch here is total removals. The last year's shares of illegal catch and depredation go on. With each
    year's dead discards they give the result's `landed_catch`.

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
        projection = projector.run(
            basis.by_fleet(harvest_rate, "harvest_rate", years, are_rates=True), mode="rates"
        )
    elif rule is not None:
        projection = projector.run(others, basis.split(split, fixed or ()), "rule", rule)
    elif harvest_rate is not None:
        rates = amounts(harvest_rate, "harvest_rate", years) * np.ones(years)
        projection = projector.run(rates, basis.split(split), "harvest_rate")
    else:
        totals = amounts(catch, "catch", years) * np.ones(years)
        projection = projector.run(others + np.outer(totals, basis.split(split, fixed or ())))
    projection._fixed = tuple(basis.named(basis.places_of(fixed or ())))
    has_own_split = split is not None or any(isinstance(each, Mapping) for each in (catch, harvest_rate))
    projection._notes += tuple(
        f"The model's [advice] has a `{name}`, which was not used. Give it to project to use it here."
        for name, is_given in (("split", has_own_split), ("recruitment", recruitment is not None))
        if not is_given and getattr(basis.problem.model.advice, name, None)
    )
    return projection

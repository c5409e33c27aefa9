"""SS3's benchmarks and forecast as a model's advice."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, replace
from typing import ClassVar, cast

import jax
import numpy as np
import pandas as pd

from ...._threads import in_threads
from ....advice import Advice, CatchAdvice, Projection
from ....advice.basis import Basis
from ....advice.forward import stock_series
from ....advice.plan import benchmarks_of
from ....advice.recruits import FutureRecruitment, future_multipliers, recruitment_notes
from ....arrays import Array
from ....dynamics import Trajectory
from ....errors import Findings, InputError, require
from ....inference import Fit, Posterior
from ....inference.mode.result import with_errors
from ....model import Model, Problem
from ....model.compiled.program import Inputs
from ....parameters import check_keys
from ....parameters.yearly import run_into_future
from .benchmarks import Ss3Benchmarks
from .forecast import Forecasted, Forecasting, Given

_COLUMNS = ("ssb", "ofl_t", "catch_t", "landed_catch_t")
_FISHING = {
    "spawning": "the F of the SPR target",
    "biomass": "the F of the biomass target",
    "msy": "the F of MSY",
    "recent": "the recent F",
}
Run = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[Forecasted, dict[str, np.ndarray]]]


def _forecast(
    inputs: Inputs,
    vector: Array,
    imposed: Array,
    drawn: Array,
    plan: tuple[Forecasting, Ss3Benchmarks, Given],
) -> tuple[Forecasted, dict[str, Array]]:
    """With the stock's history."""
    forecast, benchmarks, given = plan
    template = run_into_future(inputs.template, None, forecast.years_after(inputs.history.layout)[-1])
    model, trajectory = replace(inputs, template=template).with_data(imposed=imposed).run(vector)
    return forecast.run(cast(Trajectory, trajectory), benchmarks, given, drawn), stock_series(
        model, inputs, trajectory
    )


class Ss3Forecast(Forecasting):
    """The limit is the forecast's dead catch in its first year whose catches are not all given.

    From a fit the forecast is one path, with standard errors. From a posterior, or with a `recruitment`, each draw
    has its own recruits, and the limit is the median.
    """

    _takes_a_split: ClassVar[bool] = False

    def _running(self, problem: Problem) -> Run:
        benchmarks = benchmarks_of(problem.model)
        if not isinstance(benchmarks, Ss3Benchmarks):
            raise InputError("an Ss3Forecast needs the `benchmarks` of the model's Ss3Advice.")
        plan = (replace(self, given=None), benchmarks, self.in_advance(problem.layout))
        return lambda *draw: jax.tree.map(np.asarray, problem.call(_forecast, *draw, plan))

    def _counts(self, problem: Problem) -> np.ndarray:
        bycatch = cast(Ss3Benchmarks, benchmarks_of(problem.model)).bycatch
        return np.array(
            [key is None or bycatch[key].counts for key in problem.layout.keys_of_fleets(bycatch)]
        )

    def _columns(self, problem: Problem, future: Forecasted) -> np.ndarray:
        """Shape (column, ..., year)."""
        counts = self._counts(problem)
        return np.stack([future.ssb, future.ofl, future.catch @ counts, future.landed @ counts])

    def _without_draws(self, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
        return np.full((len(problem.layout.years), 1), np.nan), np.full((self.years, 1), np.nan)

    def at_mode(self, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
        """Estimates and standard errors, shape (column, year). The recruitment to come adds nothing to the errors."""
        problem = Basis.of(fit, 1).problem
        run, unset = self._running(problem), self._without_draws(problem)
        estimates, errors = with_errors(fit, lambda vector: self._columns(problem, run(vector, *unset)[0]))
        return estimates.reshape(len(_COLUMNS), -1), errors.reshape(len(_COLUMNS), -1)

    def _table(self, result: Fit | Posterior | Model, problem: Problem, future: Forecasted) -> pd.DataFrame:
        draws, table = (
            self._columns(problem, future),
            pd.DataFrame({"year": self.years_after(problem.layout)}),
        )
        spread: dict[str, np.ndarray] = {}
        if draws.shape[1] > 1:
            spread = dict(zip(("lower", "upper"), np.quantile(draws, [0.025, 0.975], axis=1), strict=True))
        elif isinstance(result, Fit):
            spread = {"standard_error": self.at_mode(result)[1]}
        for at, name in enumerate(_COLUMNS):
            table[name] = np.median(draws[at], 0)
            table = table.assign(
                **{f"{name}_{kind}": values[at] for kind, values in spread.items() if at < 3}
            )
        return table

    def _projection(self, basis: Basis, future: Forecasted, past: Mapping[str, np.ndarray]) -> Projection:
        def whole(name: str, later: Array) -> np.ndarray:
            return np.concatenate([past[name], later], 1)

        years = self.years_after(basis.problem.layout)
        return Projection(
            years=np.arange(basis.problem.layout.years[0], years.stop),
            first_year=years[0],
            fleets=basis.fleets,
            ssb0=basis.outputs["ssb0"],
            ssb=whole("ssb", future.ssb),
            biomass=whole("biomass", future.biomass),
            recruitment=whole("recruitment", future.recruitment),
            catch=whole("catch", future.catch.sum(2)),
            landed_catch=whole("landed_catch", future.landed.sum(2)),
            wanted=np.asarray(future.wanted),
            catch_by_fleet=np.asarray(future.catch),
            _notes=basis.notes,
        )

    def _advice(
        self, problem: Problem, future: Forecasted, projection: Projection, table: pd.DataFrame
    ) -> CatchAdvice:
        counts, fleets = self._counts(problem), problem.layout.fleets
        is_set = (self.in_advance(problem.layout).basis < 0) & np.asarray(future.catch > 0).any(0)
        follows = ~problem.layout.has_own_rate
        at = int((is_set & follows).any(1).argmax())
        catch, landed = (np.mean(each[:, at], 0) for each in (future.catch, future.landed))
        shares = dict(zip(fleets, (landed / np.maximum(catch, 1e-100)).tolist(), strict=True))
        projection = replace(
            projection, _landed_shares=shares, _fixed=tuple(np.array(fleets)[~counts].tolist())
        )
        row = table.iloc[at]
        by_fleet = catch * row["catch_t"] / max(counts @ catch, 1e-100)
        fishing = _FISHING.get(str(self.fishing), f"an F of {self.fishing}")
        reason = (
            f"This is the forecast's catch in {row['year']:.0f}, when the OFL, at {fishing}, is {row['ofl_t']:,.0f} t."
            + " The catches of the years before are given." * (at > 0 and self.given is not None)
        )
        all_given = "Every catch of the forecast is given, so the limit owes nothing to the control rule."
        warnings = projection.warnings + [all_given] * (
            self.given is not None and not (is_set & follows).any()
        )
        named = {fleet: float(tonnes) for fleet, tonnes in zip(fleets, by_fleet, strict=True) if tonnes}
        return CatchAdvice(float(row["catch_t"]), named, reason, projection, table, warnings)

    def catch_limit(
        self,
        result: Fit | Posterior | Model,
        split: Mapping[str, float] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        recruitment: FutureRecruitment | None = None,
        draws: int = 1000,
        seed: int = 0,
    ) -> CatchAdvice:
        """Its `table` has each year's SSB, OFL and catch, with standard errors or a 95% interval."""
        require(split is None and not fixed, _NO_SPLIT)
        is_drawn = isinstance(result, Posterior) or recruitment is not None
        basis = Basis.of(result, draws if is_drawn else 1)
        problem, run = basis.problem, self._running(basis.problem)
        imposed, drawn = (each[None] for each in self._without_draws(problem))
        if is_drawn:
            imposed, drawn = future_multipliers(recruitment, basis, self.years, seed)
            basis = replace(basis, notes=(*basis.notes, *recruitment_notes(recruitment, basis)))
        runs = in_threads(lambda draw: run(*draw), list(zip(basis.vectors, imposed, drawn, strict=True)))
        future, past = jax.tree.map(lambda *each: np.stack(each), *runs)
        require(
            np.isfinite(future.catch).all() and np.isfinite(future.ofl).all(),
            "the forecast is not finite: no F below the cap on fishing reaches its target. Check the benchmarks.",
        )
        return self._advice(
            problem, future, self._projection(basis, future, past), self._table(result, problem, future)
        )


_NO_SPLIT = (
    "an Ss3Forecast shares F among fleets, so takes no `split` or `fixed`. Use its effort_shares and given."
)


class Ss3Advice(Advice):
    """Advice whose reference points are SS3's `benchmarks`, unless it has a `split`."""

    _: KW_ONLY
    benchmarks: Ss3Benchmarks

    def _benchmarks(self) -> Ss3Benchmarks:
        return self.benchmarks

    def _check(self, problem: Problem, findings: Findings) -> None:
        layout, rule = problem.layout, self.rule if isinstance(self.rule, Ss3Forecast) else None
        if self.split or self.fixed or (self.rule and not rule):
            super()._check(problem, findings)
        with findings.collecting("advice"):
            require(not layout.stocks, "SS3's benchmarks are for one stock. Use a plain Advice.")
            for name in ("effort_shares", "bycatch"):
                check_keys(getattr(self.benchmarks, name), f"benchmarks.{name}", layout.fleets)
            if rule:
                require(not (self.split or self.fixed), _NO_SPLIT)
                check_keys(rule.effort_shares, "rule.effort_shares", layout.fleets)
                rule.in_advance(layout)

    def _quantities(self, fit: Fit) -> list[pd.DataFrame]:
        if not isinstance(self.rule, Ss3Forecast):
            return []
        years = self.rule.years_after(Basis.of(fit, 1).problem.layout)
        names = ("forecast_ssb", "ofl", "forecast_catch", "forecast_landed_catch")
        return [
            pd.DataFrame(
                {"name": name, "year": pd.array(years, "Int64"), "estimate": values, "standard_error": errors}
            )
            for name, values, errors in zip(names, *self.rule.at_mode(fit), strict=True)
        ]

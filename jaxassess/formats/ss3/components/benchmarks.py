"""SS3's reference points: equilibria of a mean stock, whose fleets share F in fixed proportions."""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from ....advice.benchmarks import Benchmarks
from ....arrays import Array, Scalar
from ....dynamics import Stock, Trajectory
from ....dynamics.equilibrium import equilibrium, scaled
from ....dynamics.exploitation import load_on_cap
from ....dynamics.stock import stock_in_year
from ....errors import require
from ....parameters import Setting
from .effort import Effort, Ss3Bycatch, Ss3ReportedF, effort_of, start_weights
from .spans import mean_curves, period_mean, resolved

_BIOLOGY, _SHARING = (
    ("mortality", "mortality_by_step", "weight", "spawning_output", "gear"),
    ("movement", "recruit_shares"),
)
_LEAST_LOAD, _HALVINGS = 1e-6, 14  # They leave a gap of 0.1% in F, which a straight line then bridges.
_STEP, _FIRST_LOAD = 1e-3, 1e-8  # For slopes: their step in ln F, and where the first is taken.


class Level(NamedTuple):
    """An equilibrium, in tonnes. The yield is the dead catch that counts."""

    multiplier: Array
    harvest_rate: Array
    yield_t: Array
    ssb: Array
    recruitment: Array
    yield_per_recruit: Array
    ssb_per_recruit: Array
    landed: Array
    f: Array


class Targets(NamedTuple):
    unfished: Level
    msy: Level
    tenth: Level  # Where the slope of yield per recruit is a tenth of its first.
    biomass: Level
    spawning: Level  # With a first axis: the target's spawning ratio, and then any others.


class _Equilibria(NamedTuple):
    at: Callable[[Scalar], Level]  # From the multiplier of F.
    unfished: Level
    most: Scalar  # The multiplier at which the cap on fishing starts to act.


def _roots(gaps: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Where each of some falling functions passes zero, by bisection; and whether it does. If not, an end stands in."""

    def halve(ends: tuple[jax.Array, ...], _: None) -> tuple[tuple[jax.Array, ...], None]:
        below, above = ends  # Each holds x and the gap there.
        middle = (below[0] + above[0]) / 2
        here = jnp.stack([middle, gaps(middle)])
        return (jnp.where(here[1] > 0, here, below), jnp.where(here[1] > 0, above, here)), None

    start = tuple(jnp.stack([jax.lax.stop_gradient(end), jnp.zeros_like(end)]) for end in (low, high))
    (low, over), (top, under) = jax.lax.scan(halve, start, length=_HALVINGS)[0]
    return low + (top - low) * over / jnp.maximum(over - under, 1e-300), top < high


class Ss3Benchmarks(Benchmarks):
    """Reference points for the mean biology and curves of some years. A year of 0 or less counts back from the last.

    The unfished stock, and the stock-recruit curve with it, has that mean biology, unless it `keeps_curve`.

    Args:
        spawning_ratio: The target of SSB per recruit, as a share of its unfished value.
        depletion: The target of SSB, likewise. With None, the 0.1 point of yield per recruit stands in.
        msy: What counts as MSY: the "greatest" yield, that at the "spawning" or the "biomass" target, or that at
            the "last" year's F.
        sharing_years: For movement and the shares of recruits.
        effort_years: Fleets share F as they did in these, unless they have `effort_shares`.
        bycatch: By fleet.
    """

    spawning_ratio: Setting
    depletion: Setting | None = None
    _: KW_ONLY
    msy: Literal["greatest", "spawning", "biomass", "last"] = "greatest"
    biology_years: tuple[int, int] = (0, 0)
    selectivity_years: tuple[int, int] = (0, 0)
    sharing_years: tuple[int, int] = (0, 0)
    effort_years: tuple[int, int] = (0, 0)
    effort_shares: dict[str, Setting] | None = None
    bycatch: dict[str, Ss3Bycatch] = eqx.field(default_factory=dict)
    reported_f: Ss3ReportedF = Ss3ReportedF()
    keeps_curve: bool = False

    def _complete(self) -> None:
        targets = (self.spawning_ratio, 0.5 if self.depletion is None else self.depletion)
        require(
            all(0 < each < 1 for each in targets), "spawning_ratio and depletion must be between 0 and 1."
        )

    def _mean_stock(self, stock: Stock) -> Stock:
        """With one period, and the scale of the model's first year."""
        layout, curves = stock.layout, mean_curves(stock, self.selectivity_years)

        def arrays(year: Array) -> list[dict[str, PyTree]]:
            own = stock_in_year(stock.population, layout, year, curves)
            return [{name: getattr(own, name) for name in names} for names in (_BIOLOGY, _SHARING)]

        biology, sharing = jax.vmap(arrays)(np.array(layout.period_starts))
        means = period_mean(biology, self.biology_years, layout) | period_mean(
            sharing, self.sharing_years, layout
        )
        return replace(stock_in_year(stock.population, layout, layout.years[-1], curves), **means).scaled_as(
            stock
        )

    def _effort(self, trajectory: Trajectory) -> Effort:
        return effort_of(trajectory, self.effort_years, self.effort_shares, self.bycatch)

    def _equilibria(self, trajectory: Trajectory) -> _Equilibria:
        effort, mean = self._effort(trajectory), self._mean_stock(trajectory.stock)
        weights = period_mean(start_weights(trajectory.stock), self.biology_years, trajectory.layout)
        rescaled, steady = scaled(mean)
        stock = mean if self.keeps_curve else rescaled

        def at(multiplier: Scalar) -> Level:
            own = equilibrium(stock, effort.rates(multiplier), 0)
            year, catch = own.year, effort.counts * own.year.catch
            return Level(
                multiplier=jnp.asarray(multiplier),
                harvest_rate=year.rates.sum(),
                yield_t=own.recruits * catch.sum(),
                ssb=jnp.asarray(own.ssb),
                recruitment=jnp.asarray(own.recruits),
                yield_per_recruit=catch.sum(),
                ssb_per_recruit=year.ssb.sum(),
                landed=own.recruits
                * catch
                @ (own.retained_share * (trajectory.reported_share * jnp.ones((1, 1)))[-1]),
                f=self.reported_f.of(stock, year, 0, weights, effort.counts),
            )

        ((curve, r0, ssb0),), per_recruit, none = stock.stock_recruit, steady.year.ssb.sum(), jnp.zeros(())
        recruits = jnp.asarray(r0 * curve.equilibrium(per_recruit * r0 / ssb0))
        unfished = Level(none, none, none, recruits * per_recruit, recruits, none, per_recruit, none, none)
        return _Equilibria(at, unfished, 1 / load_on_cap(stock, steady.year, 0, effort.relative).max())

    def targets(self, trajectory: Trajectory, spawning_ratios: tuple[float, ...] = ()) -> Targets:
        """A target that lies beyond the cap on fishing is NaN. The greatest yield may lie at it."""
        (at, unfished, most), ratios = (
            self._equilibria(trajectory),
            np.array([self.spawning_ratio, *spawning_ratios]),
        )

        def gaps(log_f: Array) -> Array:
            """At each of: the first slope, MSY, the 0.1 point, the biomass target and the spawning ratios."""
            around = jnp.append(jnp.log(_FIRST_LOAD * most), log_f) + _STEP * np.array([[-1.0], [1.0]])
            levels = jax.vmap(jax.vmap(at))(jnp.exp(around))
            middle, change = (
                jax.tree.map(each, levels) for each in (lambda x: x.mean(0), lambda x: x[1] - x[0])
            )
            slopes = change.yield_per_recruit / change.multiplier
            own = [
                change.yield_t[1],
                slopes[2] / slopes[0] - 0.1,
                middle.ssb[3] / unfished.ssb - (self.depletion or 0.5),
            ]
            return jnp.append(jnp.stack(own), middle.ssb_per_recruit[4:] / unfished.ssb_per_recruit - ratios)

        high = jnp.full(3 + len(ratios), jnp.log(most))
        log_f, exists = _roots(gaps, high + np.log(_LEAST_LOAD), high)
        last = effort_of(trajectory, (0, 0), None, self.bycatch).recent
        found = jax.vmap(at)(jnp.append(last, jnp.exp(log_f)))
        found = jax.tree.map(
            lambda each: jnp.where(jnp.append(np.ones(2, bool), exists[1:]), each, jnp.nan), found
        )

        def row(which: int | slice) -> Level:
            return jax.tree.map(lambda each: each[which], found)

        at_last, greatest, tenth, biomass, spawning = map(row, range(5))
        biomass = tenth if self.depletion is None else biomass
        msy = {"last": at_last, "greatest": greatest, "biomass": biomass, "spawning": spawning}[self.msy]
        return Targets(unfished, msy, tenth, biomass, row(slice(4, None)))

    def _past_f(self, trajectory: Trajectory) -> Float[Array, " year"]:
        stock, counts, weights = (
            trajectory.stock,
            self._effort(trajectory).counts,
            start_weights(trajectory.stock),
        )
        return jax.vmap(
            lambda year, period: self.reported_f.of(
                stock, year, period, weights[jnp.minimum(period, len(weights) - 1)], counts
            )
        )(trajectory.years, stock.layout.periods)

    def points(self, trajectory: Trajectory, spawning_ratios: tuple[float, ...]) -> dict[str, Array]:
        others = tuple(each for each in spawning_ratios if each != self.spawning_ratio)
        unfished, msy, tenth, biomass, spawning = self.targets(trajectory, others)
        levels = {
            f"spr{100 * ratio:g}": jax.tree.map(lambda each, at=at: each[at], spawning)
            for at, ratio in enumerate((self.spawning_ratio, *others))
        }
        levels |= {} if self.depletion is None else {f"b{100 * self.depletion:g}": biomass}
        return {
            "msy": msy.yield_t,
            "ssb_msy": msy.ssb,
            "depletion_msy": msy.ssb / unfished.ssb,
            "harvest_rate_msy": msy.harvest_rate,
            "f_msy": msy.f,
            "landed_msy": msy.landed,
            "ssb_unfished": unfished.ssb,
            "harvest_rate_0.1": tenth.harvest_rate,
            **{
                f"{name}_{target}": value
                for target, level in levels.items()
                for name, value in (
                    ("harvest_rate", level.harvest_rate),
                    ("f", level.f),
                    ("yield", level.yield_t),
                    ("ssb", level.ssb),
                )
            },
            "b_over_bmsy": trajectory.ssb.sum(1) / msy.ssb,
            "f_over_fmsy": self._past_f(trajectory) / msy.f,
        }

    def curve(self, trajectory: Trajectory, loads: Float[Array, " point"]) -> dict[str, Array]:
        at, unfished, most = self._equilibria(trajectory)
        levels = jax.vmap(at)(most * loads)
        return {
            "harvest_rate": levels.harvest_rate,
            "yield_t": levels.yield_t,
            "ssb": levels.ssb,
            "depletion": levels.ssb / unfished.ssb,
            "recruitment": levels.recruitment,
            "yield_per_recruit": levels.yield_per_recruit,
            "spawning_ratio": levels.ssb_per_recruit / unfished.ssb_per_recruit,
        }

    def notes(self, years: range) -> dict[str, str]:
        biology, selectivity, effort = (
            "-".join(map(str, dict.fromkeys(resolved(each, years))))
            for each in (self.biology_years, self.selectivity_years, self.effort_years)
        )
        proxy = {"spawning": "the SPR target", "biomass": "the biomass target", "last": "the last year's F"}
        return {
            "msy": f"Dead catch, with the biology of {biology}, the selectivity of {selectivity}, and F shared among "
            f"fleets as {'given' if self.effort_shares else f'in {effort}'}."
            + (f" It is not the greatest yield, but that at {proxy[self.msy]}." if self.msy in proxy else ""),
            "f_msy": "Each F is in the units of the starter file, and so is F/Fmsy.",
        }

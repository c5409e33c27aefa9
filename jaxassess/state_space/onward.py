"""Running a state-space model's processes on: new states for a simulation, and the years of a forecast."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Position
from ..model.compiled.program import Inputs
from .model import Axes, StateSpaceModel
from .states import OF_CATCH, Biology, States


def _in_year(biology: Biology, year: Position) -> Biology:
    return Biology(*(each[year] for each in biology))


def _as_one_year(states: States) -> States:
    return jax.tree.map(lambda each: each[None], states)


def draw_states(inputs: Inputs, vector: Array, key: jax.Array) -> dict[str, Array]:
    """New `log_n` and `log_f` from the processes. The first year's stay, unless they have a distribution."""
    model, fitted = cast(tuple[StateSpaceModel, States], inputs.run(vector))
    years, parents, processes = model._years, jnp.asarray(model._parents()), model._processes(fitted)
    first_keys, later_keys = jax.random.split(key, (2, 2))
    first = tuple(
        processes[name][0].sample(own)[0] if name in processes else states[0]
        for name, states, own in zip(
            ("initial_log_n", "initial_log_f"), (model.log_n, model.log_f), first_keys, strict=True
        )
    )

    def following(carried: tuple[Array, ...], year: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        log_n, log_f, ssb = map(jnp.asarray, carried)
        before = model._states(log_n, log_f, _in_year(fitted.biology, year - 1))
        of_n, of_f = (jax.random.fold_in(own, year) for own in later_keys)
        log_f = jnp.asarray(model.fishing._following(log_f[None], model._ages).sample(of_f)[0])
        ssb = ssb.at[year - 1].set(before.ssb)

        def numbers(_: int, guess: Array) -> Array:
            own = model._states(guess, log_f, _in_year(fitted.biology, year)).ssb
            spawners = jnp.full(len(years), ssb.at[year].set(own)[parents[year]])
            log_recruits = model.recruitment._log_curve(jnp.full(len(years), log_n[0]), spawners, years)[year]
            return model._numbers_about(log_recruits[None], _as_one_year(before)).sample(of_n)[0]

        # Recruits of age 0 follow from their own year's SSB, which they may even be part of.
        drawn = jax.lax.fori_loop(0, 1 if model.min_age else 30, numbers, log_n)
        return (drawn, log_f, ssb), (drawn, log_f)

    start: tuple[Array, ...] = (*first, jnp.zeros(len(years)))
    later = jax.lax.scan(following, start, np.arange(1, len(years)))[1]
    return {name: jnp.vstack(both) for name, *both in zip(("log_n", "log_f"), first, later, strict=True)}


class Outlook(NamedTuple):
    """What reference points and forecasts start from."""

    model: StateSpaceModel
    history: States
    last: States  # The last year's.
    biology: Biology  # The mean of the recent years.
    recruits: Float[Array, " recent"]

    @classmethod
    def at(cls, inputs: Inputs, vector: Array) -> "Outlook":
        model, history = cast(tuple[StateSpaceModel, States], inputs.run(vector))
        caught = cast(Axes, inputs.data).last_catch_year - model.first_year + 1
        means = {
            name: values[: caught if name in OF_CATCH else None][-model.recent_years :].mean(0)
            for name, values in history.biology._asdict().items()
        }
        last = jax.tree.map(lambda each: each[-1], history)
        return cls(model, history, last, Biology(**means), history.numbers[-model.recruit_years :, 0])

    def _with(self, log_n: Array, multiple: Array | float) -> States:
        return States(log_n, multiple * self.last.f, self.biology, self.last.plus_group, self.last.fbar_ages)

    def a_year_after(self, states: States, key: jax.Array) -> States:
        """With a resampled recruitment, new error in survival, and the last year's F."""
        of_recruits, of_survival = jax.random.split(key)
        log_recruits = jnp.log(jax.random.choice(of_recruits, self.recruits))
        log_n = self.model._numbers_about(log_recruits[None], _as_one_year(states)).sample(of_survival)[0]
        return self._with(log_n.at[0].set(log_recruits), 1.0)

    def per_recruit(self, fbar: Array) -> States:
        """The equilibrium from one recruit a year, with the last year's pattern of F."""
        z = (fished := self._with(self.last.log_n, fbar / self.last.fbar)).z
        log_n = jnp.asarray(z - jnp.cumsum(z))
        if fished.plus_group:
            log_n = log_n.at[-1].add(-jnp.log(-jnp.expm1(-z[-1])))
        return self._with(log_n, fbar / self.last.fbar)

    def equilibrium_recruits(self, ssb_per_recruit: Array) -> Array:
        return self.model.recruitment._equilibrium(
            ssb_per_recruit, self.recruits.mean(), self.model.last_year
        )


def last_catch_year(inputs: Inputs) -> int:
    return cast(Axes, inputs.data).last_catch_year

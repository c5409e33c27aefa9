"""How fishing mortality and recruitment go on from one year to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..arrays import Array, Numbers
from ..distributions.correlated_normal import CorrelatedNormal
from ..errors import require
from ..parameters import Component, Estimate, Positive, Real
from ..parameters.varying import stack_values
from ..parameters.year_effects import Correlation
from .by_age import CorrelationForm, by_age, check_blocks, check_correlation, correlation_matrix

RecruitCurve = Literal["random_walk", "constant", "ar1", "ricker", "beverton_holt", "hockey_stick"]
Centre = Literal["median", "mean", "mode"]
# Usual values, to start from. With much process error the states can have several modes.
STEP_SD, SURVIVAL_SD, RECRUITMENT_SD = 0.25, 0.15, 0.7
# The likelihood is often highest at an sd of zero. Much below these, rounding would swamp its curvature.
LEAST_SD, LEAST_STEP_SD = 3e-4, 1e-3
_SHIFTS = {"median": 0.0, "mean": -0.5, "mode": 1.0}
_NEEDS = {
    "random_walk": (),
    "constant": ("level",),
    "ar1": ("level", "autocorrelation"),
    **dict.fromkeys(("ricker", "beverton_holt", "hockey_stick"), ("slope", "ssb_scale")),
}


def shift_for(centre: Centre, sd: Numbers) -> Numbers:
    """What is added to the log of a prediction, to make that its lognormal's median, mean or mode."""
    return _SHIFTS[centre] * sd**2


class FishingWalk(Component):
    """The log of F at age as a random walk, whose yearly steps may be correlated between ages.

    Args:
        sd: Of a step: one number, or a dict by the first age of each block.
        ages: The ages of each F, such as [[2], [3], [4, 5]]. Ages left out are not fished. By default each age has
            its own. An F goes by its youngest age in `sd` and `correlation`.
        correlation: Between the steps; by default none.
        correlation_form: "ar1", where `correlation` is between neighbours; "equal"; or "unstructured".
    """

    sd: Positive | dict[str, Positive] = Estimate(STEP_SD, LEAST_STEP_SD)
    _: KW_ONLY
    ages: tuple[tuple[int, ...], ...] | None = None
    correlation: Real | dict[str, Real] | None = None
    correlation_form: CorrelationForm = "ar1"

    def _complete(self) -> None:
        listed = [age for own in self.ages or () for age in own]
        require(
            self.ages is None or (self.ages and all(self.ages) and len(set(listed)) == len(listed)),
            "ages must list the ages of each F, and no age twice, as in [[2], [3], [4, 5]].",
        )

    def _groups(self, ages: range) -> tuple[tuple[int, ...], ...]:
        return self.ages or tuple((age,) for age in ages)

    def _youngest(self, ages: range) -> list[int]:
        return [min(own) for own in self._groups(ages)]

    def _check(self, ages: range) -> None:
        for age in {age for own in self._groups(ages) for age in own} - set(ages):
            require(False, f"ages has {age}, outside the model's {ages[0]}-{ages[-1]}. Remove it.")
        check_blocks(self.sd, "sd", self._youngest(ages))
        check_correlation(self.correlation, self.correlation_form, self._youngest(ages))

    def _states_of(self, ages: range) -> Int[np.ndarray, " age"]:
        """Which F each age has, or -1."""
        states = {age: state for state, own in enumerate(self._groups(ages)) for age in own}
        return np.array([states.get(age, -1) for age in ages])

    def _by_age(self, f: Float[Array, "*year state"], ages: range) -> Float[Array, "*year age"]:
        """Runs of ages are taken as slices, since the derivative of an index is slow."""
        states = self._states_of(ages)
        runs = np.split(states, np.flatnonzero((np.diff(states) != 1) | (states[:-1] < 0)) + 1)
        none = jnp.zeros_like(f[..., :1])
        return jnp.concatenate([none if run[0] < 0 else f[..., run[0] : run[-1] + 1] for run in runs], -1)

    def _following(self, log_f: Float[Array, "year state"], ages: range) -> CorrelatedNormal:
        """The distribution of log F in the year after each."""
        youngest = self._youngest(ages)
        between = None
        if self.correlation is not None:
            between = correlation_matrix(self.correlation, self.correlation_form, youngest)
        return CorrelatedNormal(log_f, by_age(self.sd, "sd", youngest)[None], between)

    def _log_constant(self, states: int) -> float:
        """What another program adds to the log density."""
        return 0.0


class RecruitmentProcess(Component):
    """The log of the recruits R is normal about a `curve`, of last year's recruits or of their parents' SSB, S.

    "random_walk": last year's R. "constant": `level`. "ar1": `level` (last year's R/`level`)^`autocorrelation`.
    "ricker": `slope` S exp(-S/`ssb_scale`). "beverton_holt": `slope` S/(1 + S/`ssb_scale`).
    "hockey_stick": `slope` min(S, `ssb_scale`).

    Args:
        sd: Of log R about the curve.
        level: Recruits. For "constant", it may be a dict by the first year of each period.
        slope: Recruits for each tonne of a small SSB.
        ssb_scale: Tonnes.
        centre: Whether the curve is the "median", the "mean" or the "mode" of R.
    """

    curve: RecruitCurve = "random_walk"
    sd: Positive = Estimate(RECRUITMENT_SD, LEAST_SD)
    _: KW_ONLY
    level: Positive | dict[str, Positive] | None = None
    autocorrelation: Correlation | None = None
    slope: Positive | None = None
    ssb_scale: Positive | None = None
    centre: Centre = "median"

    def _complete(self) -> None:
        for name in ("level", "autocorrelation", "slope", "ssb_scale"):
            is_needed, is_given = name in _NEEDS[self.curve], getattr(self, name) is not None
            require(is_given or not is_needed, f"the curve '{self.curve}' needs `{name}`. Give it.")
            require(is_needed or not is_given, f"the curve '{self.curve}' does not use `{name}`. Remove it.")
        require(
            self.curve == "constant" or not isinstance(self.level, Mapping),
            "only the curve 'constant' can have a level for each period.",
        )

    def _log_curve(
        self, log_last: Float[Array, " year"], ssb: Float[Array, " year"], years: Sequence[int]
    ) -> Float[Array, " year"]:
        """For the recruits of these `years`."""
        if self.curve == "random_walk":
            return log_last
        if self.curve == "constant":
            return jnp.log(stack_values(self.level, "level", year=years))
        if self.curve == "ar1":
            log_level = jnp.log(jnp.asarray(self.level))
            return log_level + jnp.asarray(self.autocorrelation) * (log_last - log_level)
        uncrowded, crowding = jnp.log(jnp.asarray(self.slope) * ssb), ssb / jnp.asarray(self.ssb_scale)
        if self.curve == "hockey_stick":
            return uncrowded - jnp.log(jnp.maximum(crowding, 1))
        return uncrowded - (crowding if self.curve == "ricker" else jnp.log1p(crowding))

    def _equilibrium(self, ssb_per_recruit: Array, recent: Array, year: int) -> Array:
        """The recruits that replace themselves, with no error. A random walk has no level, so it takes `recent`."""
        if self.curve == "random_walk":
            return recent * jnp.ones_like(ssb_per_recruit)
        if self.level is not None:
            return stack_values(self.level, "level", year=[year])[0] * jnp.ones_like(ssb_per_recruit)
        renewal = jnp.asarray(self.slope) * ssb_per_recruit
        crowding = {"ricker": jnp.log(renewal), "beverton_holt": renewal - 1, "hockey_stick": renewal}[
            self.curve
        ]
        return jnp.where(renewal > 1, crowding * jnp.asarray(self.ssb_scale) / ssb_per_recruit, 0.0)

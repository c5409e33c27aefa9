"""SAM's own habits."""

from dataclasses import KW_ONLY
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ...arrays import Array
from ...distributions.correlated_normal import CorrelatedNormal
from ...errors import require
from ...parameters import Estimate, Positive, Real, labelled
from ...state_space import FishingWalk
from ...state_space.by_age import by_age
from ...state_space.observations import CellSds, LogSamples


class SamSeparableFishing(FishingWalk):
    """SAM's corFlag 3, in place of a random walk. With V the mean of the m log F, and U the first m - 1 less V:

    U(y) = `autocorrelation` U(y - 1) + `drift`, with errors of `sd`; and
    V(y) = `mean_autocorrelation` V(y - 1) + `mean_drift`, with errors of `mean_sd`.
    """

    _: KW_ONLY
    autocorrelation: Real
    drift: Real
    mean_autocorrelation: Real
    mean_drift: Real
    mean_sd: Positive

    def _following(self, log_f: Float[Array, "year state"], ages: range) -> CorrelatedNormal:
        states, mean = log_f.shape[1], log_f.mean(1, keepdims=True)
        # The last U is minus the sum of the others.
        to_all = np.vstack([np.eye(states - 1), -np.ones(states - 1)])
        shape = (self.autocorrelation * (log_f - mean)[:, :-1] + self.drift) @ to_all.T
        covariance = jnp.square(jnp.asarray(self.sd)) * (to_all @ to_all.T) + self.mean_sd**2
        sd = jnp.sqrt(jnp.diag(covariance))
        centre = shape + self.mean_autocorrelation * mean + self.mean_drift
        return CorrelatedNormal(centre, sd[None], covariance / jnp.outer(sd, sd))

    def _log_constant(self, states: int) -> float:
        """SAM counts the Jacobian of U and V in the first year too."""
        return -float(np.log(states))


class SamSds(CellSds):
    """SAM's sds of observations that follow their predictions, or that are larger in some cells.

    Args:
        sd: s, as in `CatchAtAge`.
        power: p, by each age that has one. The variance is then ln(1 + s exp((p - 1) mu)), with mu the mean of the log.
        extra: A multiplier of s, by year and then by age. Such a cell has no `power`. A total has the age 0.
        missing: The logs of the missing cells, as random effects. With a `power`, leaving them out would give another
            Laplace approximation than SAM's.
    """

    sd: Positive | dict[str, Positive]
    _: KW_ONLY
    power: dict[str, Positive] | None = None
    extra: dict[str, dict[str, Positive]] | None = None
    missing: Real | None = None

    def _for_table(self, recorded: Bool[np.ndarray, "sample cell"], span: range, ages: range) -> Self:
        extra = {year: own for year, own in (self.extra or {}).items() if int(year) <= span[-1]}
        for year, own in [*extra.items(), (str(span[0]), self.power or {})]:
            require(
                int(year) in span and set(map(int, own)) <= set(ages),
                "sd names a year or an age that has no data.",
            )
        cells, missing = [f"{span[row]},{ages[cell]}" for row, cell in np.argwhere(~recorded)], self.missing
        if isinstance(missing, Estimate):
            missing = labelled(
                Estimate(missing.start.flat[0], name=missing.name, random=True),
                (len(cells),),
                cells,
                "missing",
            )
        return self._replace(extra=extra or None, missing=missing if cells else None)

    def _sds(self, samples: LogSamples, expected: Float[Array, "sample cell"]) -> Float[Array, "sample cell"]:
        plain = sd = by_age(self.sd, "sd", samples.ages) * jnp.ones_like(expected)
        if self.power:
            power = jnp.stack([self.power.get(str(age), 1.0) for age in samples.ages])
            linked = jnp.sqrt(jnp.log1p(plain * jnp.exp((power - 1) * expected)))
            sd = jnp.where(np.array([str(age) in self.power for age in samples.ages]), linked, plain)
        cells = [(year, age) for year, own in (self.extra or {}).items() for age in own]
        if not (self.extra and cells):
            return sd
        at = tuple(
            np.transpose([(int(year) - samples.span[0], int(age) - samples.ages[0]) for year, age in cells])
        )
        return (
            jnp.asarray(sd).at[at].set(plain[at] * jnp.stack([self.extra[year][age] for year, age in cells]))
        )

    def _filled(self, samples: LogSamples) -> Float[Array, "sample cell"] | None:
        if self.missing is None:
            return None
        which = jnp.maximum(jnp.cumsum(~samples.recorded) - 1, 0).reshape(samples.recorded.shape)
        return jnp.where(samples.recorded, samples.observed, jnp.asarray(self.missing)[which])

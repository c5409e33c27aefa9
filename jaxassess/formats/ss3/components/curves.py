"""SS3's curves of selectivity, retention and discard mortality."""

import abc
from dataclasses import KW_ONLY
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from jaxtyping import Float

from ....arrays import Array, largest
from ....biology import Curve
from ....errors import require
from ....parameters import NonNegative, Real, Setting

_UNSCALED = -999  # As the logit of an end, it leaves that limb a plain half-normal.
_NATURAL_END = 1e29  # A spline's end slope above this stands for no curvature there.


class Ss3Product(Curve):
    """A selectivity by length, times one by age."""

    of_length: Curve
    of_age: Curve

    def _complete(self) -> None:
        require(
            (self.by, self.of_length.by, self.of_age.by) == ("length", "length", "age"),
            "it needs one curve by length, and one by age.",
        )

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return self.of_length(x)

    def _factor(self, by: str) -> Curve:
        return Ss3Window(self.of_length, scale=self.scale) if by == "length" else self.of_age


class Ss3Window(Curve):
    """A `curve`, or 1, from `first` to `last`; and that times `outside` elsewhere."""

    curve: Curve | None = None
    first: Setting = 0.0
    last: Setting = 1e9
    outside: Setting = 0.0

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        inside = jnp.where((x >= self.first) & (x <= self.last), 1.0, self.outside)
        return inside if self.curve is None else inside * self.curve(x)


class Ss3Surface(Curve):
    """A `curve` by age, times its `scale` from the age `first` to `last` alone. The scale may go by year and age."""

    curve: Curve
    first: Setting
    last: Setting
    _: KW_ONLY
    by: Literal["length", "age"] = "age"

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return self.curve(x) / jnp.where((x >= self.first) & (x <= self.last), 1.0, self.scale)


class Ss3Logistic(Curve):
    """From `first` to `last` as 1 / (1 + exp(-(x - inflection)/width)). A negative width reverses it."""

    inflection: Real
    width: Real
    first: Real = 0.0
    last: Real = 1.0

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return self.first + (self.last - self.first) * sigmoid((x - self.inflection) / self.width)


def _join(distance: Array) -> Array:
    """A smooth step from 0 to 1 where the distance passes zero."""
    return sigmoid(20 * distance / (1 + jnp.abs(distance)))


class Ss3DoubleNormal(Curve):
    """Two half-normals and a plateau, smoothly joined: patterns 20 and 24.

    The plateau runs from the `peak` P to Q = P + w + (0.99 `last` - P - w) logistic(`top_logit`), w being the
    `bin_width`. The limbs are exp(-(x - P)^2 / exp(`log_ascent`)) and exp(-(x - Q)^2 / exp(`log_descent`)). They
    are rescaled to run from logistic(`start_logit`) at `first` to the `apex`, and on to logistic(`end_logit`) at
    `last`, which by length is a share of the apex. A logit of -999 leaves a limb unscaled; if not, `end_offset` adds
    to the end's. Below `first` the curve falls with the square of x.
    """

    peak: Real
    top_logit: Real
    log_ascent: Real
    log_descent: Real
    start_logit: Real
    end_logit: Real
    _: KW_ONLY
    first: Setting = 0.0
    last: Setting
    bin_width: Setting = 1.0
    apex: NonNegative = 1.0
    end_offset: Real = 0.0

    def _rising(self, x: Array) -> Array:
        limb, at_first = (
            jnp.exp(-((each - self.peak) ** 2) / jnp.exp(self.log_ascent)) for each in (x, self.first)
        )
        is_scaled, start = self.start_logit > _UNSCALED, sigmoid(self.start_logit)
        share = (limb - at_first) / jnp.where(is_scaled, 1 - at_first, 1.0)
        return jnp.where(is_scaled, start + (self.apex - start) * share, self.apex * limb)

    def _falling(self, x: Array, top: Array) -> Array:
        limb, at_last = (jnp.exp(-((each - top) ** 2) / jnp.exp(self.log_descent)) for each in (x, self.last))
        is_scaled = self.end_logit > _UNSCALED
        end = sigmoid(self.end_logit + self.end_offset) * (self.apex if self.by == "length" else 1.0)
        share = (limb - 1) / jnp.where(is_scaled, at_last - 1, 1.0)
        return jnp.where(is_scaled, self.apex + (end - self.apex) * share, self.apex * limb)

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        earliest_top = self.peak + self.bin_width
        top = earliest_top + (0.99 * self.last - earliest_top) * sigmoid(self.top_logit)
        at = jnp.maximum(x, self.first)
        past_peak, past_top = _join(at - self.peak), _join(at - top)
        beyond = self.apex * (1 - past_top) + self._falling(at, top) * past_top
        curve = self._rising(at) * (1 - past_peak) + beyond * past_peak
        return curve * jnp.minimum(x / self.first, 1.0) ** 2 if self.first else curve


class Rescaled(Curve):
    """A curve that is worked out at the ages or lengths `at`, since it is divided by its greatest value there.

    A subclass provides:
        at_points: Its values at `at`.
    """

    _: KW_ONLY
    at: tuple[Setting, ...]

    @abc.abstractmethod
    def at_points(self, x: Float[np.ndarray, " x"]) -> Float[Array, " x"]: ...

    def shape(self, x: Float[Array, "*x"]) -> Float[Array, "*x"]:
        return jnp.interp(x, np.array(self.at), self.at_points(np.array(self.at)))


class Ss3RandomWalk(Rescaled):
    """Pattern 17: ln s is 0 at the first of `at`, and takes each of the `steps` in turn. It is then level.

    It is divided by its greatest value, and is zero outside the ages `first` to `last`.
    """

    steps: tuple[Real, ...]
    first: Setting = 0.0
    last: Setting = 1e9
    _: KW_ONLY
    by: Literal["length", "age"] = "age"

    def at_points(self, x: Float[np.ndarray, " x"]) -> Float[Array, " x"]:
        logs = jnp.cumsum(jnp.stack([0.0, *self.steps]))
        logs = jnp.pad(logs, (0, len(x) - len(logs)), mode="edge")
        return jnp.exp(logs - largest(logs)) * ((x >= self.first) & (x <= self.last))


class Ss3DoubleLogistic(Rescaled):
    """Pattern 19: logistic(`rise` (x - up)) (1 - logistic(`fall` (x - up `share` - `gap`))), over its greatest value.

    It is 1e-6 below the age `first`.
    """

    up: Real
    rise: Real
    gap: Real
    fall: Real
    share: Real
    first: Setting = 0.0

    def at_points(self, x: Float[np.ndarray, " x"]) -> Float[Array, " x"]:
        curve = sigmoid(self.rise * (x - self.up)) * sigmoid(
            -self.fall * (x - self.up * self.share - self.gap)
        )
        curve = curve * (x >= self.first)
        return jnp.where(x >= self.first, curve / largest(curve), 1e-6)


class Ss3Spline(Rescaled):
    """Pattern 27: ln s is the cubic spline through `log_values` at the `knots`, with the given slopes at its ends.

    A slope of 1e30 is an end with no curvature. The curve is level after the first point beyond the last knot, and
    is divided by its greatest value.
    """

    knots: tuple[Real, ...]
    log_values: tuple[Real, ...]
    first_slope: Real
    last_slope: Real

    def _complete(self) -> None:
        require(
            len(self.knots) == len(self.log_values) > 2, "it needs three or more knots, and a value at each."
        )

    def _curvatures(
        self, widths: Float[Array, " gap"], slopes: Float[Array, " gap"]
    ) -> Float[Array, " knot"]:
        """The second derivatives that make the slope continuous at each knot."""
        before, after = jnp.pad(widths, (1, 0)), jnp.pad(widths, (0, 1))
        matrix = jnp.diag(2 * (before + after)) + jnp.diag(widths, 1) + jnp.diag(widths, -1)
        ends = jnp.stack([self.first_slope, self.last_slope])
        is_free = ends > _NATURAL_END
        ends = jnp.where(is_free, 0.0, ends)
        changes = 6 * jnp.diff(jnp.concatenate([ends[:1], slopes, ends[1:]]))
        is_natural = jnp.concatenate([is_free[:1], np.zeros(len(widths) - 1, dtype=bool), is_free[1:]])
        matrix = jnp.where(is_natural[:, None], jnp.eye(len(changes)), matrix)
        return jnp.linalg.solve(matrix, jnp.where(is_natural, 0.0, changes))

    def at_points(self, x: Float[np.ndarray, " x"]) -> Float[Array, " x"]:
        knots, values = jnp.stack(self.knots), jnp.stack(self.log_values)
        widths = jnp.diff(knots)
        curvatures = self._curvatures(widths, jnp.diff(values) / widths)
        at = jnp.minimum(x, jnp.where(x > knots[-1], x, x[-1]).min())
        gap = (at[:, None] >= knots[1:-1]).sum(1)
        along = (at - knots[gap]) / widths[gap]
        bend = ((1 - along) ** 3 - (1 - along)) * curvatures[gap] + (along**3 - along) * curvatures[gap + 1]
        logs = (1 - along) * values[gap] + along * values[gap + 1] + bend * widths[gap] ** 2 / 6
        return jnp.exp(logs - largest(logs))


class Ss3Dogleg(Rescaled):
    """One sex's selectivity, where one sex has the `curve` and the other has it times a ratio.

    The logarithm of that ratio runs in straight lines through its three `log_ratios`: at the first point, at the
    `bend` and at the last point. Both sexes are divided by the greatest value of either.

    Args:
        is_offset: Whether this is the sex with the ratio.
    """

    curve: Curve
    bend: Real
    log_ratios: tuple[Real, ...]
    is_offset: bool

    def at_points(self, x: Float[np.ndarray, " x"]) -> Float[Array, " x"]:
        first, middle, last = self.log_ratios
        rising = first + (middle - first) * (x - x[0]) / (self.bend - x[0] + 1e-10)
        falling = middle + (last - middle) * (x - self.bend) / (x[-1] - self.bend + 1e-10)
        plain = self.curve(x)
        offset = plain * jnp.exp(jnp.where(x <= self.bend, rising, falling))
        return (offset if self.is_offset else plain) / largest(jnp.concatenate([plain, offset]))

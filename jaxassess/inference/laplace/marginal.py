"""The Laplace approximation: random effects integrated out, with the exact gradient of the result.

With u the n random effects at their conditional mode and H their Hessian, the marginal objective is
F + ln det(H)/2 - n ln(2 pi)/2. Bounds only confine the mode, so bounds that are not reached change nothing.
"""

import threading
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model.compiled.problem import Evaluation, Problem
from ...parameters.bounds import Range
from ..planes import TOUCHING
from .hessian import Factorised, Hessian, Hessians
from .joint import Joint

_MOST_FIRST_STEPS = 300
_MOST_STEPS = 100  # From an earlier mode. If they are not enough, the fixed parameters take a shorter step.
_MOST_HALVINGS, _HALVINGS_AT_A_BEND = 30, 12
_SETTLED = (
    1e-21  # The gain that Newton's step promises. It is the square of the distance left, in standard errors.
)
_STALLED = 1e-15


class _Point(NamedTuple):
    effects: Float[np.ndarray, " effect"]
    here: Evaluation
    is_at_a_bend: bool = False  # The objective has a corner here, as at a hockey stick's break.


class Mode(NamedTuple):
    """The conditional mode at some values of the fixed parameters.

    The gradient of ln det(H)/2 is that of the sum of `weights` times H's products, as the mode follows the parameters.
    """

    value: float  # The marginal objective.
    vector: Float[np.ndarray, " parameter"]  # With the effects in it, on their natural scale.
    effects: Float[np.ndarray, " effect"]
    hessian: Hessian
    inner: Factorised  # Among the effects that are not at a bound.
    weights: Float[np.ndarray, "colour effect"]
    drift: Float[np.ndarray, " effect"]  # H^-1 times the gradient of the marginal objective by the effects.
    skew: float  # The `drift` times that gradient: how far the effects' mean is from their mode, squared, in sds.
    is_at_a_bend: bool

    @property
    def is_vanishing(self) -> bool:
        """Whether it is about to merge with a saddle. H then nears singular, and the objective falls without limit.

        An sd near zero makes the `skew` large too, but the mean is then no real distance from the mode. In a
        sound fit, each effect adds well under 1 to it.
        """
        return bool(self.skew > 200 + len(self.effects) and abs(self.drift).max() > 2)


class Marginal:
    """The marginal objective of a problem. Each search for a mode starts from the best so far."""

    def __init__(self, problem: Problem, random: np.ndarray, start: np.ndarray) -> None:
        self.problem, self.random, self.joint = problem, random, Joint(problem, random, start)
        self.box = self.joint.scale.box(Range(problem.parameters.lower, problem.parameters.upper))
        self.first = np.clip(self.joint.scale.unconstrain(start, 1e-3), *self.box)
        self.joint.compile_ahead(self.first)
        self.hessians = Hessians(self.joint, start, self.first)
        self.best: Mode | None = None
        self.latest: Mode | None = None
        self.passed_over: Mode | None = None  # The last that was worse than the best.
        # Other threads leave those alone, so that the order in which they finish changes nothing.
        self._owner = threading.current_thread()

    @property
    def mode(self) -> Mode:
        """The one last found."""
        assert self.latest is not None
        return self.latest

    def _moving(self, effects: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """All but the effects that press against a bound."""
        room = np.where(gradient > 0, effects - self.box.lower, self.box.upper - effects)
        return room >= TOUCHING

    def _is_worth_measuring(self, gain: float, last: float) -> bool:
        """Whether the steps that an old Hessian would still need, at this rate, cost more than a new one."""
        steps_for_a_colour = 0.2 if self.joint.is_small else 1.5  # A small model's are taken together.
        cost = 3 + len(self.hessians.structure.arrangement.seeds) * steps_for_a_colour
        return gain > last / 4 or gain * (gain / last) ** cost > _SETTLED

    def _along(self, vector: np.ndarray, start: _Point, step: np.ndarray) -> tuple[_Point, int]:
        """The end of a step, halved until it does not climb; and the number of halvings."""
        highest = start.here.value + 1e-12 * (1 + abs(start.here.value))
        for halvings in range(_MOST_HALVINGS):
            effects = np.clip(start.effects + step / 2**halvings, *self.box)
            if (there := self.joint.evaluate(vector, effects)).value <= highest:
                return _Point(effects, there), halvings
        return start, _MOST_HALVINGS

    def _descend(self, vector: np.ndarray) -> _Point | None:
        """Newton's method within the bounds, keeping a Hessian for as long as it serves."""
        best, gain = self.best, np.inf
        effects, hessian, inner = (
            (best.effects, best.hessian, best.inner) if best else (self.first, None, None)
        )
        point, is_outdated = _Point(effects, self.joint.evaluate(vector, effects)), False
        for _ in range(_MOST_STEPS if best else _MOST_FIRST_STEPS):
            gradient, is_new = point.here.gradient[self.random], is_outdated or hessian is None
            if not (np.isfinite(point.here.value) and np.isfinite(gradient).all()):
                return None
            if is_outdated or hessian is None:
                hessian = self.hessians.at(vector, point.effects)
            moving = self._moving(point.effects, gradient)
            if is_new or inner is None or not np.array_equal(moving, inner.moving):
                inner = hessian.for_descent(moving)
            if inner is None:
                return None
            step = -inner.solve(gradient)
            last, gain = gain, -gradient @ step
            if gain < _SETTLED or last / 2 < gain < _STALLED:
                return point
            point, halvings = self._along(vector, point, step)
            if is_new and halvings > _HALVINGS_AT_A_BEND and gain < 1:
                return point._replace(is_at_a_bend=True)
            if is_new and halvings == _MOST_HALVINGS:
                return None
            # The rate of progress tells of a Hessian only once it has been used, or far from the mode.
            is_outdated = halvings > 0 or ((gain > 1 or not is_new) and self._is_worth_measuring(gain, last))
        return None

    def __call__(self, vector: np.ndarray) -> Evaluation:
        """The marginal objective and its gradient, with the joint objective's terms and the outputs at the mode."""
        failed = Evaluation(np.inf, np.full(len(vector), np.nan), np.zeros(0), np.zeros(0))
        if (found := self._descend(vector)) is None:
            return failed
        effects, here, is_at_a_bend = found
        hessian = self.hessians.at(vector, effects)
        whole = hessian.factorised(np.ones(len(effects), dtype=bool))
        value = here.value + (whole.log_determinant - len(effects) * np.log(2 * np.pi)) / 2
        if not np.isfinite(value):
            return failed
        inside = np.minimum(effects - self.box.lower, self.box.upper - effects) >= TOUCHING
        inner = whole if inside.all() else hessian.factorised(inside)
        weights = hessian.log_determinant_slopes(whole) / 2
        gradient = here.gradient + self.joint.gradient_of_products(vector, effects, hessian.seeds, weights)
        drift = inner.solve(gradient[self.random])
        skew = float(drift @ gradient[self.random])
        gradient = gradient - self.joint.gradient_along(vector, effects, drift)
        if threading.current_thread() is self._owner:
            placed = self.joint.natural(vector, effects)[0]
            self.latest = Mode(value, placed, effects, hessian, inner, weights, drift, skew, is_at_a_bend)
            if self.best is None or value <= self.best.value:
                self.best = self.latest
            elif not self.latest.is_vanishing:
                self.passed_over = self.latest
        return here._replace(value=value, gradient=gradient)

    def conditional_mode(self, vector: np.ndarray) -> np.ndarray | None:
        """The parameters with the effects at their mode, if they have one."""
        found = self._descend(vector)
        return None if found is None else self.joint.natural(vector, found[0])[0]

    def escape(self) -> np.ndarray | None:
        """If the best mode is vanishing, go on from the last that was passed over, and return its parameters.

        A search is drawn to where a mode vanishes, and the steps that it rejects there are those onto another mode.
        """
        if not (self.best and self.best.is_vanishing and self.passed_over):
            return None
        self.best, self.passed_over = self.passed_over, None
        return self.best.vector

    def _on_scale(self, gradient: np.ndarray) -> np.ndarray:
        mode, joint = self.mode, self.joint
        of_jacobian = joint.on_scale(mode.vector, mode.effects, 0 * gradient)
        return joint.on_scale(mode.vector, mode.effects, gradient) - of_jacobian

    def through_mode(self, gradient: np.ndarray) -> np.ndarray:
        """A function's gradient as the conditional mode, where it was last found, follows the fixed parameters."""
        mode, gradient = self.mode, self._on_scale(gradient)
        return gradient - self.joint.gradient_along(
            mode.vector, mode.effects, mode.inner.solve(gradient[self.random])
        )

    def variance_from_effects(self, gradient: np.ndarray) -> float:
        """Of a function that has this gradient there, given the fixed parameters."""
        by_effect = self._on_scale(gradient)[self.random]
        return float(by_effect @ self.mode.inner.solve(by_effect))

"""The Laplace approximation: random effects integrated out, with the exact gradient of the result.

With u the random effects at their conditional mode and H their Hessian, the marginal objective is
F + ln det(H)/2 - n ln(2 pi)/2. An effect is integrated on the scale that its field and the family of its
prior give it: the log if it is positive, the logit if a proportion. Its bounds only confine the mode, so
bounds that are not reached change nothing.
"""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from ..._threads import in_threads
from ...arrays import Array, Numbers
from ...model.compiled.problem import Evaluation, Problem
from ...model.compiled.program import Constants, Program
from ...parameters.bounds import Range
from ..optimiser import newton_step, positive_definite
from ..planes import TOUCHING
from ..scales import Unconstrained

_UNMEASURED: np.ndarray = np.zeros(0)


def _derivatives(program: Program) -> Callable[..., PyTree]:
    def derivatives(joint: Array, direction: Array, scale: Unconstrained, constants: Constants) -> PyTree:
        """F, and its first three derivatives with all but one index along `direction`."""

        def objective(joint: Array) -> tuple[Array, PyTree]:
            vector, log_jacobian = scale._replace(held=joint).constrain(joint[scale.index])
            terms, outputs = program.rest(vector, constants)
            return terms.sum() - log_jacobian, (vector, terms, outputs)

        def second(joint: Array) -> tuple[Array, PyTree]:
            (value, gradient), (_, product) = jax.jvp(
                jax.value_and_grad(objective, has_aux=True), (joint,), (direction,)
            )
            return product, (value, gradient)

        product, third, (value, gradient) = jax.jvp(second, (joint,), (direction,), has_aux=True)
        return value, gradient, product, third

    return derivatives


class Marginal:
    """The marginal objective of a problem. It remembers the last conditional mode, to start from."""

    def __init__(self, problem: Problem, random: np.ndarray, start: np.ndarray) -> None:
        self.problem, self.random, self.vector = problem, random, start
        parameters = problem.parameters
        self.scale = Unconstrained.of(parameters, random, start, parameters.natural)
        self.box = self.scale.box(Range(parameters.lower, parameters.upper))
        self.effects = np.clip(self.scale.unconstrain(start, 1e-3), *self.box)
        self.at_bound = np.zeros(len(self.effects), dtype=bool)
        self.compiled = problem.program.compile(
            "laplace", _derivatives(problem.program), start, start, self.scale, problem.constants
        )
        self.hessian = _UNMEASURED
        self.best = (np.inf, self.effects)
        # Effects that never meet, as in a GLMM with one grouping, need one product in place of one each.
        probe = np.random.default_rng(0).uniform(1, 2, len(self.effects))
        plain, uneven = (
            self._along(start, self.effects + probe / 100, each)[2][random]
            for each in (np.ones(len(probe)), probe)
        )
        self.diagonal = np.allclose(uneven, probe * plain, rtol=1e-11, atol=0)

    def _along(self, vector: np.ndarray, effects: np.ndarray, direction: Numbers) -> PyTree:
        joint, full = vector.copy(), np.zeros(len(vector))
        joint[self.random], full[self.random] = effects, direction
        return jax.tree.map(np.asarray, self.compiled(joint, full, self.scale, self.problem.constants))

    def _measure(self, vector: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """H, or its diagonal if that is all there is."""
        if self.diagonal:
            return self._along(vector, effects, 1.0)[2][self.random]
        return np.array(
            in_threads(lambda row: self._along(vector, effects, row)[2][self.random], np.eye(len(effects)))
        )

    def _solve(self, right: np.ndarray) -> np.ndarray:
        """H^-1 `right`, where effects at a bound stay there."""
        moving, solution = ~self.at_bound, np.zeros(right.shape)
        if self.diagonal:
            solution[moving] = (right[moving].T / np.maximum(abs(self.hessian[moving]), 1e-8)).T
        else:
            hessian = positive_definite(self.hessian[np.ix_(moving, moving)])
            solution[moving] = np.linalg.solve(hessian, right[moving])
        return solution

    def _step(self, effects: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Newton's step, within the bounds."""
        lower, upper = self.box.lower - effects, self.box.upper - effects
        if self.diagonal:
            return np.clip(-gradient / np.maximum(abs(self.hessian), 1e-8), lower, upper)
        return newton_step(positive_definite(self.hessian), gradient, lower, upper)

    def _mode(self, vector: np.ndarray) -> np.ndarray | None:
        """Newton's method, keeping the last Hessian for as long as it serves."""
        effects, gain = self.best[1], np.inf
        (value, _), gradient, *_ = self._along(vector, effects, 0.0)
        stale = self.hessian is _UNMEASURED
        for _ in range(200):
            if not np.isfinite(value):
                return None
            if stale or self.diagonal:
                self.hessian = self._measure(vector, effects)
            if not np.isfinite(self.hessian).all():
                self.hessian = _UNMEASURED
                return None
            step = self._step(effects, gradient[self.random])
            last, gain = gain, -gradient[self.random] @ step
            if gain < 1e-21 or last / 2 < gain < 1e-15:
                return effects
            stale = gain > last / 4 and not stale
            for _ in range(30):
                (trial, _), gradient, *_ = self._along(vector, effects + step, 0.0)
                if trial <= value + 1e-12 * (1 + abs(value)):
                    break
                step, stale = step / 2, True
            effects, value = effects + step, trial
        return None

    def __call__(self, vector: np.ndarray) -> Evaluation:
        """The marginal objective and its gradient; `self.vector` gains the conditional mode."""
        effects = self._mode(vector)
        failed = Evaluation(np.inf, np.full(len(vector), np.nan), np.zeros(0), np.zeros(0))
        if effects is None:
            return failed
        self.hessian = self._measure(vector, effects)
        self.at_bound = np.minimum(effects - self.box.lower, self.box.upper - effects) < TOUCHING
        values, axes = (self.hessian, None) if self.diagonal else np.linalg.eigh(self.hessian)
        if not np.all(values > 0):
            return failed
        # The derivative of ln det(H) is the sum of third derivatives along the columns of H^(-1/2).
        self.directions = [values**-0.5] if axes is None else (axes / np.sqrt(values)).T
        passes = in_threads(lambda direction: self._along(vector, effects, direction), self.directions)
        (joint, (self.vector, terms, outputs)), gradient, _, _ = passes[0]
        gradient = gradient + sum(each[3] for each in passes) / 2
        self.drift = self._solve(gradient[self.random])
        gradient = gradient - self._along(vector, effects, self.drift)[2]
        value = float(joint + np.sum(np.log(values / (2 * np.pi))) / 2)
        self.effects = effects
        self.best = min(self.best, (value, effects), key=lambda each: each[0])
        return Evaluation(value, gradient, terms, outputs)

    def _jacobian(self, vector: np.ndarray) -> np.ndarray:
        """The derivatives of the parameters with respect to the scales on which they are integrated."""
        joint = vector.copy()
        joint[self.random] = self.effects

        def natural(joint: Array) -> Array:
            return self.scale._replace(held=joint).constrain(joint[self.scale.index])[0]

        if len(self.scale.members):  # A share depends on the others in its row.
            return np.asarray(jax.jacfwd(natural)(joint))
        return np.diag(jax.jvp(natural, (joint,), (np.ones(len(joint)),))[1])

    def through_mode(self, vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A function's gradient as the conditional mode, last found at `vector`, follows the fixed parameters."""
        gradient = gradient @ self._jacobian(vector)
        drift = self._solve(gradient[self.random])
        return gradient - self._along(vector, self.effects, drift)[2]

    def covariance(self, vector: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """The covariance of all parameters: the effects' conditional one, plus what `fixed` passes on to them."""
        self(vector)
        joint = vector.copy()
        joint[self.random] = self.effects
        response = np.eye(len(vector))
        for index in np.flatnonzero(np.diag(fixed) > 0):
            mixed = self.compiled(
                joint, np.eye(1, len(vector), int(index))[0], self.scale, self.problem.constants
            )[2]
            response[self.random, index] = -self._solve(np.asarray(mixed)[self.random])
        covariance = response @ fixed @ response.T
        covariance[np.ix_(self.random, self.random)] += self._solve(np.eye(len(self.effects)))
        jacobian = self._jacobian(vector)
        return jacobian @ covariance @ jacobian.T

"""The search of `optimiser.minimise` and its standard errors as one JAX function, so that `vmap` can batch them."""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ...model.compiled.program import Constants, Program
from ..optimiser import CLOSE, DIFFERENCE_STEP, LONGEST_STEP, MOST_ERROR, ROUNDS
from ..planes import pressed_to_bounds
from ..quasi_newton import LEAST_GAIN, MOST_SHORTENINGS, highest_accepted, most_steps, shortening, updated
from ..scales import WorkingScale
from .uncertainty import FLAT, NO_CURVATURE, StandardErrors

Scalar = Float[Array, ""]
Vector = Float[Array, " free"]
Matrix = Float[Array, "free free"]
_ROUNDING = 1e-12  # Of the objective, as a share of it.


class Region(NamedTuple):
    """The arrays of a `WorkingScale`."""

    held: Float[Array, " parameter"]
    free: Int[Array, " free"]
    logged: Bool[Array, " free"]
    unit: Vector
    lower: Vector
    upper: Vector
    loads: Float[Array, "row free"]
    room: Float[Array, " row"]

    @classmethod
    def of(cls, scale: WorkingScale) -> "Region":
        free, limits = np.flatnonzero(scale.free), (scale.lower, scale.upper, *scale.shares[:2])
        return cls._make(cast(tuple[Array], (scale.held, free, scale.logged, scale.unit, *limits)))


class Visit(NamedTuple):
    """The objective at a point on the working scale."""

    point: Vector
    value: Scalar
    gradient: Vector
    terms: Float[Array, " term"]
    outputs: Float[Array, " output"]


class Found(NamedTuple):
    """Where a search ended. Its standard errors are NaN unless the Hessian is firm in every direction."""

    last: Visit
    measured: Matrix  # The Hessian, whose cross terms are each measured twice.
    jacobian: Float[Array, "output free"]
    standard_errors: StandardErrors
    finished: Bool[Array, ""]
    truncation: Vector  # The error of each of the Hessian's diagonal terms.

    @property
    def hessian(self) -> Matrix:
        return _symmetric(self.measured)

    @property
    def is_rough(self) -> bool:
        """Whether those errors could show in a variance."""
        return bool(
            np.nansum(np.array(self.truncation) * np.diag(self.standard_errors.covariance)) > MOST_ERROR
        )


def _symmetric(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) / 2


def _among(matrix: Matrix, chosen: Bool[Array, " free"]) -> Array:
    """With the other rows and columns of an identity matrix, since shapes cannot change."""
    return jnp.where(jnp.outer(chosen, chosen), matrix, jnp.eye(len(matrix)))


class _ActiveSet(NamedTuple):
    step: Vector
    active: Bool[Array, " limit"]  # The bounds, and then the rows, that hold the step.
    changes: Int[Array, ""]
    can_improve: Bool[Array, ""]


def step_in_region(hessian: Matrix, gradient: Vector, point: Vector, region: Region) -> Array:
    """The step s that minimises g's + s'Hs/2 within the bounds and the rows of shares, by an active set."""
    size, rows = len(point), len(region.room)
    lower, upper = (
        jnp.maximum(region.lower - point, -LONGEST_STEP),
        jnp.minimum(region.upper - point, LONGEST_STEP),
    )
    spare = region.room - region.loads @ point

    def improve(state: _ActiveSet) -> _ActiveSet:
        step, active = state.step, state.active
        moving, full = ~active[:size], active[size:]
        loads, slope = region.loads * jnp.outer(full, moving), gradient + hessian @ step
        idle_rows = jnp.diag(~loads.any(1))
        system = jnp.block([[_among(hessian, moving), loads.T], [loads, idle_rows]])
        solved = jnp.linalg.solve(system, jnp.append(-slope * moving, jnp.zeros(rows)))
        change, forces = solved[:size] * moving, solved[size:]

        nearing = region.loads @ change
        to_bound = (jnp.where(change > 0, upper, lower) - step) / change
        to_row = (spare - region.loads @ step) / nearing
        approaches = jnp.append(change != 0, ~full & (nearing > 1e-13 * abs(change).max()))
        reach = jnp.where(approaches, jnp.append(to_bound, to_row), jnp.inf)
        step, is_blocked = step + jnp.clip(reach.min(), 0, 1) * change, reach.min() < 1

        # A limit that pulls, where it should push, is let go.
        side = jnp.where(upper - step < step - lower, 1, -1)
        pull = active * jnp.append(side * (gradient + hessian @ step + forces @ region.loads), -forces)
        changed = jnp.arange(size + rows) == jnp.where(is_blocked, reach.argmin(), pull.argmax())
        return _ActiveSet(step, active ^ changed, state.changes + 1, is_blocked | (pull.max() > 1e-12))

    pressed = ((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0))
    first = _ActiveSet(
        jnp.zeros(size), jnp.append(pressed, jnp.zeros(rows, bool)), jnp.asarray(0), jnp.asarray(True)
    )
    return jax.lax.while_loop(
        lambda state: state.can_improve & (state.changes <= 3 * (size + rows)), improve, first
    ).step


class _Descent(NamedTuple):
    here: Visit
    hessian: Matrix
    step: Vector  # The next to try.
    steps: Int[Array, ""]
    shortenings: Int[Array, ""]


def _descend(visit: Callable[[Vector], Visit], start: Visit, hessian: Matrix, region: Region) -> Visit:
    """Each pass takes one gradient, so no member of a batch waits for another's line search."""

    def from_here(here: Visit, hessian: Matrix, steps: Array) -> _Descent:
        step = step_in_region(hessian, here.gradient, here.point, region)
        return _Descent(here, hessian, step, steps, jnp.asarray(0))

    def try_step(descent: _Descent) -> _Descent:
        here, step = descent.here, descent.step
        there, slope = visit(jnp.clip(here.point + step, region.lower, region.upper)), here.gradient @ step
        finite = jnp.isfinite(there.value) & jnp.isfinite(there.gradient).all()
        is_better = finite & (there.value <= highest_accepted(here.value, slope))
        shrink = shortening(jnp.where(finite, there.value - here.value, jnp.inf), slope)
        return jax.lax.cond(
            is_better,
            lambda: from_here(
                there, updated(descent.hessian, step, there.gradient - here.gradient), descent.steps + 1
            ),
            lambda: descent._replace(step=step * shrink, shortenings=descent.shortenings + 1),
        )

    def can_gain(descent: _Descent) -> Array:
        return (
            (-descent.here.gradient @ descent.step >= LEAST_GAIN)
            & (descent.steps < most_steps(len(start.point)))
            & (descent.shortenings < MOST_SHORTENINGS)
        )

    return jax.lax.while_loop(can_gain, try_step, from_here(start, hessian, jnp.asarray(0))).here


def _clear_of_full_rows(point: Vector, region: Region) -> Array:
    """As `Shares.inside`: a full row's shares are shrunk, so that no difference takes their sum past 1."""
    floor = jnp.where(region.loads.any(0), region.lower, point)
    left, most = region.room - region.loads @ point, region.room - region.loads @ floor
    clearance = DIFFERENCE_STEP * region.loads.max(1)
    kept = jnp.where(left < jnp.minimum(clearance, most), jnp.maximum(most - clearance, 0) / (most - left), 1)
    return floor + jnp.where(region.loads > 0, kept[:, None], 1.0).min(0, initial=1.0) * (point - floor)


def _curvature(
    visit: Callable[[Vector], Visit], point: Vector, region: Region, central: Bool[Array, ""]
) -> tuple[Visit, Array, Array, Array]:
    """The visit to `point`, and the Hessian and the outputs' Jacobian there by central or one-sided differences.

    Last is the `truncation`. The values' second difference has half the error of the gradients' first.
    """
    near, steps = _clear_of_full_rows(point, region), DIFFERENCE_STEP * jnp.eye(len(point))
    high, low = jnp.minimum(near + steps, region.upper), jnp.maximum(near - steps, region.lower)
    more_room_above = high - near >= near - low - 1e-12
    high, low = (
        jnp.where(central | more_room_above, high, near),
        jnp.where(central | ~more_room_above, low, near),
    )
    visits = jax.lax.map(visit, jnp.concatenate([point[None], high, low]))
    matrix, jacobian = (
        jnp.subtract(*jnp.split(each[1:], 2)) / jnp.diag(high - low)[:, None]
        for each in (visits.gradient, visits.outputs)
    )
    matrix = jnp.nan_to_num(jnp.where(jnp.isfinite(matrix), matrix, matrix.T), posinf=0, neginf=0)
    ahead, behind = jnp.split(visits.value[1:] - visits.value[0], 2)
    gap = abs(jnp.diag(matrix) * DIFFERENCE_STEP**2 - ahead - behind) - _ROUNDING * abs(visits.terms[0]).sum()
    is_central = (jnp.diag(high - low) > 1.999999 * DIFFERENCE_STEP) & (near == point).all()
    truncation = jnp.where(is_central, 2 * jnp.maximum(gap, 0) / DIFFERENCE_STEP**2, 0.0)
    return jax.tree.map(lambda each: each[0], visits), matrix, jacobian.T, truncation


def _positive_definite(hessian: Matrix, least: Scalar) -> Array:
    values, vectors = jnp.linalg.eigh(hessian)
    return (vectors * jnp.maximum(abs(values), jnp.maximum(least, 1e-13 * abs(values).max()))) @ vectors.T


def _standard_errors(found: Found, region: Region) -> StandardErrors:
    """V is the inverse Hessian of the parameters that are not at a bound; an output's variance is in J V J'."""
    interior = ~pressed_to_bounds(found.last.gradient, found.last.point, region.lower, region.upper)
    hessian = _among(found.hessian, interior)
    margin = jnp.diag(NO_CURVATURE + FLAT * abs(jnp.diag(hessian)))
    is_firm = jnp.isfinite(jnp.linalg.cholesky(hessian - margin)).all()
    covariance = jnp.where(is_firm, jnp.linalg.inv(hessian) * jnp.outer(interior, interior), jnp.nan)
    variances = ((found.jacobian @ covariance) * found.jacobian).sum(1)
    return StandardErrors(covariance, jnp.sqrt(jnp.maximum(variances, 0)))


def device_search(program: Program) -> Callable[[Vector, Region, Constants], Found]:
    """`search(start, region, constants)`: the Hessian is measured and followed down, until that gains nothing."""

    def search(start: Vector, region: Region, constants: Constants) -> Found:
        @jax.jit  # So that the model is differentiated and batched once.
        def visit(point: Vector) -> Visit:
            slope = jnp.where(region.logged, jnp.exp(point * region.logged), region.unit)
            vector = jnp.asarray(region.held).at[region.free].set(slope * jnp.where(region.logged, 1, point))
            gradient, terms, outputs = jnp.split(
                program.evaluation(vector, constants), [len(vector), len(vector) + len(program.terms)]
            )
            return Visit(point, terms.sum(), gradient[region.free] * slope, terms, outputs)

        def measure_and_descend(state: tuple[Array, Found]) -> tuple[Array, Found]:
            rounds, found = state
            # The first Hessian is the host's, so that both set off towards the same mode.
            here, measured, jacobian, truncation = _curvature(
                visit, found.last.point, region, central=rounds > 0
            )
            hessian = _positive_definite(_symmetric(measured), jnp.where(rounds, 1e-8, 1e-2))
            last = _descend(visit, here, hessian, region)
            finished = (rounds > 0) & (here.value - last.value < CLOSE)
            # From an impossible start there is nowhere to go.
            rounds = jnp.where(jnp.isfinite(here.value), rounds + 1, ROUNDS)
            return rounds, Found(last, measured, jacobian, found.standard_errors, finished, truncation)

        size, outputs = len(start), jnp.zeros(len(program.catalogue.table))
        unvisited = Visit(start, jnp.zeros(()), start, jnp.zeros(len(program.terms)), outputs)
        unknown = StandardErrors(jnp.eye(size), outputs)
        first = Found(
            unvisited, jnp.eye(size), jnp.zeros((len(outputs), size)), unknown, jnp.asarray(False), 0 * start
        )
        found = jax.lax.while_loop(
            lambda state: (state[0] < ROUNDS) & ~state[1].finished,
            measure_and_descend,
            (jnp.asarray(0), first),
        )[1]
        return found._replace(standard_errors=_standard_errors(found, region))

    return search

"""Newton steps, gradients and curvature where sums of parameters are limited as well as the parameters."""

from typing import TypeVar

import jax
import numpy as np
import scipy
from scipy.linalg import cho_solve, null_space, qr, solve_triangular

from ..parameters.shares import Shares

TOUCHING = 1e-10
Either = TypeVar("Either", np.ndarray, jax.Array)


def step_within(
    hessian: np.ndarray, gradient: np.ndarray, normals: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """The step s that minimises g's + s'Hs/2 with `normals @ s <= room`, by an active set from s = 0."""
    step, room = np.zeros(len(gradient)), np.maximum(room, 0)
    active: list[int] = []
    for _ in range(3 * len(normals)):
        along = null_space(normals[active]) if active else np.eye(len(step))
        change = -along @ np.linalg.solve(along.T @ hessian @ along, along.T @ (gradient + hessian @ step))
        approach = normals @ change
        nearing = approach > 1e-13 * np.max(abs(change))
        nearing[active] = False
        reach = np.where(nearing, (room - normals @ step) / np.where(nearing, approach, 1.0), np.inf)
        step = step + np.clip(reach.min(), 0, 1) * change
        if reach.min() < 1:
            active.append(int(reach.argmin()))
            continue
        forces = np.linalg.lstsq(normals[active].T, -(gradient + hessian @ step), rcond=None)[0]
        if forces.min(initial=0.0) >= -1e-12:
            break
        del active[forces.argmin()]
    return step


def step_by_duality(
    hessian: np.ndarray, gradient: np.ndarray, normals: np.ndarray, room: np.ndarray
) -> np.ndarray | None:
    """As `step_within`, but with one factorisation H = LL' however many limits are met. None if that fails.

    x = L'(s - the Newton step) is the shortest vector within the limits, which non-negative least squares finds.
    Only the limits that a step has broken are included.
    """
    try:
        root = np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        return None
    step = newton = -cho_solve((root, True), gradient, check_finite=False)
    room, included = np.maximum(room, 0), np.zeros(len(room), dtype=bool)
    while (broken := (normals @ step > room) & ~included).any():
        included |= broken
        columns = solve_triangular(root, normals[included].T, lower=True, check_finite=False)
        system = np.vstack([-columns, normals[included] @ newton - room[included]])
        system /= np.linalg.norm(columns, axis=0)
        system[-1] /= (size := system[-1].max())
        try:
            last_row = np.arange(len(system)) == len(step)
            forces, _ = scipy.optimize.nnls(system, last_row, maxiter=30 * len(room))
        except (RuntimeError, ValueError):
            return None
        found = system @ forces
        step = newton + solve_triangular(root.T, size * found[:-1] / (1 - found[-1]), check_finite=False)
    return step if np.all(normals @ step <= room + 1e-6) else None


def pressed_to_bounds(gradient: Either, point: Either, lower: Either, upper: Either) -> Either:
    """The parameters that lie at a bound, and would gain by passing it."""
    return ((point <= lower + TOUCHING) & (gradient >= 0)) | ((point >= upper - TOUCHING) & (gradient <= 0))


def resisted(
    gradient: np.ndarray, point: np.ndarray, lower: np.ndarray, upper: np.ndarray, shares: Shares
) -> tuple[np.ndarray, Shares]:
    """The gradient less what full rows of shares hold back, and the rows that hold something back."""
    full = shares.rows(shares.spare(point) <= TOUCHING)
    if not len(full.room) or not np.isfinite(gradient).all():
        return gradient, Shares.none(len(point))
    axes = np.eye(len(point))
    normals = np.concatenate([full.loads, -axes[point <= lower + TOUCHING], axes[point >= upper - TOUCHING]])
    forces = scipy.optimize.nnls(normals.T, -gradient)[0][: len(full.room)]
    return gradient + forces @ full.loads, full.rows(forces > 0)


def along_planes(loads: np.ndarray, interior: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Directions, as columns, that keep `loads @ x` as it is, and the parameters that still have one.

    In each row one parameter gives way to the others, so the rest keep their own axes and names.
    """
    loads, directions = loads * interior, np.eye(len(interior))
    giving_way = qr(loads, pivoting=True)[2][: np.linalg.matrix_rank(loads)]
    directions[giving_way] = -np.linalg.lstsq(loads[:, giving_way], loads, rcond=None)[0]
    return directions, interior & ~np.isin(np.arange(len(interior)), giving_way)

"""A state-space model's reference points, as values of Fbar."""

from collections import OrderedDict
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array
from ..inference import Fit
from ..model import problem_of
from ..model.compiled.program import Inputs
from ..state_space import StateSpaceModel
from ..state_space.onward import Outlook
from .benchmarks import STATUS

HIGHEST_FBAR = 5.0
_GRID = np.append(0.0, np.geomspace(1e-3, HIGHEST_FBAR, 150))
OF_MSY = ("msy", "landed_msy", "ssb_msy", "fbar_msy", *STATUS)
_OF_CURVE = ("recruitment.slope", "recruitment.ssb_scale")
Curve = Callable[[Array], Array]


def _crossing(is_below: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The highest Fbar from `low` to `high` that still `is_below` the point sought, by bisection."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        below = is_below(middle := (ends[0] + ends[1]) / 2)
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    return jax.lax.fori_loop(0, 55, halve, (low, high))[0]


def _first_fall_to(function: Curve, level: Array | float) -> Array:
    """NaN if it never falls so far."""
    fallen, grid = jax.vmap(function)(_GRID) < level, jnp.asarray(_GRID)
    at = jnp.maximum(jnp.argmax(fallen), 1)
    return jnp.where(
        fallen.any(), _crossing(lambda fbar: function(fbar) >= level, grid[at - 1], grid[at]), jnp.nan
    )


def _peak(function: Curve) -> Array:
    """The highest of its peaks, or NaN. A yield may rise again at the highest F, which takes even the youngest fish."""
    values, grid = jax.vmap(function)(_GRID), jnp.asarray(_GRID)
    is_peak = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    before = jnp.argmax(jnp.where(is_peak, values[1:-1], -jnp.inf))
    found = _crossing(lambda fbar: jax.jacfwd(function)(fbar) > 0, grid[before], grid[before + 2])
    return jnp.where(is_peak.any(), found, jnp.nan)


def _equilibrium(outlook: Outlook, fbar: Array) -> dict[str, Array]:
    per_recruit = outlook.per_recruit(fbar)
    recruits = outlook.equilibrium_recruits(per_recruit.ssb)
    return OrderedDict(
        fbar=fbar,
        yield_t=recruits * per_recruit.catch,
        landed_t=recruits * per_recruit.landed,
        ssb=recruits * per_recruit.ssb,
        recruitment=recruits,
        yield_per_recruit=per_recruit.catch,
        spawning_ratio=per_recruit.ssb / outlook.per_recruit(jnp.zeros(())).ssb,
    )


def fbar_curve(inputs: Inputs, vector: Array, fbars: Float[Array, " point"]) -> Mapping[str, Array]:
    outlook = Outlook.at(inputs, vector)
    return jax.vmap(lambda fbar: _equilibrium(outlook, fbar))(fbars)


def fbar_points(inputs: Inputs, vector: Array, ratios: Float[Array, " ratio"]) -> Mapping[str, Array]:
    """`fbar_spr` has an element for each of the `ratios`, and the status one for each year."""
    outlook = Outlook.at(inputs, vector)

    def curve(name: str) -> Curve:
        return lambda fbar: _equilibrium(outlook, fbar)[name]

    best, slope = _equilibrium(outlook, _peak(curve("yield_t"))), jax.jacfwd(curve("yield_per_recruit"))
    points = OrderedDict(
        msy=best["yield_t"], landed_msy=best["landed_t"], ssb_msy=best["ssb"], fbar_msy=best["fbar"]
    )
    points["fbar_0.1"] = _first_fall_to(slope, 0.1 * slope(jnp.zeros(())))
    points["fbar_max"] = _peak(curve("yield_per_recruit"))
    points["fbar_spr"] = jax.vmap(lambda ratio: _first_fall_to(curve("spawning_ratio"), ratio))(ratios)
    points.update(
        zip(STATUS, (outlook.history.ssb / best["ssb"], outlook.history.fbar / best["fbar"]), strict=True)
    )
    return points


def is_curve_undetermined(result: object) -> bool:
    """Whether a fit's stock-recruit curve lies in a flat direction, so that MSY could be anything."""
    if not isinstance(result, Fit):
        return False
    paths = problem_of(result.model).parameters.paths
    return any(name in result.flat for path, name in paths.items() if path.startswith(_OF_CURVE))


def fbar_notes(model: StateSpaceModel, is_undetermined: bool) -> dict[str, str]:
    """By the name of a row."""
    if is_undetermined:
        return {"msy": "The data do not determine the stock-recruit curve, and so not MSY. Use F0.1 or Fmax."}
    note = (
        f"The whole catch, with the last pattern of F and the last {model.recent_years} years' mean biology."
    )
    if model.recruitment.slope is None:
        note += (
            " Recruitment does not fall with spawning biomass, so Fmsy is Fmax, and is no guard against recruitment "
            "overfishing."
        )
    if model.recruitment.curve == "random_walk":
        note += f" Recruits are the mean of the last {model.recruit_years} years."
    return {"msy": note}

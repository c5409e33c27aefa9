"""The No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial draws (Betancourt 2017), a gradient at a time.

The path doubles, forwards or backwards at random, until it turns back on itself. Each doubling is a branch. A
branch is thrown away if it diverges, or if any of its halves, quarters and so on has turned.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...arrays import Array, Scalar
from .hamiltonian import MOST_STEPS, Path, Point, diverges, either, energy_of, half_kick, new_path, step_from

_MOST_DOUBLINGS = MOST_STEPS.bit_length()
_LEVELS = np.arange(_MOST_DOUBLINGS + 1)  # A stretch of level k has 2^k points.


class _End(NamedTuple):
    point: Point
    momentum: Float[Array, " free"]


class _Stretches(NamedTuple):
    """For the latest stretch of each level, in the order of travel.

    At a branch's sixth point those of levels 0 to 3 began at its sixth, fifth, fifth and first. The first two have
    just ended, and so are tested for a turn.
    """

    first: Float[Array, "level free"]  # The momentum at its first point.
    previous: Float[Array, "level free"]  # That at the point before.
    total_before: Float[Array, "level free"]  # The sum of momenta up to there.


class _Tree(NamedTuple):
    near: _End  # The end that is growing.
    far: _End
    total: Float[Array, " free"]  # Of all momenta.
    stretches: _Stretches
    doublings: Int[Array, ""]  # That are complete.
    log_weight: Scalar  # Of their points; a point's weight is exp(-its error in energy).
    branch_log_weight: Scalar
    branch_choice: tuple[Point, Scalar]  # With its energy.
    chances: Float[Array, " step"]  # Uniform, to choose among a branch's points.
    branch_chances: Float[Array, "2 level"]  # To take a branch's choice, and to turn round after it.


def begin_nuts(start: Point, step_size: Scalar, key: Array) -> Path:
    for_momentum, for_chances = jax.random.split(key)
    momentum = jax.random.normal(for_momentum, start.position.shape)
    uniform = jax.random.uniform(for_chances, (1 + MOST_STEPS + 2 * len(_LEVELS),))
    end, blank = (
        _End(start._replace(outputs=start.outputs[:0]), momentum),
        jnp.zeros((len(_LEVELS), len(momentum))),
    )
    tree = _Tree(
        near=end,
        far=end,
        total=momentum,
        stretches=_Stretches(blank, blank, blank),
        doublings=jnp.asarray(0),
        log_weight=jnp.zeros(()),
        branch_log_weight=jnp.asarray(-jnp.inf, dtype=float),
        branch_choice=(start, jnp.zeros(())),
        chances=uniform[1 : 1 + MOST_STEPS],
        branch_chances=uniform[1 + MOST_STEPS :].reshape(2, -1),
    )
    return new_path(start, momentum, jnp.where(uniform[0] < 0.5, step_size, -step_size), tree)


def _with_new_stretches(tree: _Tree, place: Int[Array, ""], momentum: Float[Array, " free"]) -> _Stretches:
    """Those that start at this `place` in the branch. The level above the branch is the whole path."""
    starts, is_whole = (place % 2**_LEVELS == 0)[:, None], (tree.doublings + 1 == _LEVELS)[:, None]
    return _Stretches(
        jnp.where(is_whole, tree.far.momentum, jnp.where(starts, momentum, tree.stretches.first)),
        jnp.where(starts, tree.near.momentum, tree.stretches.previous),
        jnp.where(is_whole, 0.0, jnp.where(starts, tree.total, tree.stretches.total_before)),
    )


def _have_turned(
    stretches: _Stretches, total: Float[Array, " free"], last: Float[Array, " free"]
) -> Bool[Array, " level_above_0"]:
    """Whether each stretch would have turned if it ended here: the momentum at an end opposes their sum.

    Each half is also tried with one point of the other, or a near-normal path that has gone full circle is missed.
    """

    def turned(summed: Array, one_end: Array, other_end: Array) -> Array:
        return ((summed * one_end).sum(-1) <= 0) | ((summed * other_end).sum(-1) <= 0)

    whole, second_half = (_Stretches(*(each[rows] for each in stretches)) for rows in (np.s_[1:], np.s_[:-1]))
    in_first_half = second_half.total_before - whole.total_before
    return (
        turned(total - whole.total_before, whole.first, last)
        | turned(in_first_half + second_half.first, whole.first, second_half.first)
        | turned(total - second_half.total_before + second_half.previous, second_half.previous, last)
    )


def advance_nuts(path: Path, point: Point) -> Path:
    tree: _Tree = path.memory
    momentum = half_kick(point, path.ahead.momentum, path.step)
    energy = energy_of(point, momentum)
    log_weight, diverging = path.first_energy - energy, diverges(path, energy)

    # The branch's choice is each of its points in proportion to their weights.
    branch_log_weight = jnp.logaddexp(tree.branch_log_weight, log_weight)
    is_choice = tree.chances[path.steps] < jnp.exp(log_weight - branch_log_weight)
    branch_choice = either(is_choice, (point, energy), tree.branch_choice)

    length = 1 << tree.doublings
    place, total = path.steps + 1 - length, tree.total + momentum
    stretches = _with_new_stretches(tree, place, momentum)
    turned, levels = _have_turned(stretches, total, momentum), _LEVELS[1:]
    whole_has_turned = (turned & (levels == tree.doublings + 1)).any()
    thrown_away = diverging | (turned & ((place + 1) % 2**levels == 0)).any()
    complete = (place + 1 == length) & ~thrown_away

    # A whole branch's choice is favoured over the older one, which moves the draw further.
    to_take, to_turn_round = tree.branch_chances[:, tree.doublings]
    is_taken = complete & (to_take < jnp.exp(branch_log_weight - tree.log_weight))
    chosen, chosen_energy = either(is_taken, branch_choice, (path.chosen, path.energy))
    turns_round, end = (
        complete & (to_turn_round < 0.5),
        _End(point._replace(outputs=point.outputs[:0]), momentum),
    )
    near, far, step = either(turns_round, (tree.far, end, -path.step), (end, tree.far, path.step))
    return Path(
        ahead=step_from(near.point, near.momentum, step),
        step=step,
        first_energy=path.first_energy,
        chosen=chosen,
        energy=chosen_energy,
        steps=path.steps + 1,
        acceptance=path.acceptance
        + (jnp.minimum(jnp.exp(log_weight), 1) - path.acceptance) / (path.steps + 1),
        diverging=diverging,
        finished=thrown_away | (complete & whole_has_turned) | (path.steps + 1 >= MOST_STEPS),
        memory=tree._replace(
            near=near,
            far=far,
            total=total,
            stretches=stretches,
            doublings=tree.doublings + complete,
            log_weight=jnp.where(
                complete, jnp.logaddexp(tree.log_weight, branch_log_weight), tree.log_weight
            ),
            branch_log_weight=jnp.where(complete, -jnp.inf, branch_log_weight),
            branch_choice=branch_choice,
        ),
    )

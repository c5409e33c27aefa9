"""The short-term table of catch options, from a state-space model."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from typing_extensions import TypeAliasType

from ..arrays import Array
from ..errors import require
from ..inference import Fit, Posterior, draws_of, solution_of
from ..inference.mode.outdated import warn_if_outdated
from ..model import problem_of
from ..model.base import random_key
from ..model.compiled.program import Inputs
from ..state_space import States, StateSpaceModel
from ..state_space.onward import Outlook, last_catch_year
from .fbar_points import HIGHEST_FBAR, fbar_points, is_curve_undetermined

Targets = TypeAliasType("Targets", float | Sequence[float] | Mapping[str, float])  # A dict names each.
_BASES = ("multiple", "fbar", "catch_t")


class _Option(NamedTuple):
    basis: Int[Array, "*option"]  # Its position in `_BASES`.
    target: Float[Array, "*option"]


def _fished(states: States, pattern: States, option: _Option) -> States:
    """With the F of `pattern` scaled to meet the option. A catch that cannot be taken gets the highest Fbar."""

    def at(fbar: Array) -> States:
        return dataclasses.replace(states, f=pattern.f * fbar / pattern.fbar)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        too_little = at(middle := (ends[0] + ends[1]) / 2).catch < option.target
        return jnp.where(too_little, middle, ends[0]), jnp.where(too_little, ends[1], middle)

    for_catch = jax.lax.fori_loop(0, 50, halve, (jnp.zeros(()), jnp.array(HIGHEST_FBAR)))[0]
    return at(jnp.stack([option.target * pattern.fbar, option.target, for_catch])[option.basis])


def _year_of_advice(inputs: Inputs) -> int:
    return max(last_catch_year(inputs) + 2, inputs.data["layout"].years[-1] + 1)


def _forecast(
    inputs: Inputs, vector: Array, key: jax.Array, interim: _Option, options: _Option
) -> dict[str, Array]:
    """One draw, for every option."""
    outlook, keys = Outlook.at(inputs, vector), jax.random.split(key, 3)
    is_known = _year_of_advice(inputs) == outlook.model.last_year + 1
    before = _fished(
        outlook.last if is_known else outlook.a_year_after(outlook.last, keys[0]), outlook.last, interim
    )
    start = outlook.a_year_after(before, keys[1])

    def under(option: _Option) -> dict[str, Array]:
        advised = _fished(start, outlook.last, option)
        after = dataclasses.replace(outlook.a_year_after(advised, keys[2]), f=advised.f)
        return {
            "fbar": advised.fbar,
            "catch_t": advised.catch,
            "landed_t": advised.landed,
            "discards_t": advised.discards,
            "ssb": advised.ssb,
            "ssb_next": after.ssb,
            "ssb_change": after.ssb / advised.ssb - 1,
            "interim_fbar": before.fbar,
            "interim_catch_t": before.catch,
        }

    return jax.vmap(under)(options)


def _forecasts(
    inputs: Inputs, vectors: Array, keys: jax.Array, interim: _Option, options: _Option
) -> dict[str, Array]:
    return jax.lax.map(lambda own: _forecast(inputs, own[0], own[1], interim, options), (vectors, keys))


def _drawn(result: Fit | Posterior, draws: int, key: jax.Array) -> Float[np.ndarray, "draw parameter"]:
    """From a fit, the last year's states are normal, with both levels of their uncertainty. The rest is at the mode."""
    if isinstance(result, Posterior):
        return draws_of(result, draws)[0]
    mode, parameters = solution_of(result), problem_of(result.model).parameters
    slots = [
        parameters.slots[parameters.paths[path]] for path in ("log_n", "log_f") if path in parameters.paths
    ]
    last = np.array([at for slot in slots for at in slot.take(np.arange(len(mode.vector)))[-1]], dtype=int)
    covariance = mode.covariance[np.ix_(last, last)]
    require(np.isfinite(covariance).all(), "catch options need a fit with standard errors. Use `fit`.")
    values, axes = np.linalg.eigh(covariance)
    vectors = np.tile(mode.vector, (draws, 1))
    vectors[:, last] += (
        np.asarray(jax.random.normal(key, (draws, len(last)))) @ (axes * np.sqrt(values.clip(0))).T
    )
    return vectors


def _listed(**by_basis: Targets) -> pd.DataFrame:
    rows = []
    for basis, targets in by_basis.items():
        named = (
            targets.items() if isinstance(targets, Mapping) else [("", each) for each in np.ravel(targets)]
        )
        for name, target in named:
            require(
                isinstance(target, int | float | np.number) and 0 <= target < np.inf,
                f"each {basis} must be a number, 0 or more, not {target}.",
            )
            words = {"multiple": "{:g} x Fbar", "fbar": "Fbar {:g}", "catch_t": "{:,.0f} t"}[basis].format(
                target
            )
            rows.append((name or words, basis, float(target)))
    return pd.DataFrame(rows, columns=["option", "basis", "target"])


def _usual_options(fit: Fit) -> pd.DataFrame:
    points = problem_of(fit.model).call(fbar_points, solution_of(fit).vector, np.array([0.4]))
    names = {"Fmsy": "fbar_msy", "F0.1": "fbar_0.1", "Fmax": "fbar_max"}
    if is_curve_undetermined(fit):
        del names["Fmsy"]
    found = {name: float(points[key]) for name, key in names.items() if np.isfinite(points[key])}
    return _listed(multiple=(0, 0.5, 1, 1.5), fbar=found)


def _as_options(table: pd.DataFrame) -> _Option:
    return _Option(table["basis"].map(_BASES.index).to_numpy(), table["target"].to_numpy())


def _warn_of_shortfalls(table: pd.DataFrame, fbars: Float[np.ndarray, "draw option"]) -> None:
    for (_, row), share in zip(table.iterrows(), (fbars > HIGHEST_FBAR - 1e-6).mean(0), strict=True):
        if row["basis"] == "catch_t" and share:
            warnings.warn(
                f"{row['option']} cannot be taken in {share:.1%} of the draws, even at an Fbar of {HIGHEST_FBAR:g}. "
                "They take what that gives.",
                stacklevel=3,
            )


def catch_options(
    result: Fit | Posterior,
    *,
    fbar: Targets = (),
    multiple: Targets = (),
    catch_t: Targets = (),
    interim_fbar: float | None = None,
    interim_catch_t: float | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """What each way of fishing in the year of advice would do, from a `StateSpaceModel`'s uncertain last states.

    That `year` is the second after the last catch. Each draw keeps its last pattern of F at age, and meets the target
    exactly. Later years have the mean biology of the model's `recent_years`, recruits resampled from its last
    `recruit_years`, and new error in survival. All options share the same draws.

    Args:
        result: A fit or a posterior.
        fbar: Targets: a list, or a dict that names them. With no targets at all, there is a row for no fishing,
            some multiples, and Fmsy, F0.1 and Fmax.
        multiple: Targets, as multiples of the last year's F.
        catch_t: Targets, as tonnes of the whole catch.
        interim_fbar: Fbar in the year before the advice; by default that of the model's last year.
        interim_catch_t: Or else the tonnes caught then.

    Returns:
        A row for each option, with medians: fbar, catch_t, landed_t, discards_t and ssb in the `year`; ssb_next, a
        year later under the same F, and its relative ssb_change; and interim_fbar and interim_catch_t. Columns that
        end in _lower and _upper are 95% limits.
    """
    require(
        isinstance(result, Fit | Posterior) and isinstance(result.model, StateSpaceModel),
        "catch_options needs a fit or a posterior of a StateSpaceModel. For other models, use `project`.",
    )
    require(isinstance(draws, int | np.integer) and 1 <= draws <= 100_000, "draws must be from 1 to 100,000.")
    require(
        interim_fbar is None or interim_catch_t is None, "give interim_fbar or interim_catch_t, not both."
    )
    warn_if_outdated(result)
    if not result.converged:
        warnings.warn(
            f"These options rest on a {type(result).__name__.lower()} that did not converge.", stacklevel=2
        )
    problem, table = problem_of(result.model), _listed(multiple=multiple, fbar=fbar, catch_t=catch_t)
    table = table if len(table) else _usual_options(result.fit if isinstance(result, Posterior) else result)
    given = {
        name: each
        for name, each in (("fbar", interim_fbar), ("catch_t", interim_catch_t))
        if each is not None
    }
    interim = _listed(**given or {"multiple": 1.0})
    require(len(interim) == 1, "the interim year takes one number.")
    of_states, of_years = jax.random.split(random_key(seed))
    arguments = (_drawn(result, draws, of_states), jax.random.split(of_years, draws))
    one = _Option(*(each[0] for each in _as_options(interim)))
    found = jax.tree.map(np.asarray, problem.call(_forecasts, *arguments, one, _as_options(table)))
    _warn_of_shortfalls(table, found["fbar"])
    _warn_of_shortfalls(interim, found["interim_fbar"][:, :1])
    table["year"] = _year_of_advice(problem.inputs)
    for name in (
        "fbar",
        "catch_t",
        "landed_t",
        "discards_t",
        "ssb",
        "ssb_next",
        "ssb_change",
        "interim_fbar",
        "interim_catch_t",
    ):
        table[name] = np.median(found[name], 0)
    for name in ("fbar", "catch_t", "ssb_next"):
        table[f"{name}_lower"], table[f"{name}_upper"] = np.quantile(found[name], [0.025, 0.975], axis=0)
    return table

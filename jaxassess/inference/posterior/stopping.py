"""Sampling the posterior until it is good enough."""

import dataclasses
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._progress import Progress, progress_bar
from ..._threads import in_threads
from ...errors import require, unknown
from ...model import Model, problem_of
from ...model.base import random_key
from ...model.compiled.xla import on_accelerator
from ..mode.outdated import current
from ..mode.result import Fit
from ..mode.search import fit as find_mode
from .chains import Draws, Sampler
from .holding import as_sampled
from .mixing import mixing
from .result import MAX_RHAT, TAIL_SHARE, Posterior
from .transitions import METHODS, RUN_LENGTH

_CHAIN_METHODS = ("threads", "vectorised", "devices")
_CHAINS_ON_ACCELERATOR = 64
_FIRST_CHECK = 200
_READAPTATIONS = 3
_SAVE_INTERVAL = 10.0  # Seconds, or longer if saving would take over 3% of the time.
_POOR_EFFICIENCY = 0.08  # Effective draws for each draw.


class Settings(NamedTuple):
    """The arguments of `sample`."""

    draws: int | None = None
    effective_size: int = 1000
    max_draws: int = 5000
    chains: int | None = None
    warmup: int = 150
    target_acceptance: float = 0.85
    chain_method: str | None = None
    seed: int = 0
    progress: bool = True
    method: str | None = None


def _usual_chain_method(chains: int) -> str:
    if not on_accelerator():
        return "threads"
    return "devices" if jax.local_device_count() >= chains > 1 else "vectorised"


def sample(
    source: Fit | Model | Posterior,
    *,
    draws: int | None = None,
    effective_size: int = 1000,
    max_draws: int = 5000,
    chains: int | None = None,
    warmup: int = 150,
    target_acceptance: float = 0.85,
    chain_method: Literal["threads", "vectorised", "devices"] | None = None,
    seed: int = 0,
    progress: bool = True,
    method: Literal["nuts", "hmc", "hmc-float32"] | None = None,
) -> Posterior:
    """Sample the posterior by NUTS or HMC, from the mode and with the Hessian as the first metric.

    By default it runs until every parameter has a bulk effective size of `effective_size`, a tail one of 40% of
    that, and an R-hat of at most 1.01. If chains mix poorly or diverge, it learns the metric again, shortens the
    steps and starts again, up to three times. Ctrl-C keeps the draws so far.

    Args:
        source: A fit; a model, which is fitted first; or a posterior, whose chains are continued.
        draws: Exactly this many draws a chain (added, for a posterior), in place of that rule.
        effective_size: The smallest bulk effective size to reach.
        max_draws: The most draws a chain that the rule may take.
        chains: The number of chains: by default 4, or 64 on an accelerator.
        warmup: Transitions a chain for adapting the step size and metric.
        target_acceptance: Higher values take shorter steps.
        chain_method: "threads" over the CPU's cores, "vectorised" on one device (the default on an
            accelerator), or spread over several "devices".
        seed: The same seed gives the same draws.
        progress: Show a progress bar.
        method: "nuts", the default on a CPU; or "hmc", whose paths have a set number of steps. That is quicker for
            a posterior that is near normal, and is the default on an accelerator. "hmc-float32" is for GPUs that
            are slow in float64: its gradients are in float32, but paths are accepted in float64, so the
            posterior is the same, unless float32 overflows and paths diverge. A posterior keeps its own method.
    """
    require(
        isinstance(source, Fit | Model | Posterior),
        f"sample needs a fit, a model or a posterior, not a {type(source).__name__}.",
    )
    require(
        (chains is None or chains >= 1)
        and warmup >= 20
        and max_draws >= 10
        and (draws is None or draws >= 4),
        "sampling needs at least 1 chain, 20 warm-up steps and 4 draws.",
    )
    require(0 < target_acceptance < 1, "target_acceptance must be between 0 and 1.")
    require(chain_method in (None, *_CHAIN_METHODS), unknown("chain_method", chain_method, _CHAIN_METHODS))
    require(method in (None, *METHODS), unknown("method", method, METHODS))
    settings = Settings(
        draws,
        effective_size,
        max_draws,
        chains,
        warmup,
        target_acceptance,
        chain_method,
        seed,
        progress,
        method,
    )
    return run_chains(source, settings)


def run_chains(
    source: Fit | Model | Posterior,
    settings: Settings,
    keep: Callable[[Posterior], None] | None = None,
    unfinished: bool = False,
) -> Posterior:
    """`sample`, which gives the draws so far to `keep` every few seconds.

    An `unfinished` posterior is one of those. It goes on as its run would have, to `draws` in all.
    """
    draws, seed, progress = settings.draws, settings.seed, settings.progress
    chains = settings.chains or (_CHAINS_ON_ACCELERATOR if on_accelerator() else 4)
    chain_method = settings.chain_method or _usual_chain_method(chains)
    notes: list[str] = []
    resumed, earlier, length = False, None, 0
    if isinstance(source, Posterior):
        require(
            settings.method in (None, source._method),
            f"these chains were tuned for {source._method}. For {settings.method}, sample from the posterior's `fit`.",
        )
        source = source if source._is_outdated() else _with_current_outputs(source)
        fit, seed, notes = source.fit, source.seed, list(source.adaptations)
        resumed, length = source._can_resume(), source._draws["lp"].shape[1]
        if resumed:
            sampler = source._resume(chain_method)
        else:
            fit, sampler, earlier = _new_chains(source, chain_method, notes)
    else:
        fit = as_sampled(
            find_mode(source, progress=progress) if isinstance(source, Model) else current(source)
        )
        require(
            len(fit.parameters),
            "the model estimates nothing, so it has no posterior. Make a parameter an Estimate.",
        )
        method = settings.method or ("hmc" if on_accelerator() else "nuts")
        with progress_bar("Starting the chains", None, progress):
            sampler = Sampler.at_mode(
                fit, chains, random_key(seed), settings.target_acceptance, method, chain_method
            )
    wanted = None if draws is None else draws if unfinished else length + draws

    def so_far(interrupted: bool) -> Posterior:
        kept = {name: values[:, :wanted] for name, values in sampler.draws().items()}
        size = settings.effective_size if draws is None else 0
        return Posterior(
            fit,
            kept,
            sampler.geometry,
            list(sampler.chains),
            seed,
            list(notes),
            interrupted,
            size,
            sampler.method,
        )

    # Each re-adaptation adds a note, and discards the draws. So a user's own draws allow none.
    if unfinished:
        most_notes = _READAPTATIONS
    elif resumed or earlier:
        most_notes = 0
    else:
        most_notes = len(notes) + _READAPTATIONS
    with progress_bar("Sampling", None, progress) as shown:
        run = _Run(sampler, settings.warmup, shown, keep and (lambda: keep(so_far(True))))
        try:
            if not resumed:
                run.warm_up()
            sampler.records = earlier or sampler.records
            if wanted is not None:
                run.lengthen(wanted - sampler.length)
            else:
                if unfinished:
                    run.lengthen(min(_FIRST_CHECK, settings.max_draws) - sampler.length)
                run.until(settings.effective_size, settings.max_draws, notes, most_notes)
        except KeyboardInterrupt:
            if run.adapting or sampler.length < 4:
                raise
            return so_far(True)
    return so_far(False)


def _with_current_outputs(saved: Posterior) -> Posterior:
    """A posterior that an earlier release saved gains the outputs added since, which its new draws will have."""
    fit, vectors = current(saved.fit), saved._draws["vector"]
    if fit is saved.fit:
        return saved
    outputs = in_threads(lambda vector: problem_of(fit.model).evaluate(vector).outputs, saved._flat("vector"))
    draws = saved._draws | {"outputs": np.reshape(outputs, (*vectors.shape[:2], -1))}
    return dataclasses.replace(saved, fit=fit, _draws=draws)


def _new_chains(
    saved: Posterior, chain_method: str, notes: list[str]
) -> tuple[Fit, Sampler, list[list[Draws]] | None]:
    """For a posterior whose own chains cannot go on: its mode, new chains, and its draws if they are valid."""
    valid = not saved._is_outdated()
    fit = saved.fit if valid else find_mode(saved.model, saved.fit)
    notes.append(
        "Adapted again to the limits of the priors and shares; the saved draws lie within them, and are kept."
        if valid
        else "Started again, because the saved draws came from a release that has since been corrected."
    )
    key, target = (
        jax.random.wrap_key_data(jnp.asarray(saved._chains[0].key)),
        float(saved._geometry.target_acceptance),
    )
    return (
        fit,
        Sampler.at_mode(fit, len(saved._chains), key, target, saved._method, chain_method),
        saved._records() if valid else None,
    )


def _in_whole_runs(transitions: int) -> int:
    return -(-transitions // RUN_LENGTH) * RUN_LENGTH


class _Run:
    def __init__(
        self, sampler: Sampler, warmup: int, progress: Progress, save: Callable[[], None] | None
    ) -> None:
        self.sampler, self.warmup, self.progress, self.save = sampler, warmup, progress, save
        self.adapting = False
        self.between_saves = RUN_LENGTH  # Transitions; the draws do not depend on it.
        self.saved_at, self.save_interval = -np.inf, _SAVE_INTERVAL

    def _announce(self, transitions: int) -> None:
        """Chains go on by whole runs, so they may pass the number asked for."""
        chains = len(self.sampler.chains)
        again = " again" * (self.progress.stage in ("drawing", "warming up again"))
        stage = f"warming up{again}" if self.adapting else "drawing"
        if stage != self.progress.stage:
            self.progress.begin(stage, done=0 if self.adapting else chains * self.sampler.length)
        self.progress.total = self.progress.done + chains * _in_whole_runs(transitions)

    def lengthen(self, transitions: int, later: int = 0) -> None:
        """`later` is how many more are expected after these."""
        if transitions <= 0:
            return
        self._announce(_in_whole_runs(transitions) + later)
        if self.adapting or self.save is None:
            self.sampler.run(transitions, self.adapting, self.progress)
            return
        while transitions > 0:
            part, started = min(self.between_saves, transitions), time.monotonic()
            self.sampler.run(part, False, self.progress)
            pace = part / (time.monotonic() - started + 1e-9)
            self._save_if_due()
            self.between_saves = RUN_LENGTH * int(1 + self.save_interval * pace / RUN_LENGTH)
            transitions -= part

    def _save_if_due(self) -> None:
        """A quick run stops often to check its mixing, and saving each time would take longer than its draws."""
        started = time.monotonic()
        # Half, or a part that ended just short of the interval would put the save off for another.
        if self.save and started - self.saved_at > self.save_interval / 2:
            self.save()
            self.saved_at = time.monotonic()
            self.save_interval = max(_SAVE_INTERVAL, 30 * (self.saved_at - started))

    def warm_up(self, target_acceptance: float | None = None) -> None:
        """Without a new target, from the mode; with one, from the draws so far."""
        sampler, self.adapting, self.progress.detail = self.sampler, True, ""
        if target_acceptance is None:
            self.lengthen(2 * self.warmup // 3, later=self.warmup // 3)
        vectors = sampler.draws()["vector"][:, 10:]
        sampler.refit_metric(
            vectors.reshape(-1, vectors.shape[-1]),
            target_acceptance or float(sampler.geometry.target_acceptance),
        )
        self.lengthen(self.warmup // 3 if target_acceptance is None else self.warmup)
        sampler.settle()
        sampler.discard()
        self.adapting = False

    def until(self, effective_size: int, max_draws: int, notes: list[str], most_notes: int) -> None:
        sampler = self.sampler
        while True:
            if not sampler.length:
                self.lengthen(min(_FIRST_CHECK, max_draws))
            draws = sampler.draws()
            sizes, rhats, tails = mixing(draws["vector"][..., sampler.geometry.scale.index])
            reached = min(sizes.min(), tails.min() / TAIL_SHARE)
            divergences, efficiency = draws["diverging"].sum(), sizes.min() / draws["lp"].size
            if (divergences or efficiency < _POOR_EFFICIENCY) and len(notes) < most_notes:
                target = float(sampler.geometry.target_acceptance)
                target = 1 - (1 - target) / 3 if divergences else target
                cause = (
                    f"{divergences} divergences" if divergences else f"an effective size of {sizes.min():.0f}"
                )
                notes.append(
                    f"Re-adapted after {cause} in {draws['lp'].size} draws; target acceptance {target:.3g}."
                )
                kept = [list(records) for records in sampler.records], sampler.geometry, list(sampler.chains)
                try:
                    self.warm_up(target)
                except KeyboardInterrupt:
                    (sampler.records, sampler.geometry, sampler.chains), self.adapting = kept, False
                    notes.pop()
                    raise
            elif (reached >= effective_size and not rhats.max() > MAX_RHAT) or sampler.length >= max_draws:
                return
            else:
                lacking = np.nan_to_num(
                    1.03 * effective_size / reached - 1
                )  # As a share of the draws so far.
                room = max_draws - sampler.length
                more = min(max(int(sampler.length * np.clip(lacking, 0.1, 1)), 50), room)
                needed = int(min(sampler.length * min(lacking, max_draws), room))
                self.progress.detail = f"effective size {sizes.min():,.0f}, R-hat {rhats.max():.3f}"
                self.lengthen(more, later=max(needed - _in_whole_runs(more), 0))

"""The finished stages of a long command, kept until its results are whole so that it can be taken up again."""

import dataclasses
import hashlib
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..formats import load_result
from ..inference import Fit, Posterior, chains_of, fit
from ..inference.posterior.holding import sampled_model
from ..inference.posterior.result import draws_to_keep
from ..inference.posterior.stopping import Settings, run_chains
from ..model import Model
from ..model.compiled.outside_values import outside_values
from ..storage import dump_model
from ..storage.results import versions

_KEPT = "in_progress"


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _fingerprint(start: Model | Fit | Posterior) -> object:
    """What tells one saved start from another of the same model."""
    if isinstance(start, Posterior):
        return chains_of(start).log_density.tobytes()
    return start.objective if isinstance(start, Fit) else None


class Stages:
    """A stage is found again by what it depends on. The advice comes after both, so it may be changed."""

    def __init__(self, out: Path, start: Model | Fit | Posterior, settings: Settings) -> None:
        self.out, self.settings = out, settings
        self.model = model = start if isinstance(start, Model) else start.model
        key = _digest(
            dump_model(replace(model, advice=None)), outside_values(model), versions(), _fingerprint(start)
        )
        self.folder = out / _KEPT / key
        self.draws_file = self.folder / f"posterior_{_digest(settings)}.nc"

    def _kept(self, path: Path) -> Fit | Posterior | None:
        if not path.exists():
            return None
        try:
            result: Fit | Posterior = load_result(path)
        except InputError as error:
            print(f"Warning: {error} That stage starts again.", file=sys.stderr)
            return None
        print(f"Taking up {path}", flush=True)
        if isinstance(result, Posterior):
            model = sampled_model(self.model, result.fit)
            return dataclasses.replace(result, fit=dataclasses.replace(result.fit, model=model))
        return dataclasses.replace(result, model=self.model)

    def _keep(self, result: Fit | Posterior) -> None:
        result.save(self.draws_file if isinstance(result, Posterior) else self.folder / "fit.nc")

    def mode(self) -> Fit:
        mode = self._kept(self.folder / "fit.nc")
        if not isinstance(mode, Fit):
            self._keep(mode := fit(self.model, progress=True))
        return mode

    def posterior(self, source: Fit | Posterior) -> Posterior:
        kept, settings = self._kept(self.draws_file), self.settings
        if isinstance(kept, Posterior) and not kept.interrupted:
            return kept
        if isinstance(kept, Posterior) and isinstance(source, Posterior) and settings.draws:
            missing = draws_to_keep(source) + settings.draws - chains_of(kept).log_density.shape[1]
            settings = settings._replace(draws=missing)
        # Chains that the user gave are only lengthened, never adapted again.
        unfinished = kept is not None and isinstance(source, Fit)
        self._keep(posterior := run_chains(kept or source, settings, self._keep, unfinished))
        if posterior.interrupted and (self.out / "fit.nc").exists():
            raise KeyboardInterrupt  # Unfinished draws never take the place of earlier results.
        return posterior

    def clear(self) -> None:
        """Those of this command. Draws for other options, and other models' stages, stay."""
        self.draws_file.unlink(missing_ok=True)
        if not any(self.folder.glob("posterior_*.nc")):
            shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.folder.parent.rmdir()
        if self.folder.parent.exists():
            print(
                f"{self.folder.parent} holds unfinished work of other commands. Delete it if it is not wanted."
            )

    @contextmanager
    def mentioned_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            if any(self.folder.glob("*.nc")):
                print(f"The work so far is in {self.folder}. The same command takes it up.", file=sys.stderr)
            raise

"""A results folder, whose files are replaced all together or not at all."""

import contextlib
import shutil
import signal
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from ..errors import InputError, require

_DERIVED = (
    "posterior.nc",
    "posterior_parameters.csv",
    "posterior_quantities.csv",
    "projection.csv",
    "catch_options.csv",
    "report.html",
    "report_files.zip",
    "study.csv",
    "study.nc",
    "fit.nc",
    "parameters.csv",
    "study_summary.csv",
    "retrospective.csv",
    "profile.csv",
    "jitter.csv",
    "hindcast.csv",
    "residuals.csv",
    "chapman.csv",
)
_MOVING = "moving"  # Lists the new files for as long as they are on their way.


@contextmanager
def results_folder(out: Path) -> Iterator[Path]:
    """Yield a folder whose files move to `out` once all are whole. A failure leaves `out` as it was."""
    staging = out / f".unfinished-{uuid.uuid4().hex[:8]}"
    lock = FileLock(staging / "lock")
    try:
        out.mkdir(parents=True, exist_ok=True)
        _clear_leftovers(out)
        staging.mkdir()
        with contextlib.suppress(OSError, NotImplementedError):  # Some network drives have no locks.
            lock.acquire(timeout=1)
        (staging / "new").mkdir()
        yield staging / "new"
        written = {path.name for path in (staging / "new").iterdir()}
        stale = [name for name in _DERIVED if (out / name).exists() and name not in written]
        with _uninterrupted():
            _replace_all(staging, out)
        if stale:
            print(
                f"Warning: {', '.join(stale)} in {out} came from an earlier command, not from this one.",
                file=sys.stderr,
            )
    except OSError as error:
        if error.filename and not _on_the_way_to(out, Path(str(error.filename))):
            raise
        raise InputError(
            f"{out}: results cannot be written here ({error.strerror}). Choose another --out."
        ) from None
    finally:
        lock.release()
        if not (staging / _MOVING).exists():
            shutil.rmtree(staging, ignore_errors=True)


def _on_the_way_to(out: Path, path: Path) -> bool:
    """Whether a path is in the results folder, or is a folder above it."""
    out, path = out.absolute(), path.absolute()
    return path.is_relative_to(out) or out.is_relative_to(path)


def _replace_all(staging: Path, out: Path) -> None:
    """The old files step aside first, which is when one that is open elsewhere shows itself."""
    new, earlier = staging / "new", staging / "earlier"
    # The summary goes first and comes last, so a folder that has one is whole.
    names = sorted((path.name for path in new.iterdir()), key=lambda name: name == "summary.json")
    for name in names:
        require(not (out / name).is_dir(), f"{out / name} is a folder, so it cannot be replaced. Move it.")
    earlier.mkdir()
    (staging / _MOVING).write_text("\n".join(names), encoding="utf-8")
    try:
        for name in reversed(names):
            if (out / name).exists():
                (out / name).replace(earlier / name)
        for name in names:
            (new / name).replace(out / name)
    except OSError as error:
        _put_back(staging, out)
        raise InputError(
            f"{out / name} cannot be replaced ({error.strerror}), so the earlier results are as they were. "
            "Close any program that has it open, and run the command again."
        ) from None
    (staging / _MOVING).unlink()


def _put_back(staging: Path, out: Path) -> None:
    for name in (staging / _MOVING).read_text(encoding="utf-8").splitlines():
        if not (staging / "new" / name).exists() and (out / name).exists():
            (out / name).replace(staging / "new" / name)
        if (staging / "earlier" / name).exists():
            (staging / "earlier" / name).replace(out / name)
    (staging / _MOVING).unlink()


def _clear_leftovers(out: Path) -> None:
    """Those of commands that were killed. One that is still running holds its lock."""
    for staging in out.glob(".unfinished-*"):
        with contextlib.suppress(OSError, NotImplementedError):
            with FileLock(staging / "lock", timeout=0):
                if (staging / _MOVING).exists():
                    _put_back(staging, out)
            shutil.rmtree(staging)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C and SIGTERM are ignored, for a moment's work that ends the command anyway."""
    kinds = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {kind: signal.signal(kind, signal.SIG_IGN) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)

"""Showing the progress of long work, in a terminal, a notebook or a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from itertools import count
from typing import TYPE_CHECKING

from ._host import is_inside_r

if TYPE_CHECKING:
    from rich.console import Console

# In seconds.
_REDRAW = 0.25
_FIRST_INTERVAL, _LONGEST_INTERVAL = 5.0, 60.0  # Between the lines of a log.
_SETTLING = 2.0  # Of steps, before their pace is trusted.
_ON_SCREEN = threading.Lock()  # Work within other work, or beside it, stays quiet.


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds))).removeprefix("0:")


class Progress:
    """How far a piece of work has got. Call it after each step, from any thread."""

    def __init__(self, title: str = "", total: int | None = None, is_shown: bool = False) -> None:
        self.title, self.is_shown, self.detail = title, is_shown, ""
        self._started, self._lock = time.monotonic(), threading.Lock()
        self.begin("", total)

    def begin(self, stage: str, total: int | None = None, done: int = 0) -> None:
        """Start a stage that has `total` steps, if that is known."""
        with self._lock:
            self.stage, self.total, self.done = stage, total, done
            self._marks: list[tuple[float, int]] = []  # The time and count at its first and latest steps.

    def __call__(self, steps: int = 1) -> None:
        with self._lock:
            self.done += steps
            self._marks[1:] = [(time.monotonic(), self.done)]

    def _seconds_left(self) -> float | None:
        """The pace leaves out the first step, which compiles."""
        if not self.total or len(self._marks) < 2:
            return None
        (first, early), (latest, done) = self._marks
        if latest - first < _SETTLING or done == early:
            return None
        left = (self.total - done) * (latest - first) / (done - early) - (time.monotonic() - latest)
        return left if left >= 1 else None

    def __str__(self) -> str:
        with self._lock:
            counted = f"{self.done:,} of {self.total:,}" if self.total else ""
            parts, left = [self.stage, counted, self.detail], self._seconds_left()
        state = ", ".join(filter(None, parts))
        times = _clock(time.monotonic() - self._started) + (f", about {_clock(left)} left" if left else "")
        return f"{self.title}{': ' * bool(state)}{state} ({times})"


UNWATCHED = Progress()
Display = Callable[[Progress, "Console", threading.Event], None]  # Shows it until the event.


def _in_a_terminal(progress: Progress, console: "Console", finished: threading.Event) -> None:
    from rich.live import Live
    from rich.text import Text

    # What is printed meanwhile must not move from the standard output to this console's stream.
    with Live(
        console=console,
        get_renderable=lambda: Text(str(progress)),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        auto_refresh=False,  # Its thread for that could outlive the work.
    ) as live:
        live.refresh()
        while not finished.wait(_REDRAW):
            live.refresh()


def _in_a_notebook(progress: Progress, console: "Console", finished: threading.Event) -> None:
    from IPython.display import display

    line = display({"text/plain": str(progress)}, raw=True, display_id=True)
    while not finished.wait(2 * _REDRAW):
        line.update({"text/plain": str(progress)}, raw=True)
    line.update({"text/plain": ""}, raw=True)


def _in_a_log(progress: Progress, console: "Console", finished: threading.Event) -> None:
    """Lines come even while nothing advances, and grow rarer, so that an hour's work takes about a hundred."""
    for line in count():
        if finished.wait(min(_FIRST_INTERVAL + line // 2, _LONGEST_INTERVAL)):
            return
        print(progress, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(title: str, total: int | None, show: bool = True) -> Iterator[Progress]:
    """Show a `Progress` while the block runs."""
    if not show or not _ON_SCREEN.acquire(blocking=False):
        yield Progress(title, total)
        return
    try:
        with _watched(Progress(title, total, is_shown=True)) as progress:
            yield progress
    finally:
        _ON_SCREEN.release()


@contextmanager
def _watched(progress: Progress) -> Iterator[Progress]:
    """A thread of its own shows it, so the clock runs on while the work compiles."""
    from rich.console import Console

    console, finished = Console(stderr=True), threading.Event()
    # R's console passes for a terminal even where it cannot redraw a line.
    is_live = console.is_terminal and not console.is_dumb_terminal and not is_inside_r()
    display: Display = _in_a_notebook if console.is_jupyter else _in_a_terminal if is_live else _in_a_log

    def watch() -> None:
        if not finished.wait(_REDRAW):
            with suppress(OSError):  # The work goes on if its log is closed.
                display(progress, console, finished)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        if display is _in_a_log:
            print(f"{progress.title} ...", file=sys.stderr, flush=True)
        yield progress
    finally:
        finished.set()
        watcher.join()

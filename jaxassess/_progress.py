"""Showing the progress of long work."""

import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_LOG_INTERVAL = 5.0  # Seconds.


@contextmanager
def progress_bar(description: str, total: int | None, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1, total=..., description=...)`. In a log, it prints a line every few seconds."""
    if not show:
        yield lambda steps=1, **changes: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    # A notebook can redraw a bar only with ipywidgets.
    live = bool(importlib.util.find_spec("ipywidgets")) if console.is_jupyter else console.is_terminal
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task(description, total=total)
        printed = -_LOG_INTERVAL

        def advance(steps: int = 1, **changes: Any) -> None:
            nonlocal printed
            bar.update(task, advance=steps, **changes)
            if not live and time.monotonic() - printed >= _LOG_INTERVAL:
                printed, state = time.monotonic(), bar.tasks[0]
                count = f": {state.completed:.0f} of {state.total:.0f}" if state.total else " ..."
                print(state.description + count, file=sys.stderr)

        advance(0)
        yield advance

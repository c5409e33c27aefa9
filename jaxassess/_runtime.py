"""Process-wide settings: double precision, the compilation cache, threads and progress bars."""

import functools
import importlib.util
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from ._cache import use_cache
from ._memory import require_memory

T = TypeVar("T")
Item = TypeVar("Item")
_LOG_INTERVAL, _LONGEST_WAIT = 5.0, 0.25  # Seconds.

# Compiles each small CPU loop to one kernel, which later versions of JAX do unasked.
_SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


def configure() -> None:
    """Switch JAX to float64, and keep compiled code between runs unless the user chose otherwise."""
    jax.config.update("jax_enable_x64", True)
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        # Handing a call to another thread costs a tenth of a gradient.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__ < (0, 12) and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_SMALL_LOOPS}".strip()
    use_cache()


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Plain loops for sums, whose arrays here are too small for a threaded library, and wide vectors."""
    wanted = {
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
        "xla_cpu_prefer_vector_width": 512,
    }
    options = {name: value for name, value in wanted.items() if name not in os.environ.get("XLA_FLAGS", "")}
    try:
        jax.jit(lambda: 0).lower().compile(options)  # type: ignore[arg-type]
    except jax.errors.JaxRuntimeError:
        return {}  # Another version of XLA may not know them.
    return options


def compile_for(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """`function` compiled for arguments of these shapes."""
    compiled = jax.jit(function).lower(*arguments).compile(None if on_accelerator() else _compiler_options())
    if not on_accelerator() and (needs := compiled.memory_analysis()):
        require_memory(
            needs.temp_size_in_bytes + needs.output_size_in_bytes,
            "this calculation",
            "Use fewer years, areas, length bins, years at liberty or draws, or a larger machine.",
        )
    return compiled


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def as_finished(futures: Iterable[Future[T]]) -> Iterator[Future[T]]:
    """Each future once it is done. On Windows, Ctrl-C cannot break a wait that has no time limit."""
    pending = set(futures)
    while pending:
        done, pending = wait(pending, _LONGEST_WAIT, FIRST_COMPLETED)
        yield from done


@contextmanager
def started(
    work: Callable[[Item], T], items: Iterable[Item], workers: int, stop: threading.Event | None = None
) -> Iterator[list[Future[T]]]:
    """Each item's work, on threads. Leaving the block sets `stop`, drops what has not begun and awaits the rest."""
    pool, futures = ThreadPoolExecutor(workers), []
    try:
        for item in items:
            futures.append(pool.submit(work, item))
        yield futures
    finally:
        if stop:
            stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        list(as_finished(future for future in futures if not future.cancelled()))


def in_threads(
    work: Callable[[Item], T],
    items: Iterable[Item],
    description: str = "",
    show: bool = False,
    stop: threading.Event | None = None,
    workers: int | None = None,
) -> list[T]:
    """Map over the cores. Compiled code releases the interpreter's lock, so threads share one compilation.

    `stop` is set on an interrupt or a failure, for long work to look at.
    """
    items, results = list(items), []
    with (
        progress_bar(description, len(items), show) as advance,
        started(work, items, workers or cores(), stop) as futures,
    ):
        for future in futures:
            results.append(next(as_finished([future])).result())
            advance()
    return results

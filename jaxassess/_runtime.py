"""Process-wide settings: double precision, the compilation cache, threads and progress bars."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import platformdirs

T = TypeVar("T")

# Compiles each small CPU loop to one kernel, which later versions of JAX do unasked.
_SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"


def configure() -> None:
    """Switch JAX to float64, and keep compiled code between runs unless the user chose otherwise."""
    jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__ < (0, 12) and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_SMALL_LOOPS}".strip()
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = os.environ.get("JAXASSESS_CACHE", platformdirs.user_cache_dir("jaxassess"))
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return  # No cache only costs time; an empty JAXASSESS_CACHE asks for that.
    jax.config.update("jax_compilation_cache_dir", folder)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def progress_bar(description: str, total: int | None, show: bool = True) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1, total=None)`. Off a terminal, a plain line marks each quarter."""
    if not show:
        yield lambda steps=1, total=None: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task(description, total=total)
        if not live:
            print(f"{description} ...", file=sys.stderr)

        def advance(steps: int = 1, total: int | None = None) -> None:
            bar.update(task, advance=steps, total=total)
            done, whole = bar.tasks[0].completed, bar.tasks[0].total
            if not live and whole and 4 * done // whole > 4 * (done - steps) // whole:
                print(f"{description}: {done:.0f} of {whole:.0f}", file=sys.stderr)

        yield advance


def in_threads(
    work: Callable[[Any], T], items: Iterable[Any], description: str = "", show: bool = False
) -> list[T]:
    """Map over the cores. Compiled code releases the interpreter's lock, so threads share one compilation."""
    items = list(items)
    pool = ThreadPoolExecutor(cores())
    try:
        with progress_bar(description, len(items), show) as advance:
            results = []
            for result in pool.map(work, items):
                results.append(result)
                advance()
            return results
    finally:
        pool.shutdown(cancel_futures=True)

"""Sharing work among the cores, in a way that Ctrl-C can stop."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from ._progress import progress_bar

T = TypeVar("T")
Item = TypeVar("Item")
_LONGEST_WAIT = 0.25  # Seconds.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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

"""Refusing work that the machine's memory cannot hold, before it starts."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from .errors import require


def _group_limit_files() -> Iterator[Path]:
    """A job's limit may be on its own control group or on any above it, in either version of Linux's layout."""
    groups = ["/"]
    with contextlib.suppress(OSError):
        groups += [line.split(":", 2)[-1] for line in Path("/proc/self/cgroup").read_text().splitlines()]
    for group in map(Path, groups):
        for level in (group, *group.parents):
            yield Path(f"/sys/fs/cgroup{level}/memory.max")
            yield Path(f"/sys/fs/cgroup/memory{level}/memory.limit_in_bytes")


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, a container's or job's limit, and `ulimit`."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has none of these.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in set(_group_limit_files()):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, work: str, remedy: str) -> None:
    """`size` is in bytes."""
    if size > 1e8:
        limit = memory_limit()
        require(
            size <= limit,
            f"{work} needs about {size / 1e9:,.1f} GB, and {limit / 1e9:,.1f} GB is allowed. {remedy}",
        )

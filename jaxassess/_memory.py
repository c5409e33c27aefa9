"""Refusing work that the machine's memory cannot hold, before it starts."""

import contextlib
import os
from pathlib import Path

from .errors import require

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, a container's or job's limit, and `ulimit`."""
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has none of these.
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _GROUP_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, work: str, remedy: str) -> None:
    """`size` is in bytes."""
    if size > 1e8:
        limit = memory_limit()
        require(
            size <= limit,
            f"{work} needs about {size / 1e9:,.1f} GB, and {limit / 1e9:,.1f} GB is allowed. {remedy}",
        )

"""The folder in which compiled code is kept between runs."""

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path

import jax
import platformdirs

LARGEST_CACHE = 2**30  # Bytes.


def use_cache() -> None:
    """Unless the user has given JAX a folder of their own."""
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
    trim(Path(folder), LARGEST_CACHE)
    _replace_damaged_entries(Path(folder))


def trim(folder: Path, largest: int) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `largest` bytes."""
    with contextlib.suppress(OSError):  # Another process may be trimming too.
        entries = {path: path.stat() for path in folder.glob("*-cache")}
        size = 0
        for path in sorted(entries, key=lambda path: -max(entries[path].st_atime, entries[path].st_mtime)):
            size += entries[path].st_size
            if size > largest:
                path.unlink()


def _replace_damaged_entries(folder: Path) -> None:
    """JAX never overwrites an entry, so one that a full disk cut short would be warned of in every run."""
    from jax._src import compilation_cache

    read: Callable[..., object] | None = getattr(compilation_cache, "get_executable_and_time", None)
    if read is None:
        return

    @functools.wraps(read)
    def read_or_delete(cache_key: str, *arguments: object, **options: object) -> object:
        try:
            return read(cache_key, *arguments, **options)
        except Exception:  # Each decompressor has an error of its own.
            (folder / f"{cache_key}-cache").unlink(missing_ok=True)
            return None, None

    vars(compilation_cache)["get_executable_and_time"] = read_or_delete

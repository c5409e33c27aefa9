"""XLA's settings, and compiling a function with them."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jaxtyping import PyTree

from ..._memory import memory_limit, require_memory
from .cache import use_cache

Returned = TypeVar("Returned")

# Compiles each small CPU loop to one kernel, which later versions of JAX do unasked.
_SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000"
# An assessment is some hundreds of kernels on small arrays, where XLA's defaults suit a few on large ones.
_FOR_SMALL_ARRAYS: dict[str, str | int] = {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",  # Only products go to a library.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",  # A sum is one kernel.
    "xla_cpu_multi_thread_eigen": False,  # Chains and Hessians have the other cores.
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # So that more fits in the cache.
    "xla_cpu_copy_insertion_use_region_analysis": True,  # Loops then update their arrays in place.
    "xla_cpu_use_fusion_emitters": False,  # The older code generator takes half the time. JAX 0.12 has lost it.
}


def configure() -> None:
    """Keep compiled code between runs, unless the user chose otherwise. It must run before JAX computes anything."""
    if "JAX_CPU_ENABLE_ASYNC_DISPATCH" not in os.environ:
        # Handing a call to another thread costs a tenth of a gradient.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__ < (0, 12) and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_SMALL_LOOPS}".strip()
    if not any(name.startswith(("XLA_PYTHON_CLIENT_", "XLA_CLIENT_MEM_")) for name in os.environ):
        # Otherwise the first process on a GPU takes 75% of its memory, and a second worker or notebook fails.
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    use_cache()


def on_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def free_memory() -> float:
    """The bytes that this process may still take on its device."""
    use = jax.local_devices()[0].memory_stats() or {}
    return float(use["bytes_limit"] - use["bytes_in_use"] if use.get("bytes_limit") else memory_limit())


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _known(wanted: dict[str, str | int]) -> dict[str, Any]:
    """Those options that the user has not set, and that this version of XLA has."""
    options = {name: value for name, value in wanted.items() if name not in os.environ.get("XLA_FLAGS", "")}
    if _accepts(options):
        return options
    return {name: value for name, value in options.items() if _accepts({name: value})}


@functools.cache
def _cpu_options(hastily: bool) -> dict[str, Any]:
    return _known(_FOR_SMALL_ARRAYS | {"xla_backend_optimization_level": 0 if hastily else 1})


def compile_for(
    function: Callable[..., Returned], *arguments: PyTree, hastily: bool = False
) -> Callable[..., Returned]:
    """`function` compiled for arguments of these shapes; `hastily` if that would take far longer than its calls."""
    compiled = (
        jax.jit(function).lower(*arguments).compile(None if on_accelerator() else _cpu_options(hastily))
    )
    if not on_accelerator() and (needs := compiled.memory_analysis()):
        require_memory(
            needs.temp_size_in_bytes + needs.output_size_in_bytes,
            "this calculation",
            "Use fewer years, areas, length bins, years at liberty or draws, or a larger machine.",
        )
    return compiled

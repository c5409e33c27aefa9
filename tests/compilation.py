"""Small models take far longer to compile well than to run badly."""

import gc
import os
import subprocess
import sys

_FLAGS = (  # The last are the likeliest to be missing from a version of XLA.
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
    "--xla_cpu_use_fusion_emitters=false",
)


def _are_known(flags):
    """XLA stops the process at a flag that its version lacks."""
    trial = [sys.executable, "-c", "import jax; jax.numpy.ones(1) + 1"]
    return subprocess.run(trial, env=os.environ | {"XLA_FLAGS": flags}, capture_output=True).returncode == 0


def compile_quickly():
    """Turn XLA's optimisation down for JAX that has yet to start, here and in child processes."""
    gc.set_threshold(100_000)  # Tracing makes many short-lived objects.
    given = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_optimization_level" in given:
        return
    choices = (" ".join([*_FLAGS[:count], given]).strip() for count in range(len(_FLAGS), 0, -1))
    os.environ["XLA_FLAGS"] = next(filter(_are_known, choices), given)

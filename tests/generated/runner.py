"""Hold the properties on many generated models. The exit status is 1 if any fails."""

import argparse
import multiprocessing
import os
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, as_completed

from ..compilation import compile_quickly
from .options import describe, draw

NAMES = ("history", "projection", "msy", "closed_loop", "deleting", "score", "naming")


def run(seed, names):
    """For each property its CPU seconds, and its error's summary and traceback if it failed."""
    from .case import Case
    from .properties import PROPERTIES

    compile_quickly()
    case, results = Case(seed), {}
    for name in names:
        start, failure = time.process_time(), None
        try:
            PROPERTIES[name](case)
        except Exception as error:
            failure = (f"{type(error).__name__}: {error}".splitlines()[0], traceback.format_exc())
        while case.left_out:
            print(f"seed {seed}, {name} leaves out {case.left_out.pop(0)}", flush=True)
        results[name] = (time.process_time() - start, failure)
    return results


def run_alone(seed, names):
    """In a process of its own, since compiled code is seldom freed."""
    os.environ.setdefault("JAXASSESS_CACHE", "")  # Keeps thousands of programs out of the user's cache.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(run, seed, names).result()


def arguments(given):
    parser = argparse.ArgumentParser("python -m tests.generated", description=__doc__)
    parser.add_argument("--models", type=int, default=100, help="how many seeds to run (default 100)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default 0)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds instead")
    parser.add_argument("--properties", nargs="+", choices=NAMES, default=NAMES, help="by default all")
    parser.add_argument("--workers", type=int, default=2, help="processes (default 2)")
    parser.add_argument("--tracebacks", action="store_true", help="show where each failure arose")
    options = parser.parse_args(given)
    if min(options.models, options.workers) < 1 or min(options.seeds or [options.first]) < 0:
        parser.error("--models and --workers must be 1 or more, and seeds 0 or more")
    return options


def report(failures, seconds, models):
    print(
        "\nCPU seconds a model: "
        + ", ".join(f"{name} {total / models:.1f}" for name, total in seconds.items())
    )
    failed = sorted({seed for seed, _, _ in failures})
    if failed:
        print(f"\n{'seed':>6}  {'property':<12} failure")
    for seed in failed:
        for _, name, summary in (each for each in failures if each[0] == seed):
            print(f"{seed:>6}  {name:<12} {summary}")
        print(f"{seed:>6}  {'(options)':<12} {describe(draw(seed))}\n")
    print(f"{models - len(failed)} of {models} models passed.")


def main(given=None):
    options = arguments(given)
    compile_quickly()
    seeds = options.seeds or range(options.first, options.first + options.models)
    failures, seconds, start = [], dict.fromkeys(options.properties, 0.0), time.monotonic()
    pool = ThreadPoolExecutor(options.workers)
    try:
        futures = {pool.submit(run_alone, seed, options.properties): seed for seed in seeds}
        for done, future in enumerate(as_completed(futures), 1):
            seed, failed = futures[future], []
            for name, (took, failure) in future.result().items():
                seconds[name] += took
                if failure:
                    failed.append(name)
                    failures.append((seed, name, failure[0]))
                    if options.tracebacks:
                        print(failure[1])
            verdict = f"FAILED {', '.join(failed)}" if failed else "passed"
            print(
                f"[{done}/{len(seeds)}, {time.monotonic() - start:.0f} s] seed {seed} {verdict}", flush=True
            )
    finally:
        pool.shutdown(cancel_futures=True)
    report(failures, seconds, len(seeds))
    return int(bool(failures))

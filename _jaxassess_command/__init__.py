"""The `jaxassess` command. It stands outside the package so that it can answer without importing that."""

import gc
import os
import signal
import sys
import traceback


def answer_plain_questions() -> None:
    """If only help or the version is asked for, give it and exit. Importing JAX would take ten times as long."""
    asked = sys.argv[1:]
    if asked in ([], ["--version"]) or (len(asked) <= 2 and asked[-1] == "--help"):
        from .usage import app

        app(prog_name="jaxassess")


def before_imports() -> None:
    answer_plain_questions()
    gc.disable()  # Until `cli.process` runs the command. Collections would take a quarter of the time of importing.
    gc.set_threshold(100_000)


def main() -> None:
    before_imports()
    # JAX's import can swallow a KeyboardInterrupt, and there is no work to save yet.
    usual = {each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)}
    for each, handler in usual.items():
        if handler != signal.SIG_IGN:
            signal.signal(each, lambda *_: os._exit(130))
    try:
        from jaxassess import cli
    except Exception:
        traceback.print_exc()
        print("jaxassess could not start. Install it again, or allow it more memory.", file=sys.stderr)
        sys.exit(3)  # Python's own status, 1, would say "did not converge".
    for each, handler in usual.items():
        signal.signal(each, handler)
    cli.main()

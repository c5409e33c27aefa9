"""How a command meets its surroundings: signals, closed pipes and the exit status."""

import contextlib
import errno
import gc
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import NoReturn, TextIO

import jax
import typer

from ..errors import InputError

BAD_INPUT, INTERNAL_FAILURE, INTERRUPTED = 2, 3, 130
_GONE = (
    errno.EPIPE,
    errno.EINVAL,
    errno.EIO,
    errno.ENOSPC,
)  # A pipe, one on Windows, a terminal, a full log.


class _Outliving:
    """A stream that goes quiet when its reader has gone, as after `| head`, so that the work goes on."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._quiet_if_closed():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._quiet_if_closed():
            self._stream.flush()

    @contextlib.contextmanager
    def _quiet_if_closed(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _GONE:
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextlib.contextmanager
def _surroundings() -> Iterator[None]:
    # Tracing makes many short-lived objects, and each collection would walk all that was imported.
    gc.freeze()
    gc.enable()  # `_jaxassess_command` turned it off for the imports.
    with contextlib.ExitStack() as stack:
        for stream, redirect in (
            (sys.stdout, contextlib.redirect_stdout),
            (sys.stderr, contextlib.redirect_stderr),
        ):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")  # A console may not have a name's letters.
            own = stack.enter_context(redirect(_Outliving(stream)))
            stack.callback(own.flush)
        if threading.current_thread() is threading.main_thread():
            # A cluster's time limit sends SIGTERM.
            stack.callback(
                signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
            )
        yield


def run_command(command: Callable[[], object]) -> None:
    """A user's mistake ends in a message, never a traceback. No failure has the status of "did not converge"."""
    with _surroundings():
        try:
            command()
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except SystemExit as stop:
            # Typer also ends with 1, after an EOFError or a broken pipe.
            if stop.code == 1 and not isinstance(stop.__context__, typer.Exit):
                _fail_internally()
            raise
        except BaseException as error:
            if not _is_out_of_memory(error):
                _fail_internally()
            cause = str(error).partition("\n")[0]
            print(
                f"Error: out of memory. {cause} Use coarser axes, fewer draws, or a larger machine.",
                file=sys.stderr,
            )
            sys.exit(BAD_INPUT)


def _is_out_of_memory(error: BaseException) -> bool:
    in_jax = isinstance(error, jax.errors.JaxRuntimeError) and "out of memory" in str(error).lower()
    return in_jax or isinstance(error, MemoryError)


def _fail_internally() -> NoReturn:
    traceback.print_exc()
    print(
        "This is an internal failure, or a limit of the machine. It is not a fault in the data.",
        file=sys.stderr,
    )
    sys.exit(INTERNAL_FAILURE)

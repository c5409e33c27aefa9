"""Gives `import("jaxassess")` in R the conversions of crossing.R."""

import sys
import threading
import warnings
from pathlib import Path
from types import ModuleType
from typing import Protocol, TextIO

from .._host import is_inside_r


class Package(ModuleType):
    """The package's class in an R session. R chooses methods by class, so other modules are left as they are."""


class _ConsoleStream(Protocol):
    """reticulate's stand-in for a standard stream, which sends text to R's console."""

    target: TextIO | None


def _keep_threads_off_the_console() -> None:
    """R crashes if another thread calls it, so what threads print goes to the process's own streams."""
    stream = getattr(sys.modules.get("rpytools.output"), "OutputRemap", None)
    if stream is None:
        return
    to_console = stream.write

    def write(self: _ConsoleStream, message: str) -> object:
        if threading.current_thread() is threading.main_thread():
            return to_console(self, message)
        if self.target is not None:
            print(message, end="", file=self.target, flush=True)
        return len(message)

    stream.write = write


def join_r_session(package: ModuleType) -> None:
    """Register the methods with R, if that is what runs this Python."""
    if not is_inside_r() or threading.current_thread() is not threading.main_thread():
        return
    _keep_threads_off_the_console()
    code = Path(__file__).with_name("crossing.R").read_text(encoding="utf-8")
    try:
        # reticulate puts `r` in the main module, where r["code"] runs R.
        sys.modules["__main__"].r[f"local({{\n{code}\nNULL}}, envir = new.env(parent = baseenv()))"]
    except (AttributeError, LookupError, RuntimeError, TypeError) as error:
        warnings.warn(
            f"jaxassess could not set up its conversions for R ({error!r}), so NA may arrive as TRUE and tables may "
            "not come back as data frames. Import it before Python's variable `r` is given another value.",
            stacklevel=2,
        )
    else:
        package.__class__ = Package

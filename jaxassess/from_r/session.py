"""Gives `import("jaxassess")` in R the conversions of crossing.R."""

import sys
import threading
import warnings
from pathlib import Path
from types import ModuleType

from ..tables.r_frames import is_inside_r


class Package(ModuleType):
    """The package's class in an R session. R chooses methods by class, so other modules are left as they are."""


def join_r_session(package: ModuleType) -> None:
    """Register the methods with R, if that is what runs this Python."""
    if not is_inside_r() or threading.current_thread() is not threading.main_thread():
        return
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

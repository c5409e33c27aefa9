"""`result.plot`."""

import functools
import inspect
from typing import Any

from . import plot

_OF_RESULTS = [
    name for name in plot.__all__ if next(iter(inspect.signature(getattr(plot, name)).parameters)) == "result"
]


class Plots:
    """The plots of one fit or posterior."""

    def __init__(self, result: Any) -> None:
        for name in _OF_RESULTS:
            function = getattr(plot, name)
            setattr(self, name, functools.update_wrapper(functools.partial(function, result), function))

    def __repr__(self) -> str:
        return f"Plots: {', '.join(_OF_RESULTS)}"

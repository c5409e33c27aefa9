"""`result.plot`."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from ..inference.result import Result
from . import plot

_OF_RESULTS = [
    name for name in plot.__all__ if next(iter(inspect.signature(getattr(plot, name)).parameters)) == "result"
]


class Plots:
    """The plots of one fit or posterior."""

    def __init__(self, result: Result) -> None:
        for name in _OF_RESULTS:
            function = getattr(plot, name)
            setattr(self, name, functools.update_wrapper(functools.partial(function, result), function))

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Callable[..., Axes]: ...

    def __repr__(self) -> str:
        return f"Plots: {', '.join(_OF_RESULTS)}"

"""A model's own way of finding reference points, in place of a split of the catch."""

import abc
from collections.abc import Mapping

from jaxtyping import Float

from ..arrays import Array
from ..dynamics import Trajectory
from ..parameters import Component

STATUS = ("b_over_bmsy", "f_over_fmsy")


class Benchmarks(Component):
    """`reference_points`, `kobe`, `msy` and `yield_curve` use a model's own if they are given no split."""

    @abc.abstractmethod
    def points(self, trajectory: Trajectory, spawning_ratios: tuple[float, ...]) -> Mapping[str, Array]:
        """The rows of `reference_points`, in order. Those in `STATUS` are by year."""

    @abc.abstractmethod
    def curve(self, trajectory: Trajectory, loads: Float[Array, " point"]) -> Mapping[str, Array]:
        """The columns of `yield_curve`, at these shares of the hardest fishing that the cap allows."""

    @abc.abstractmethod
    def notes(self, years: range) -> dict[str, str]:
        """By the name of a row."""

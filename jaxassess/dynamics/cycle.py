"""The annual cycle, as data."""

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import ClassVar, Literal

from ..errors import require
from ..parameters import Component, Setting


class Step(Component):
    """One part of the year. Within it the order is recruitment, mortality, movement, ageing.

    Args:
        name: What fleets and observations call it.
        mortality: Its share of the year's natural mortality. Fleets fish within this mortality.
        recruitment: Whether recruits enter at its start.
        spawning: How far through its mortality (0 to 1) spawning biomass is measured, or None.
        movement: Whether fish move after the mortality.
        ageing: Whether fish age at its end.
        fishing_time: The share of its natural mortality that comes before a pulse of fishing.
        growth: Years added to the age when finding lengths and weights in this step.
        tag_loss: Its share of the year's tag loss; by default the same as `mortality`.
        interpolation: How numbers at a time p within the mortality follow from those before (N0) and
            after (N1): "geometric" is N0^(1-p) N1^p, and "linear", as in Casal2, is (1-p) N0 + p N1.
        spawning_interpolation: The same for spawning biomass, if it differs. "total" is geometric in the
            summed biomass (Casal2's weighted product).
    """

    name: str
    mortality: Setting = 0.0
    _: KW_ONLY
    recruitment: bool = False
    spawning: Setting | None = None
    movement: bool = False
    ageing: bool = False
    fishing_time: Setting = 0.5
    growth: Setting = 0.0
    tag_loss: Setting | None = None
    interpolation: Literal["geometric", "linear"] = "geometric"
    spawning_interpolation: Literal["geometric", "linear", "total"] | None = None

    _continues_mortality: ClassVar[bool] = False  # See `mortality_block`.

    def _complete(self) -> None:
        for name in ("mortality", "spawning", "fishing_time", "tag_loss"):
            require(0 <= (getattr(self, name) or 0) <= 1, f"step '{self.name}': {name} must be from 0 to 1.")

    def _head_start(self) -> tuple[str, float] | None:
        """See `head_start`."""
        return None


def head_start(step: Step) -> tuple[str, float] | None:
    """If recruits enter before they are counted: a step, and how many years of its M to make up for."""
    return step._head_start()


ONE_STEP = (Step("year", 1.0, recruitment=True, spawning=0.0, movement=True, ageing=True),)


def tag_loss_shares(cycle: Sequence[Step]) -> list[float]:
    return [step.mortality if step.tag_loss is None else step.tag_loss for step in cycle]


def mortality_block(cycle: Sequence[Step], step: int) -> range:
    """The steps whose mortality a time within this one counts through: itself, and any that it continues."""
    first = step
    while first and cycle[first]._continues_mortality:
        first -= 1
    return range(first, step + 1)


def position(cycle: Sequence[Step], process: str) -> int:
    """The one step in which recruitment, spawning or ageing happens."""
    steps = [
        at
        for at, step in enumerate(cycle)
        if isinstance(getattr(step, process), float) or getattr(step, process)
    ]
    require(len(steps) == 1, f"cycle: exactly one step must have {process}, but {len(steps)} do.")
    return steps[0]


def recruitment_lag(cycle: Sequence[Step], min_age: int, given: int | None) -> int:
    """Years from spawning to recruitment, such that fish pass `min_age` birthdays between the two."""
    recruitment, spawning, ageing = (position(cycle, name) for name in ("recruitment", "spawning", "ageing"))
    lag = min_age - (ageing < recruitment) + (ageing < spawning) if given is None else given
    require(
        lag > 0 or (lag == 0 and spawning < recruitment),
        f"cycle: recruits of age {min_age} would enter before they are spawned. "
        "Put spawning in an earlier step than recruitment, or set recruitment.lag.",
    )
    require(lag <= 200, "recruitment.lag is above the limit of 200 years.")
    return lag


def check_cycle(cycle: Sequence[Step]) -> None:
    names = [step.name for step in cycle]
    require(len(set(names)) == len(names), "cycle: two steps have the same name. Rename one.")
    for name, total in (
        ("mortality", sum(step.mortality for step in cycle)),
        ("tag_loss", sum(tag_loss_shares(cycle))),
    ):
        require(abs(total - 1) < 1e-3, f"cycle: the steps' shares of {name} sum to {total:g}, not 1.")

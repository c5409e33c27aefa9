"""Settlement within a season."""

from dataclasses import KW_ONLY

import numpy as np
from jaxtyping import Float, Int

from ....dynamics import Layout, Step
from ....dynamics.cycle import position
from ....parameters import Setting


class Ss3Settlement(Step):
    """Recruits that settle `delay` years into the next step enter at its start, times exp(M `delay`).

    M is the youngest age's in the step `mortality_of`. They can be fished before they settle, but SS3's samples do
    not see them.
    """

    _: KW_ONLY
    delay: Setting
    mortality_of: str

    def _head_start(self) -> tuple[str, float]:
        return self.mortality_of, self.delay


def seen_by_samples(
    layout: Layout, step: Int[np.ndarray, " sample"], time: Float[np.ndarray, " sample"]
) -> Float[np.ndarray, "sample sex age"] | None:
    """Zero for the fish that have yet to settle, `time` years into a step. None if there are never any."""
    seen = np.ones((len(step), *layout.shape[1:]))
    for own, entry in enumerate(
        layout.entry_steps or [position(layout.cycle, "recruitment")] * len(layout.sexes)
    ):
        if isinstance(settlement := layout.cycle[entry], Ss3Settlement):
            season = next(at for at in range(entry, len(layout.cycle)) if layout.cycle[at].mortality)
            seen[:, own, 0] = (step != season) | (time > settlement.delay - 1e-9)
    return None if seen.all() else seen

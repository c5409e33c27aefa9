"""An index whose q is solved for as Casal2 does, where that is not the q that fits best."""

from dataclasses import KW_ONLY

from ....arrays import Array, Numbers
from ....errors import require
from ....observations import Index, with_values
from ....observations.base import Solved
from ....observations.index import Abundance
from ....observations.index_tables import Held, IndexSamples
from ....parameters import Setting
from ....parameters.component import with_unchecked


class Casal2Index(Index):
    """Its q is solved for at a weight of 1, and from the CVs as they were before any widening.

    Args:
        widening: The factor that its CVs, and its `process_cv`, have been multiplied by.
        counts_prior: If false, `catchability_prior` shifts q but adds nothing to the objective.
    """

    _: KW_ONLY
    widening: Setting = 1.0
    counts_prior: bool = True

    def _complete(self) -> None:
        super()._complete()
        require(self.widening > 0, "widening must be above 0.")

    def _solve(self, samples: IndexSamples, trajectory: Abundance) -> tuple[Array, Numbers, Array]:
        if samples.held_solution is None:
            process_cv = None if self.process_cv is None else self.process_cv / self.widening
            plain = with_unchecked(self, weight=1.0, process_cv=process_cv)
            narrow = with_values(samples, cv=samples.cv / self.widening)
            _, log_catchability, _ = super(Casal2Index, plain)._solve(narrow, trajectory)
            samples = with_values(samples, held_solution=Held(log_catchability))
        return super()._solve(samples, trajectory)

    def _solved(self, samples: IndexSamples, trajectory: Abundance) -> Solved:
        solved = super()._solved(samples, trajectory)
        return solved if self.counts_prior else Solved(solved.held, solved.outputs)

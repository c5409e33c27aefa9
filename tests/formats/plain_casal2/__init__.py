"""What `casal2 -r [-i file]` computes, in plain loops that share no code with jaxassess.

It departs from Casal2 where jaxassess means to: distribution functions are exact, logistics are not cut off, a
`derived` phase reaches the exact equilibrium, fish killed by tagging die, and fish that shed a tag stay in the stock.
It trusts its input, and passes over keys that it does not know.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .files import Setup
from .observations import Observations
from .parameters import Parameters
from .population import Population


@dataclass
class Run:
    b0: dict[str, float]  # By derived quantity, in the file's weight units.
    ssb: dict[str, np.ndarray]  # The same, by year.
    by_block: dict[str, float]

    @property
    def total(self):
        return sum(self.by_block.values())


def run(path, parameters=None):
    """Run an entry file at its written values, or at those of a `-i` file."""
    setup = Setup(Path(path).read_text(errors="replace"), Path(path).parent)
    values = Parameters(setup, Path(parameters).read_text() if parameters else None)
    population = Population(setup)
    observations = Observations(population)
    population.initialise()
    for year in setup.years:
        with values.of_year(year):
            population.advance(year)
            observations.expect(year)
    scores = observations.scores()  # This sets each nuisance q, on which there may be a prior.
    return Run(
        population.b0,
        {label: np.array(list(by_year.values())) for label, by_year in population.ssb.items()},
        scores | population.penalties | values.scores(),
    )

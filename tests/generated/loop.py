"""One closed loop for two properties, since compiling it is the largest cost of a model."""

import dataclasses
import importlib
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
import pandas as pd

import jaxassess as ja
from jaxassess.advice.recruits import FutureRecruitment
from jaxassess.model import Problem

from .make.axes import LAST
from .make.models import DRAWS, HORIZON

RULE = ja.RampRule(0.12, trigger=0.7, limit=0.05)
STEADY = 50  # Replicates that differ only in their data, after the first `DRAWS`.


class ThenSteady(FutureRecruitment):
    """The first `DRAWS` replicates meet the recruitment of a projection, and the rest have multipliers of 1."""

    first: FutureRecruitment

    def _draw(self, basis, first, years, random):
        drawn = self.first._draw(
            dataclasses.replace(basis, vectors=basis.vectors[:DRAWS]), first, years, random
        )
        return np.concatenate([drawn, np.ones((STEADY, *drawn.shape[1:]))])


class Managed(NamedTuple):
    table: pd.DataFrame
    problem: Problem  # The model run on, which labels the cells of the data.
    steady_data: list[dict[str, np.ndarray]]  # What each steady replicate had seen by its last year.


def manage(model, seed, **sharing):
    """`RULE` with perfect information, by a procedure that also keeps the data that it is shown."""
    shown = []

    def keep(year, observed):
        if year == LAST + HORIZON:
            shown.append(jax.tree.map(np.array, observed))

    def procedure(seen):
        jax.debug.callback(keep, seen.year, seen._observed)
        return ja.PerfectInformation(RULE)(seen)

    own = model.advice.recruitment or ja.LognormalRecruitment()
    options = {"recruitment": ThenSteady(own, redraw_from=own.redraw_from), "seed": seed, "progress": False}
    module = importlib.import_module("jaxassess.simulation.closed_loop")
    with mock.patch.object(module, "cell_labels", wraps=module.cell_labels) as labelling:
        loop = ja.closed_loop(model, procedure, HORIZON, DRAWS + STEADY, **sharing, **options)
    jax.effects_barrier()
    assert len(shown) == DRAWS + STEADY
    # The first ten replicates run before any other.
    return Managed(loop.table, labelling.call_args.args[0], shown[DRAWS:])

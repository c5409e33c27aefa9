"""One generated model, and the results that several properties share."""

from functools import cached_property

import numpy as np

import jaxassess as ja

from .loop import manage
from .make import recipe_for
from .make.axes import LAST
from .options import draw
from .plain import history_of
from .recipes import build, with_tables_of, with_values


def assert_close(found, wanted, what, rtol=1e-8):
    """Relative to the largest of the wanted values, where one is nearly zero. NaN equals nothing."""
    found, wanted = np.asarray(found, dtype=float), np.asarray(wanted, dtype=float)
    assert found.size, f"{what}: nothing to compare"
    gaps = abs(found - wanted) / (abs(wanted) + 1e-3 * abs(wanted).max() + 1e-12)
    worst = np.argmax(np.nan_to_num(gaps, nan=np.inf))
    found, wanted = (np.broadcast_to(each, gaps.shape).flat[worst] for each in (found, wanted))
    assert gaps.flat[worst] <= rtol, (
        f"{what}: {found:.10g} should be {wanted:.10g}, at position {worst} of {gaps.shape}"
    )


class Case:
    def __init__(self, seed):
        self.seed, self.options, self.left_out = seed, draw(seed), []

    def leave_out(self, what):
        """Say that a part of a property cannot apply to this model, and why. The command prints it."""
        self.left_out.append(what)

    @cached_property
    def recipe(self):
        """With data simulated at its start values."""
        recipe = recipe_for(self.options, self.seed)
        return with_tables_of(recipe, build(recipe).simulate(seed=self.seed))

    @cached_property
    def model(self):
        return build(self.recipe)

    @cached_property
    def truth(self):
        """The recipe in numbers."""
        return with_values(self.recipe)

    @cached_property
    def at_start(self):
        return ja.evaluate(self.model)

    @cached_property
    def fit(self):
        fit = ja.fit(self.model)
        assert fit.converged, fit.verdict
        return fit

    @cached_property
    def managed(self):
        return manage(self.model, self.seed, **self.sharing)

    def history(self):
        """The plain loop's, new each time so that it can be carried on."""
        return history_of(self.truth)

    @property
    def sharing(self):
        """The advice's `split` and `fixed`, as arguments."""
        return {name: self.recipe["advice"].get(name) for name in ("split", "fixed")}

    def shares(self):
        """The split among fleets in their places; by default that of the removals in the last year with a catch."""
        split, fixed = self.sharing["split"], self.sharing["fixed"] or {}
        history = self.history()
        if split is None:
            wanted, fixed = history.wanted, history.by_place(fixed)
            year = max(year for year in wanted if year <= LAST and any(wanted[year].values()))
            split = {fleet: tonnes for fleet, tonnes in wanted[year].items() if fleet not in fixed}
        else:
            split = history.by_place(split)
        return {fleet: share / sum(split.values()) for fleet, share in split.items()}

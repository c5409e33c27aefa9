"""A peel, a hindcast and a weight of zero equal deleting those data."""

import numpy as np
import pandas as pd

import jaxassess as ja

from ..case import assert_close
from ..edits import ending_in, without_years
from ..make.axes import LAST
from ..make.observations import ZERO_BLOCK
from ..plain import history_of
from ..plain.expected import means, with_solved_values
from ..recipes import build, with_values
from .history import labelled

FITS_AGREE = 1e-4  # Two searches for one mode.


def check(case):
    a_weight_of_zero_deletes(case)
    recipe = ending_in(case.recipe, LAST - 1)
    fit = ja.fit(build(recipe))
    assert fit.converged, f"without the last year: {fit.verdict}"
    a_peel_deletes(case, fit)
    a_hindcast_deletes(case, with_values(recipe, fit.values))


def a_weight_of_zero_deletes(case):
    """A model with a block of zero weight loses those rows. Any other loses all the weight of one data set."""
    parts, model = dict(case.recipe["observations"]), case.model
    if case.options.weights == "zero_block":
        parts = {name: without_years(part, ZERO_BLOCK) for name, part in parts.items()}
    else:
        name = list(parts)[case.seed % len(parts)]
        model = model.set({f"observations.{name}.weight": 0.0})
        del parts[name]
    deleted = build(case.recipe.but(observations=parts))
    # Parameters that only the deleted data had keep their priors and densities, so those may differ by a constant.
    points = (None, {name: value for name, value in case.fit.values.items() if name in deleted.start})
    found = [ja.evaluate(model, values).components for values in points]
    wanted = [deleted.components(values) for values in points]
    for term in found[0].keys() - {"priors", "variation"}:
        assert_close(
            [each[term] for each in found], [each.get(term, 0) for each in wanted], f"{term} without weight"
        )
    for term in found[0].keys() & {"priors", "variation"}:
        changes = [pair[1].get(term, 0) - pair[0].get(term, 0) for pair in (found, wanted)]
        assert abs(changes[0] - changes[1]) < 1e-8, (
            f"without weight {term} changes by {changes[0]}, not {changes[1]}"
        )


def a_peel_deletes(case, shorter):
    table = ja.retrospective(case.fit, 1, progress=False)
    peel = table[table["run"] == LAST - 1]
    assert peel["converged"].all(), f"the peel: {peel['verdict'].iloc[0]}"
    both = ja.compare({"deleted": shorter}).merge(
        peel, "outer", ["name", "year", "area"], suffixes=("", "_peel")
    )
    for name, rows in both.groupby("name"):
        # What is small beside its standard error, or is a part of the objective, has an absolute precision.
        size = abs(rows["estimate"]) + rows["standard_error"].fillna(10) + 1e-6
        assert_close(
            1 + (rows["estimate_peel"] - rows["estimate"]) / size, 1, f"the peel's {name}", FITS_AGREE
        )
    errors = both[both["name"].isin(["biomass", "depletion"])]
    assert_close(errors["standard_error_peel"], errors["standard_error"], "the peel's standard errors", 0.01)


def carried_on(case, shorter):
    """The shorter fit's history, through the last year's catches and their unreported shares."""
    history, whole = history_of(shorter), history_of(with_values(case.recipe, case.fit.values), run=False)
    if "fleets" in shorter:
        for name, fleet in history.stock.fleets.items():
            fleet |= {
                key: value for key, value in whole.stock.fleets[name].items() if is_later_share(key, value)
            }
    history.take_catches(case.recipe)
    return history


def is_later_share(name, value):
    return name in ("illegal_catch", "depredation") and isinstance(value, dict)


def a_hindcast_deletes(case, shorter):
    table, history = ja.hindcast(case.fit, 1, progress=False), carried_on(case, shorter)
    cells = ja.residuals(case.at_start)
    for name, part in shorter["observations"].items():
        whole = case.recipe["observations"][name]
        part = with_solved_values(history, part)
        part = part.but(**{key: value for key, value in whole.items() if isinstance(value, pd.DataFrame)})
        own = labelled(cells[(cells["observation"] == name) & (cells["year"] == LAST)])
        for row in table[table["observation"] == name].itertuples():
            rows = own[own["fleet"] == row.fleet] if row.fleet else own
            if case.options.weights == "zero_block" and part.kind.startswith("Brownie"):
                rows = rows[
                    ~rows["release_year"].isin(ZERO_BLOCK)
                ]  # Their weight goes by the year of release.
            assert_close(
                row.predicted, summary(history, part, rows, row.measure), f"predicted {name}", FITS_AGREE
            )
    assert "index" in set(table["observation"]), "the index was not predicted"


def summary(history, part, cells, measure):
    """The year's expected index, total recaptures, or mean age, length or weight."""
    wanted = means(history, part, cells)
    if measure in ("index", "recaptures"):
        return wanted.sum()
    values = cells[measure].to_numpy()
    if measure in ("length_cm", "weight_kg"):
        # As in the plots, the last bin counts as being as wide as the one before it.
        edges = np.unique(values)
        values = values + np.diff(edges)[np.searchsorted(edges, values).clip(max=len(edges) - 2)] / 2
    return np.average(values, weights=wanted)

"""Simulated data have a mean score of zero at the truth, in a study and in a closed loop.

Punt-Kennedy draws are renormalised, so their score is zero only to first order in the sd. At the sd
generated, what is left is under one standard error of these means. The same holds for a logistic-normal,
whose mean is its expected proportions only to first order.
"""

from unittest import mock

import numpy as np
import pandas as pd

import jaxassess as ja

from ..case import assert_close
from ..make.axes import LAST
from ..make.models import DRAWS, HORIZON
from ..options import process_runs_on, random_future
from ..plain import history_of
from ..plain.expected import SHARES, expected
from ..plain.index import normal_scores, solved
from ..recipes import with_tables_of, with_values
from .history import labelled

REPLICATES = 30  # In a study.
LIMIT = 6.0  # Standard errors: Student's t on 29 degrees of freedom passes it about once in 600,000.


def assert_mean_zero(scores, what, least_variance=0.0):
    scores = np.asarray(scores, dtype=float)
    error = np.sqrt(max(scores.var(ddof=1), least_variance) / len(scores))
    assert abs(scores.mean()) <= LIMIT * error + 1e-9, (
        f"{what}: the mean score is {scores.mean():.3g} (SE {error:.2g})"
    )


def check(case):
    in_a_study(case)
    if case.options.catch_error not in (None, "none"):
        case.leave_out("the error of a loop's catches, which tests/fishery holds")
    observed = (
        case.options.varying_catchability == "yes"
        or case.options.varying_reporting
        or case.options.varying_reading
    )
    if random_future(case.options) or (process_runs_on(case.options) and observed):
        case.leave_out("the loop: each replicate draws its own deviations, so they share no history")
    else:
        in_a_loop(case)


def held_index(case):
    """With what it solves for held at the operating model's values."""
    index = case.truth["observations"]["index"]
    return index.but(**solved(case.history(), index))


def index_has_its_mean_and_sd(residuals, where):
    """The scores of ln q and ln sd, from standardised residuals."""
    assert_mean_zero(np.ravel(residuals), f"the index's catchability {where}")
    assert_mean_zero(np.ravel(residuals) ** 2 - 1, f"the index's sd {where}", 2)


def replicates_of_a_study(case):
    """The problem that each replicate would fit, and its true parameters. The fits are not needed."""
    problems, names = {}, case.model._problem.parameters.names

    def keep(problem, **_):
        problems[f"Failed: {id(problem)}"] = problem
        raise ja.InputError(str(id(problem)))

    # Deviations given as numbers would be redrawn too, and the estimator could not be put at that truth.
    options = {"process_error": case.options.year_classes != "numbers", "seed": case.seed, "progress": False}
    with mock.patch("jaxassess.simulation.replicates.Search", keep):
        study = ja.simulation_study(case.model, replicates=REPLICATES, quantities=names, **options)
    truths = study.table.pivot(index="replicate", columns="name", values="true")[names].to_numpy()
    return [(problems[verdict], truth) for verdict, truth in zip(study.fits["verdict"], truths, strict=True)]


def in_a_study(case):
    """Each data set's own score, by central differences in the single parameters and in two year classes."""
    parameters, terms = case.model._problem.parameters, list(case.at_start.components)
    chosen = [
        at for at, name in enumerate(parameters.names) if "[" not in name or name[-5:-1] in ("2005", "2008")
    ]
    steps = (1e-4 * np.diag(np.maximum(abs(parameters.start), 1e-3)))[chosen]
    scores, residuals, index = [], [], held_index(case)
    for problem, truth in replicates_of_a_study(case):
        scores.append(
            [problem.evaluate(truth + step).terms - problem.evaluate(truth - step).terms for step in steps]
        )
        data = problem.model.observations["index"].data.to_frame()
        history = history_of(with_values(case.recipe, parameters.unpack(truth)))
        residuals.append(normal_scores(history, index.but(data=data), data["value"].to_numpy()))
    index_has_its_mean_and_sd(residuals, "in a study")
    for name in case.model.observations:
        if name == "index" and case.options.catchability == "prior":
            continue  # Its term is at a q that the prior has moved, so it is not a likelihood's score.
        for row, at in enumerate(chosen):
            assert_mean_zero(
                np.array(scores)[:, row, terms.index(name)], f"{name} in a study, by {parameters.names[at]}"
            )


def steady_history(case):
    """The history that the loop's replicates with steady recruitment share."""
    table, shares = case.managed.table.query(f"replicate == {DRAWS}"), case.shares()
    # Where F is a parameter, it stays as it was while year classes are redrawn.
    rates = {name: value for name, value in case.model.start.items() if name == "log_f"}
    redrawn = case.truth["advice"].get("recruitment", {}).get("redraw_from")
    history = history_of(with_values(case.recipe, rates), steady_from=redrawn)
    for limit in table["limit"]:
        history.advance(
            {fleet: limit * share for fleet, share in shares.items()}
            | history.by_place(case.sharing["fixed"] or {})
        )
    assert_close(table["depletion"], history.outputs()["depletion"][-HORIZON:], "depletion in the loop")
    return history


def in_a_loop(case):
    """Observed less expected is the score of a cell's log mean. It is summed by year, and by age, length or area."""
    problem, seen, history = case.managed.problem, case.managed.steady_data, steady_history(case)
    for name, part in with_tables_of(case.truth, problem.model)["observations"].items():
        cells = problem.cells(name, **{str(number): each[name] for number, each in enumerate(seen)})
        new = (cells["year"] > LAST) & (cells["year"] < LAST + HORIZON)
        if part.kind.startswith("Brownie"):  # What an earlier release yields depends on what it has yielded.
            new &= cells["release_year"] >= LAST
        cells, draws = labelled(cells[new]), [str(number) for number in range(len(seen))]
        if cells.empty:
            assert "last_year" in part, f"{name} is not sampled in the loop"
            continue
        observed, cells = cells[draws].to_numpy(), cells.drop(columns=draws)
        if name == "index":
            data = part["data"][part["data"]["year"].isin(cells["year"])]
            index_has_its_mean_and_sd(
                normal_scores(history, held_index(case).but(data=data), observed.T), "in a loop"
            )
        else:
            if part.kind == "PetersenTags":
                part = scanning_follows_the_landings(history, part, problem.cells(name)["year"])
            cells_have_their_means(
                name, cells, observed, expected(history, part, cells)[:, None], part.kind in SHARES
            )


def scanning_follows_the_landings(history, tags, years):
    """In proportion to the fish landed, from the last real year of scanning if it had a catch."""

    def landed(year):
        fleets = [tags["fleet"]] if "fleet" in tags else history.removals(year)
        return sum(history.reported(year, fleet, "landed", in_numbers=True) for fleet in fleets)

    table, then = tags["scanned"], landed(years[years <= LAST].max())
    scale = [landed(year) / then if then and year > LAST else 1 for year in table["year"]]
    return tags.but(scanned=table.assign(count=(table["count"] * scale).round()))


def cells_have_their_means(name, cells, observed, means, are_shares):
    if are_shares:
        means = means * pd.DataFrame(observed).groupby(cells["sample"].to_numpy()).transform("sum").to_numpy()
    counted = np.all(observed % 1 == 0)
    for label in {"year", "age", "length_cm", "weight_kg", "area", "sex", "measure"} & set(cells):
        for value, rows in cells.reset_index(drop=True).groupby(label).groups.items():
            # Rare fish may be in no replicate, which would make the mean look exact.
            least = min(means[rows].sum(0).mean(), 1.0) * counted
            assert_mean_zero((observed - means)[rows].sum(0), f"{name} in a loop, at {label} {value}", least)

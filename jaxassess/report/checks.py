"""The pass or warn list at the top of a report."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..diagnostics import mase, mohns_rho
from ..diagnostics.misfit import Run, fitted_cells, hidden_by_scatter, worst_run
from ..diagnostics.series import series
from ..inference import Fit, Posterior, solution_of
from ..inference.mode.result import SHARES_AT_LIMIT
from ..model import problem_of
from ..observations import Tags
from .fit_sections import UNLIKELY, places_of
from .items import Table
from .plot.fits import tables_of

Check = tuple[bool, str, str]
_FEW_RUNS = 0.05
_RHO = (-0.15, 0.20)  # For long-lived stocks (Hurtado-Ferro and others 2015).


def of_fit(fit: Fit, posterior: Posterior | None) -> Iterator[Check]:
    yield fit.converged, "Mode", fit.verdict
    reached = [f"At a bound: {', '.join(fit.at_bound)}."] * bool(fit.at_bound)
    reached += [note for note in solution_of(fit).notes if SHARES_AT_LIMIT in note]
    yield not reached, "Bounds", " ".join(reached) or "No parameter is at a bound."
    yield (
        not fit.flat,
        "Identifiability",
        f"In a flat direction: {', '.join(fit.flat)}." if fit.flat else "No flat direction.",
    )
    if "catch_shortfall" in fit.outputs:
        short = fit.outputs["catch_shortfall"].sum()
        yield (
            short < 1e-6,
            "Catches",
            "All catches are taken." if short < 1e-6 else f"{short:,.4g} t could not be taken.",
        )
    if posterior:
        yield (
            posterior.converged and not posterior.warnings,
            "Posterior",
            " ".join(dict.fromkeys([posterior.verdict, *posterior.warnings])),
        )
    yield from of_data(fit)


def _yearly(fit: Fit) -> pd.DataFrame:
    """The series whose runs are tested. Given its states, a state-space model's residuals are not independent."""
    problem = problem_of(fit.model)
    if not problem.has_states:
        return series(problem, solution_of(fit).vector, fitted_only=True)
    cells = tables_of(fit)[0].dropna(subset="quantile")
    ages = cells["age"].map("age {:.0f}".format, na_action="ignore").fillna("") if "age" in cells else ""
    return cells.assign(fleet=ages, measure="index", observed=cells["quantile"], expected=0.0)


def _worst_run(cells: pd.DataFrame, yearly: pd.DataFrame) -> Run | None:
    if "day" not in cells:
        return worst_run(yearly)
    daily = cells.groupby("day", as_index=False)["quantile"].mean().dropna()
    return worst_run(daily.assign(fleet="", measure="index", observed=daily["quantile"], expected=0.0), "day")


def _without_weight(fit: Fit) -> Iterator[str]:
    for name in fit.model.observations:
        if not (fitted := problem_of(fit.model).fitted(name, solution_of(fit).vector)).all():
            yield (
                f"{name}: {np.sum(~fitted):,} of {len(fitted):,} samples have no weight. "
                "They are in the plots, but not in the fit or the checks."
            )


def _chance(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def _spread(residuals: pd.Series) -> tuple[bool, str]:
    mean, sd = residuals.mean(), residuals.std()
    chance = 2 / np.sqrt(len(residuals))  # Two standard errors of the mean; those of ln(sd) are 0.7 of it.
    faults = []
    if not abs(mean) < 0.15 + chance:
        faults.append("they are off centre")
    if abs(np.log(max(sd, 1e-300))) > 0.15 + 0.7 * chance:
        faults.append(f"the data scatter {'more' if sd > 1 else 'less'} than the model assumes")
    verdict = f": {', and '.join(faults)}" if faults else "; 0 and 1 are ideal"
    return not faults, f"Residuals have mean {round(mean, 2) + 0:+.2f} and sd {sd:.2f}{verdict}."


def of_data(fit: Fit) -> Iterator[Check]:
    """For each data set: the spread of its residuals, its least likely total, and its runs."""
    residuals, places, yearly = tables_of(fit)[0], places_of(fit), _yearly(fit)
    for name, observation in fit.model.observations.items():
        findings: list[tuple[bool, str]] = []
        cells = fitted_cells(problem_of(fit.model), solution_of(fit).vector, residuals, name)
        if isinstance(observation, Tags) and (hidden := hidden_by_scatter(cells)):
            findings.append((False, hidden))
        if len(values := cells["quantile"].dropna()) > 1:
            findings.append(_spread(values))
        if len(own := places[places["observation"] == name]):
            worst = own.iloc[0]
            is_likely = worst["p_value"] >= UNLIKELY
            verdict = "within chance" if worst["p_value"] > 0.1 else _chance(worst["p_value"])
            findings.append(
                (is_likely, f"The worst fit is {worst['place']}: {worst['finding']} ({verdict}).")
            )
        if (run := _worst_run(cells, yearly[yearly["observation"] == name])) and run.p_value < _FEW_RUNS:
            findings.append((False, f"Too few changes of sign ({_chance(run.p_value)}): {run.place}."))
        if findings:
            detail = " ".join(text for _, text in sorted(findings, key=lambda finding: finding[0]))
            yield all(passed for passed, _ in findings), f"Residuals: {name}", detail


def of_diagnostic(kind: str, table: pd.DataFrame) -> Iterator[Check]:
    title = kind.replace("_", " ").capitalize()
    if "converged" in table and not table["converged"].all():
        yield False, title, "Some refits did not converge; they are marked below."
    if kind == "retrospective" and len(rho := mohns_rho(table)):
        name = "ssb" if "ssb" in rho else rho.index[0]
        yield (
            _RHO[0] <= rho[name] <= _RHO[1],
            title,
            f"Mohn's rho for {name} is {rho[name]:+.3f}; the usual range is {_RHO[0]} to {_RHO[1]}.",
        )
    if kind == "jitter":
        better = int((table["change"] < -0.01).sum())
        yield (
            not better,
            title,
            f"{table['same_optimum'].sum()} of {len(table)} runs reach the same optimum, and {better} a better one.",
        )
    if kind == "hindcast" and len(scores := mase(table)["mase"]):
        yield (
            scores.median() <= 1,
            title,
            f"{(scores < 1).sum()} of {len(scores)} series are predicted better than by their last value.",
        )
    if kind == "predictive_check":
        poor = table["observation"][table["p_value"] < 0.025].unique()
        yield (
            not len(poor),
            title,
            f"More scatter than the model allows in {', '.join(poor)}."
            if len(poor)
            else "No data set has more scatter than the model allows.",
        )


def check_items(
    fit: Fit, posterior: Posterior | None, diagnostics: Mapping[str, pd.DataFrame], notes: Sequence[str]
) -> Iterator[Table]:
    checks = list(of_fit(fit, posterior))
    checks += [
        check for name, table in diagnostics.items() for check in of_diagnostic(name.split()[0], table)
    ]
    rows = [("Pass" if passed else "Warn", name, detail) for passed, name, detail in checks]
    rows += [("Note", "", note) for note in (*_without_weight(fit), *notes) if SHARES_AT_LIMIT not in note]
    frame = pd.DataFrame(rows, columns=["result", "check", "finding"])
    yield Table(
        "Checks. Residuals are one step ahead. Each p allows for the number of places or series looked at.",
        frame,
        most_rows=len(frame),
    )

"""The pass or warn list at the top of a report."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..diagnostics import mase, mohns_rho
from ..inference import Fit, Posterior

Check = tuple[bool, str, str]
_RHO = (-0.15, 0.20)  # For long-lived stocks (Hurtado-Ferro and others 2015).


def of_fit(fit: Fit, posterior: Posterior | None, residuals: pd.DataFrame) -> Iterator[Check]:
    yield fit.converged, "Mode", fit.verdict
    yield (
        not fit.at_bound,
        "Bounds",
        f"At a bound: {', '.join(fit.at_bound)}." if fit.at_bound else "No parameter is at a bound.",
    )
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
    for name, values in residuals.dropna(subset="quantile").groupby("observation", sort=False)["quantile"]:
        chance = 2 / np.sqrt(len(values))  # Two standard errors of the mean; those of ln(sd) are 0.7 of it.
        sound = abs(values.mean()) < 0.15 + chance and not abs(np.log(values.std())) > 0.15 + 0.7 * chance
        yield (
            sound,
            f"Residuals: {name}",
            f"One-step-ahead residuals have mean {values.mean():+.2f} and sd {values.std():.2f}; 0 and 1 are ideal.",
        )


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


def all_checks(
    fit: Fit, posterior: Posterior | None, residuals: pd.DataFrame, diagnostics: Mapping[str, pd.DataFrame]
) -> list[Check]:
    checks = list(of_fit(fit, posterior, residuals))
    return checks + [
        check for name, table in diagnostics.items() for check in of_diagnostic(name.split()[0], table)
    ]

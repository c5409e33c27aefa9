"""What is made of a fitted CPUE model: predictions, the index, influence and the choice of terms."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from ..._progress import progress_bar
from ...errors import InputError, require
from ...inference import Fit, fit
from ...tables import Records
from .model import CPUEModel, level_names
from .offset import offset_of

_NEXT_TO_NOTHING = 1e-5  # As a share of the year's mean catch rate.


def predict(result: Fit, table: Records) -> np.ndarray:
    """The mean response for each row of another table."""
    model = cast(CPUEModel, result.model)
    own = model._design()
    frame = model._columns().frame(table, own.formula.columns)
    rows = model._rows(own, frame, offset_of(own.formula, frame, table))
    return np.asarray(result.estimated._predicted(rows).mean)


def _without_empty_cells(table: pd.DataFrame, model: CPUEModel) -> pd.DataFrame:
    """With an interaction, a year's prediction can rest on hauls that were all zero, though others were not."""
    mean_cpue = pd.Series(model._cpue() / np.exp(model._design().offset)).groupby(model.data["year"]).mean()
    empty = table["estimate"] < _NEXT_TO_NOTHING * mean_cpue[table["year"]].to_numpy()
    if empty.any():
        warnings.warn(
            f"The index is left out in {', '.join(map(str, table['year'][empty]))}: the hauls at the commonest "
            "levels caught nothing then. Drop the interaction with year, or list its other column in `density`.",
            stacklevel=3,
        )
    return table[~empty]


def cpue_index(result: Fit) -> pd.DataFrame:
    """year, value and cv from a fitted `CPUEModel`; the table that an `Index` takes.

    With an offset, the value is per unit of the effort in it: per hook for offset(log(hooks)).
    A year in which every haul caught nothing is left out, with a warning: a lognormal index cannot be zero.
    """
    model = result.model
    if not isinstance(model, CPUEModel):
        raise InputError("cpue_index needs the fit of a CPUEModel.")
    zeros = model._years_of_zeros()
    cause = (
        f" Every haul in {', '.join(map(str, zeros))} caught nothing: delete those hauls." if zeros else ""
    )
    require(result.converged, f"the standardisation is unsound. {result.verdict}{cause}")
    if zeros:
        warnings.warn(model._zeros_warning(), stacklevel=2)
    table = result.quantities[~result.quantities["year"].isin(zeros)]
    table = _without_empty_cells(table, model).reset_index(drop=True)
    return pd.DataFrame(
        {
            "year": table["year"].astype(int),
            "value": table["estimate"],
            "cv": table["standard_error"] / table["estimate"],
        }
    )


def cpue_influence(result: Fit) -> pd.DataFrame:
    """Each term's influence on unstandardised CPUE, by year (Bentley and others 2012).

    It is exp of the term's mean over the year's hauls, less its mean over all. For a delta model it is that
    on the positive catches. Random effects count as terms, at their estimates. An offset does not, since
    unstandardised CPUE is already per unit of effort.
    """
    require(isinstance(result.model, CPUEModel), "cpue_influence needs the fit of a CPUEModel.")
    model = cast(CPUEModel, result.model)
    own, fitted = model._design(), result.estimated.positive
    effects = {
        str(term): own.matrix.tocsc()[:, columns] @ fitted.coefficients[columns]
        for term, columns in own.matrix.model_spec.term_indices.items()
        if str(term) not in ("1", "year", "C(year)")
    }
    for (name, levels), group in zip(own.levels.items(), own.formula.groups, strict=True):
        if name != "year":
            level = levels.get_indexer(level_names(own.frame, group))
            effects[f"(1 | {name})"] = np.asarray(fitted.effects[name].values)[level]
    tables = []
    for term, effect in effects.items():
        by_year = np.exp(pd.Series(effect).groupby(model.data["year"]).mean() - effect.mean())
        tables.append(pd.DataFrame({"term": term, "year": by_year.index, "influence": by_year.to_numpy()}))
    require(tables, "the formula has no terms but year, so nothing has influence.")
    return pd.concat(tables, ignore_index=True)


def select_terms(
    model: CPUEModel, candidates: Sequence[str], threshold: float = 0.005, progress: bool = True
) -> tuple[Fit, pd.DataFrame]:
    """Add the best of `candidates` to the formula, for as long as it raises pseudo-R2 by `threshold`.

    Pseudo-R2 is 1 - exp(2 (objective - null objective)/n), where the null model has the intercept and the
    formula's offsets. For the Poisson, whose scatter is not estimated, that is all but 1 once counts are large;
    so there it is the share of the null deviance that is explained. Returns the last fit, and a row for every term
    tried: step, term, pseudo_r2, gain, converged and added.
    """

    def fitted(formula: str) -> Fit:
        advance()
        return fit(replace(model, formula=formula, positive=None, presence=None))

    def pseudo_r2(each: Fit) -> float:
        if model.family == "poisson":
            counts = model._cpue()
            saturated = np.sum(counts - xlogy(counts, counts) + gammaln(counts + 1))
            return float((null.objective - each.objective) / (null.objective - saturated))
        return float(-np.expm1(2 * (each.objective - null.objective) / len(model.data)))

    rows, remaining = [], list(candidates)
    offsets = "".join(f" + offset({each})" for each in model._columns().formula.offsets)
    with progress_bar("Selecting terms", None, progress) as advance:
        null, best = fitted(model.formula.partition("~")[0] + "~ 1" + offsets), fitted(model.formula)
        for step in range(1, len(candidates) + 1):
            formula = cast(CPUEModel, best.model).formula
            trials = {term: fitted(f"{formula} + {term}") for term in remaining}
            gains = {term: pseudo_r2(each) - pseudo_r2(best) for term, each in trials.items()}
            chosen = max(
                (term for term in trials if trials[term].converged and gains[term] >= threshold),
                key=gains.__getitem__,
                default=None,
            )
            rows += [
                (step, term, pseudo_r2(each), gains[term], each.converged, term == chosen)
                for term, each in trials.items()
            ]
            if chosen is None:
                break
            best = trials[chosen]
            remaining.remove(chosen)
    return best, pd.DataFrame(rows, columns=["step", "term", "pseudo_r2", "gain", "converged", "added"])

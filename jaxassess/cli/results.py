"""The files that commands leave in their folder."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ..advice import CatchAdvice, catch_options, kobe, reference_points
from ..advice.equilibrium_split import equilibrium_split, has_fishery
from ..advice.plan import advised_quantities
from ..inference import Fit, Posterior, chains_of, solution_of
from ..model import AgeStructuredModel, problem_of
from ..model.outputs import with_stock_column
from ..storage import write_csv, write_json
from ..storage.model_file import FORMAT_VERSION

QUANTITY_COLUMNS = ["name", "year", "area", "estimate", "standard_error", "stock"]


def write_summary(folder: Path, **summary: object) -> None:
    write_json({"format_version": FORMAT_VERSION, **summary}, folder / "summary.json")


def write_results(
    folder: Path,
    fit: Fit,
    posterior: Posterior | None = None,
    advice: CatchAdvice | None = None,
    with_msy: bool = False,
    extra: Mapping[str, object] | None = None,
) -> bool:
    """Write the tables, the saved results and the summary; return whether everything converged."""
    quantities, extra = fit.quantities, dict(extra or {})
    has_options = (
        problem_of(fit.model).has_states and fit.converged and np.isfinite(solution_of(fit).errors).any()
    )
    if has_options:
        write_csv(
            catch_options(posterior or fit, seed=posterior.seed if posterior else 0),
            folder / "catch_options.csv",
        )
    if has_options or ((with_msy or getattr(fit.model.advice, "msy", False)) and has_fishery(fit)):
        split = equilibrium_split(fit, advice)
        points = reference_points(fit, split)
        extra["msy_note"] = points["note"].iloc[0]
        best = points["estimate"].iloc[0]
        print(f"MSY is {best:,.0f} t." if np.isfinite(best) else "There is no MSY.", extra["msy_note"])
        for table in (kobe(fit, split), points, *advised_quantities(fit)):
            quantities = pd.concat([quantities, table[~table["name"].isin(quantities["name"])]])
    write_csv(
        with_stock_column(quantities, problem_of(fit.model).layout.stocks)[QUANTITY_COLUMNS],
        folder / "quantities.csv",
    )
    write_csv(fit.parameters[["name", "estimate", "standard_error"]], folder / "parameters.csv")
    fit.save(folder / "fit.nc")
    summary = {
        "converged": fit.converged and (posterior is None or posterior.converged),
        "verdict": fit.verdict,
        "objective": fit.objective,
        "components": fit.components,
        "max_gradient": fit.max_gradient,
        "warnings": [warning for each in (fit, posterior, advice) if each for warning in each.warnings],
    }
    if isinstance(fit.model, AgeStructuredModel):
        summary["ssb_units"] = (
            "tonnes" if fit.model.fecundity is None else "fish times the model's `fecundity`"
        )
    if posterior:
        posterior.save(folder / "posterior.nc")
        write_csv(posterior.parameters, folder / "posterior_parameters.csv")
        write_csv(posterior.quantities, folder / "posterior_quantities.csv")
        names = ("converged", "min_ess_bulk", "max_rhat", "divergences", "seed")
        summary["posterior"] = {name: getattr(posterior, name) for name in names} | {
            "draws": chains_of(posterior).log_density.size,
            "method": chains_of(posterior).method,
            "min_ess_tail": float(posterior.parameters["ess_tail"].min()),
        }
    if advice:
        write_csv(advice.projection.table, folder / "projection.csv")
        summary |= {
            "catch_limit_t": advice.catch_limit_t,
            "landed_catch_limit_t": advice.landed_catch_limit_t,
            "total_removals_t": advice.total_removals_t,
            "catch_by_fleet_t": advice.by_fleet,
            "landed_by_fleet_t": advice.landed_by_fleet,
            "advice": advice.reason,
        }
    write_summary(folder, **summary | extra)
    return bool(summary["converged"])

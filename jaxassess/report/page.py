"""report.html: one page that needs nothing else."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ..advice import CatchAdvice
from ..advice.equilibrium_split import equilibrium_split, has_fishery
from ..errors import require, unknown
from ..inference import Fit, Posterior, solution_of
from ..inference.posterior.holding import as_fitted
from ..model import problem_of

_DIAGNOSTICS = (
    "chain_tests",
    "cpue_influence",
    "hindcast",
    "influence",
    "jitter",
    "leave_one_out",
    "predictive_check",
    "profile",
    "retrospective",
    "sensitivity",
)


def write_report(
    result: Fit | Posterior | Mapping[str, Fit | Posterior],
    path: str | os.PathLike[str] = "report.html",
    *,
    advice: CatchAdvice | None = None,
    diagnostics: Mapping[str, pd.DataFrame] | None = None,
    progress: bool = False,
    files: str | os.PathLike[str] | None = None,
) -> Path:
    """Write the assessment as one self-contained page.

    Args:
        result: A fit or a posterior. Or several by name, for a page that compares each with the one before.
        path: The file to write.
        advice: A rule's `catch_limit`.
        diagnostics: Tables by the name of the function that made each, such as "retrospective". Words may
            follow the name, as in "profile of M".
        progress: Show how far it has got.
        files: A .zip file to write too, with each figure as a PNG of 300 dots an inch and each table as a CSV file.
    """
    from . import biology_sections, checks, fit_sections, sections, state_space
    from .comparison import write_comparison
    from .plot.style import mode_of
    from .writing import check_archive_name, write_page

    check_archive_name(files, path)
    if isinstance(result, Mapping):
        require(
            not advice and not diagnostics, "a comparison takes no advice or diagnostics. Leave them out."
        )
        return write_comparison(result, path, files, progress)
    diagnostics, fit = diagnostics or {}, mode_of(result)
    for name in diagnostics:
        require(name.partition(" ")[0] in _DIAGNOSTICS, unknown("diagnostic", name, _DIAGNOSTICS))
    posterior = result if isinstance(result, Posterior) else None
    fit = as_fitted(fit) if posterior else fit
    split = equilibrium_split(fit, advice) if has_fishery(fit) else None
    notes = [
        *solution_of(fit).notes,
        *(posterior.adaptations if posterior else ()),
        *(advice.warnings if advice else ()),
    ]
    contents = {
        "Status": [sections.status(result)],
        "Checks": checks.check_items(fit, posterior, diagnostics, notes),
        "Advice": sections.advice_items(fit, advice, split, has_fishery(fit)),
        "Data": sections.data_items(fit),
        "Biology and selectivity": biology_sections.biology_items(fit),
        "Trajectories": sections.trajectory_items(result, fit),
        "Fits to the data": fit_sections.fit_items(fit),
        "Parameters": sections.parameter_items(fit, posterior),
        "Diagnostics": sections.diagnostic_items(diagnostics, fit),
    }
    if problem_of(fit.model).has_states:
        contents |= {
            "Advice": state_space.advice_items(result, fit),
            "Biology and selectivity": state_space.biology_items(fit),
            "Trajectories": state_space.trajectory_items(result, fit),
            "Fits to the data": state_space.fit_items(fit),
        }
    fields = {
        "title": fit.model.title or "Stock assessment",
        "description": fit.model.description,
        "unsound": [each.verdict for each in (fit, posterior) if each and not each.converged]
        + solution_of(fit).outdated,
        "advice": advice,
        "versions": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        "seed": posterior.seed if posterior else None,
    }
    return write_page(contents, fields, path, files, progress)

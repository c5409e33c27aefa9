"""report.html: one page that needs nothing else."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from .._progress import progress_bar
from ..advice import CatchAdvice
from ..advice.equilibrium_split import equilibrium_split, has_fishery
from ..errors import require, unknown
from ..inference import Fit, Posterior, solution_of
from ..inference.posterior.holding import as_fitted
from ..model import problem_of
from ..storage import atomic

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
    result: Fit | Posterior,
    path: str | os.PathLike[str] = "report.html",
    *,
    advice: CatchAdvice | None = None,
    diagnostics: Mapping[str, pd.DataFrame] | None = None,
    progress: bool = False,
) -> Path:
    """Write the assessment as one self-contained page.

    Args:
        result: A fit or a posterior.
        path: The file to write.
        advice: A rule's `catch_limit`.
        diagnostics: Tables by the name of the function that made each, such as "retrospective". Words may
            follow the name, as in "profile of M".
        progress: Show a progress bar.
    """
    import jinja2

    from . import checks, sections, state_space
    from .plot.fits import tables_of
    from .plot.style import mode_of

    diagnostics, fit = diagnostics or {}, mode_of(result)
    for name in diagnostics:
        require(name.partition(" ")[0] in _DIAGNOSTICS, unknown("diagnostic", name, _DIAGNOSTICS))
    posterior = result if isinstance(result, Posterior) else None
    fit = as_fitted(fit) if posterior else fit
    split = equilibrium_split(fit, advice) if has_fishery(fit) else None
    contents = {
        "Advice": sections.advice_items(fit, advice, split, has_fishery(fit)),
        "Data": sections.data_items(fit),
        "Biology and selectivity": sections.biology_items(fit),
        "Trajectories": sections.trajectory_items(result, fit),
        "Fits to the data": sections.fit_items(fit),
        "Parameters": sections.parameter_items(fit, posterior),
        "Diagnostics": sections.diagnostic_items(diagnostics),
    }
    if problem_of(fit.model).has_states:
        contents |= {
            "Advice": state_space.advice_items(result, fit),
            "Trajectories": state_space.trajectory_items(result, fit),
            "Fits to the data": state_space.fit_items(fit),
        }
    drawn = {}
    with progress_bar("Writing the report", len(contents), progress) as advance:
        for title, items in contents.items():
            drawn[title] = list(items)
            advance()
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    text = environment.get_template("page.html").render(
        model=fit.model,
        unsound=[each.verdict for each in (fit, posterior) if each and not each.converged]
        + solution_of(fit).outdated,
        status=sections.status(result),
        advice=advice,
        checks=checks.all_checks(fit, posterior, tables_of(fit)[0], diagnostics),
        notes=[
            *solution_of(fit).notes,
            *(posterior.adaptations if posterior else ()),
            *(advice.warnings if advice else ()),
        ],
        sections={title: items for title, items in drawn.items() if items},
        versions=", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        seed=posterior.seed if posterior else None,
    )
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return Path(path)

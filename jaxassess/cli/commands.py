"""What each command does. Their arguments and help are in `_jaxassess_command/usage.py`."""

import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NoReturn

import pandas as pd
import typer

from _jaxassess_command.usage import app

from .. import diagnostics, inference
from ..advice import Advice, CatchAdvice
from ..assessments import ChapmanEstimator
from ..assessments import chapman as estimate_from_tags
from ..errors import InputError, require
from ..formats import load, load_result, save_model
from ..formats.imported import SourceObjective
from ..formats.loading import bundled_models, locate, open_source, require_empty
from ..inference import solution_of
from ..inference.posterior.holding import as_fitted, sampled_model
from ..inference.posterior.stopping import Settings
from ..model import Model, problem_of
from ..report import write_report
from ..simulation import simulation_study
from ..storage import write_csv
from .folder import results_folder
from .process import run_command
from .results import QUANTITY_COLUMNS, write_results, write_summary
from .saved_runs import saved_runs
from .stages import Stages

_ARCHIVE = "report_files.zip"
_TEMPLATES = Path(__file__).parent / "templates"


class _Opened:
    """What a command's MODEL names."""

    def __init__(self, source: str, parameters: Path | None) -> None:
        self.source, self.imported = source, open_source(source, parameters)
        self.loaded = self.imported.model if self.imported else load(source)

    @property
    def model(self) -> Model:
        require(
            isinstance(self.loaded, Model),
            f"{self.source} is a tag-based estimator with no likelihood. Use `jaxassess chapman {self.source}`.",
        )
        return self.loaded

    def fitted(self) -> inference.Fit:
        result = inference.fit(self.model, progress=True)
        print(result, flush=True)
        return result

    def summary(self, mode: inference.Fit) -> dict[str, SourceObjective | str]:
        """What summary.json says of an imported model alone."""
        if not self.imported:
            return {}
        units = {"ssb_units": self.imported.ssb_units} if self.imported.ssb_units else {}
        return {"source_objective": self.imported.source_objective(mode.values), **units}


def _finish(out: Path, converged: bool) -> NoReturn:
    print(f"Results are in {out}")
    raise typer.Exit(0 if converged else 1)


def _report(
    result: inference.Fit | inference.Posterior,
    folder: Path,
    files: bool,
    advice: CatchAdvice | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    archive = folder / _ARCHIVE if files else None
    write_report(
        result, folder / "report.html", advice=advice, diagnostics=tables, progress=True, files=archive
    )


def run(
    model: str,
    out: Path,
    seed: int,
    effective_size: int,
    draws: int | None,
    chains: int | None,
    warmup: int,
    method: str | None,
    parameters: Path | None,
    files: bool,
) -> None:
    opened = _Opened(model, parameters)
    loaded = opened.loaded
    if isinstance(loaded, ChapmanEstimator):
        chapman(model, out)
    stages = Stages(
        out, loaded, Settings(draws, effective_size, chains=chains, warmup=warmup, seed=seed, method=method)
    )
    with stages.mentioned_on_failure(), results_folder(out) as folder:
        mode, posterior, advice = stages.mode(), None, None
        print(mode, flush=True)
        if len(mode.parameters):
            print(posterior := stages.posterior(mode), flush=True)
        result, plan = posterior or mode, mode.model.advice
        interrupted = bool(posterior and posterior.interrupted)
        if isinstance(plan, Advice) and plan.rule and not interrupted:
            print(advice := plan.catch_limit(result, seed), flush=True)
        elif not interrupted and not problem_of(mode.model).has_states:
            print("No catch limit was set: the model has no [advice] rule.")
        converged = write_results(folder, mode, posterior, advice, not interrupted, opened.summary(mode))
        if not interrupted:
            checks = {"chain_tests": diagnostics.chain_tests(posterior)} if posterior else {}
            _report(result, folder, files, advice, checks)
    if not interrupted:
        stages.clear()
    _finish(out, converged and not interrupted)


def fit(model: str, out: Path, at_start: bool, report: bool, parameters: Path | None, files: bool) -> None:
    with results_folder(out) as folder:
        opened = _Opened(model, parameters)
        if at_start:
            result = inference.evaluate(opened.model)
            print(
                f"Objective at the start values: {result.objective:.7f}",
                *(f"Warning: {note}" for note in solution_of(result).notes),
                sep="\n",
            )
        else:
            result = opened.fitted()
        extra = opened.summary(result)
        if isinstance(theirs := extra.get("source_objective"), dict):
            print(f"Objective as the source program counts it: {theirs['total']:.4f}")
        converged = write_results(folder, result, extra=extra)
        if report or files:
            _report(result, folder, files)
    _finish(out, converged or at_start)


def sample(
    model: str,
    out: Path,
    seed: int,
    effective_size: int,
    draws: int | None,
    chains: int | None,
    warmup: int,
    method: str | None,
    parameters: Path | None,
) -> None:
    opened = None if model.lower().endswith(".nc") and parameters is None else _Opened(model, parameters)
    start = opened.model if opened else load_result(model)
    require(
        isinstance(start, Model | inference.Fit | inference.Posterior),
        f"{model} is not a fit or a posterior.",
    )
    stages = Stages(
        out, start, Settings(draws, effective_size, chains=chains, warmup=warmup, seed=seed, method=method)
    )
    with stages.mentioned_on_failure(), results_folder(out) as folder:
        if isinstance(start, Model):
            print(start := stages.mode(), flush=True)
        print(posterior := stages.posterior(start))
        # A posterior's own fit is of the model as it is sampled, which may differ.
        differs = isinstance(start, inference.Fit) and sampled_model(start.model, start) is not start.model
        mode = start if differs and isinstance(start, inference.Fit) else as_fitted(posterior.fit)
        converged = write_results(folder, mode, posterior, extra=opened.summary(mode) if opened else {})
    if not posterior.interrupted:
        stages.clear()
    _finish(out, converged and not posterior.interrupted)


def diagnose(
    model: str,
    out: Path,
    seed: int,
    peels: int,
    profile: str | None,
    points: int,
    jitters: int,
    parameters: Path | None,
    files: bool,
) -> None:
    with results_folder(out) as folder:
        mode = (opened := _Opened(model, parameters)).fitted()
        peels = min(peels, len(problem_of(mode.model).layout.years) - 2)
        name = profile or next(
            iter(
                [*(each for each in ("ssb0", "k", "fbar") if each in mode.outputs), *mode.parameters["name"]]
            ),
            None,
        )
        wanted: dict[str, tuple[object, Callable[[], pd.DataFrame]]] = {
            "retrospective": (peels > 0, lambda: diagnostics.retrospective(mode, peels)),
            "profile": (points and name, lambda: diagnostics.profile(mode, str(name), points=points)),
            "jitter": (jitters, lambda: diagnostics.jitter(mode, jitters, seed=seed).drop(columns="start")),
            "hindcast": (peels > 0 and mode.model.observations, lambda: diagnostics.hindcast(mode, peels)),
        }
        tables = {kind: work() for kind, (applies, work) in wanted.items() if applies}
        for kind, table in (tables | {"residuals": diagnostics.residuals(mode, seed)}).items():
            write_csv(table, folder / f"{kind}.csv")
        extra = (
            {"mohns_rho": diagnostics.mohns_rho(tables["retrospective"]).to_dict()}
            if "retrospective" in tables
            else {}
        )
        converged = write_results(folder, mode, extra=extra | opened.summary(mode))
        _report(mode, folder, files, tables=tables)
    from ..report.checks import of_diagnostic

    for passed, title, detail in (
        check for kind, table in tables.items() for check in of_diagnostic(kind, table)
    ):
        print(f"{'Pass' if passed else 'Warn'}  {title}: {detail}")
    _finish(out, converged)


def compare(results: list[Path], out: Path, files: bool) -> None:
    from ..report.comparison import bridging_table

    runs = saved_runs(results)
    with results_folder(out) as folder:
        archive = folder / _ARCHIVE if files else None
        write_report(runs, folder / "comparison.html", progress=True, files=archive)
        write_csv(bridge := bridging_table(runs), folder / "bridge.csv")
    print(bridge.to_string(index=False, float_format="{:,.6g}".format, na_rep=""))
    _finish(out, all(each.converged for each in runs.values()))


def study(
    model: str, replicates: int, out: Path, seed: int, scheduler: str | None, parameters: Path | None
) -> None:
    with results_folder(out) as folder:
        mode = (opened := _Opened(model, parameters)).fitted()
        result = simulation_study(
            mode, replicates=replicates, seed=seed, folder=out / "replicates", client=scheduler
        )
        print(result)
        write_csv(result.table.drop(columns="estimator"), folder / "study.csv")
        write_csv(result.summary().drop(columns="estimator"), folder / "study_summary.csv")
        result.save(folder / "study.nc")
        counts = {"replicates": replicates, "failed": int((~result.fits["converged"]).sum()), "seed": seed}
        converged = write_results(folder, mode, extra={"study": counts, **opened.summary(mode)})
    _finish(out, converged)


def chapman(model: str, out: Path) -> None:
    estimate = estimate_from_tags(load(model))
    print(estimate)
    with results_folder(out) as folder:
        table = estimate.table.rename(columns={"biomass": "estimate"}).assign(name="biomass", area="")
        means = pd.DataFrame(
            {
                "name": ["biomass_recent_mean", "biomass_overall_mean"],
                "estimate": [estimate.recent_mean, estimate.overall_mean],
            }
        )
        write_csv(
            pd.concat([table.astype({"year": "Int64"}), means]).assign(stock="")[QUANTITY_COLUMNS],
            folder / "quantities.csv",
        )
        write_csv(estimate.table, folder / "chapman.csv")
        write_summary(
            folder, converged=True, warnings=estimate.warnings, catch_limit_t=estimate.catch_limit_t
        )
    _finish(out, True)


def check(model: str, out: Path | None, parameters: Path | None) -> None:
    loaded = load(model, parameters=parameters)
    warnings = loaded.check()
    if isinstance(loaded, Model):
        problem_of(loaded).check_finite(problem_of(loaded).parameters.start)
        print(loaded)
    print(
        *(f"Warning: {warning}" for warning in warnings),
        f"No mistakes found; {len(warnings)} warnings.",
        sep="\n",
    )
    if out:
        with results_folder(out) as folder:
            write_summary(folder, warnings=warnings)


def new(folder: Path | None, source: str, out: Path | None, parameters: Path | None) -> None:
    folder = folder or out
    if folder is None:
        raise InputError("name the new folder, as in `jaxassess new my_stock --from catch_and_index`.")
    require_empty(folder)
    template = next((each for each in _TEMPLATES.iterdir() if each.name == source), None)
    origin = template if template and not Path(source).exists() else source
    model = load(origin, parameters=parameters)
    if (template or source in bundled_models()) and not Path(source).exists():
        # A copy of the files keeps their comments.
        shutil.copytree(
            locate(origin).parent,
            folder,
            dirs_exist_ok=True,
            copy_function=shutil.copyfile,
            ignore=shutil.ignore_patterns("__pycache__"),
        )
    else:
        save_model(model, folder)
    print(
        *(f"Warning: {warning}" for warning in model.check()),
        f"Edit {folder / 'model.toml'}, then: jaxassess check {folder}",
        sep="\n",
    )


def main() -> None:
    run_command(lambda: app(prog_name="jaxassess"))

"""The commands."""

import shutil
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Annotated, NoReturn

import pandas as pd
import typer

from .. import diagnostics, inference
from ..advice import Advice
from ..assessments import ChapmanEstimator
from ..assessments import chapman as estimate_from_tags
from ..errors import InputError, require
from ..formats import load, load_result, save_model
from ..formats.loading import bundled_models, locate, require_empty
from ..inference import solution_of
from ..inference.posterior.stopping import Settings
from ..model import Model, problem_of
from ..report import write_report
from ..simulation import simulation_study
from ..storage import write_csv
from .folder import results_folder
from .process import run_command
from .results import QUANTITY_COLUMNS, write_results, write_summary
from .stages import Stages

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

_MODEL_HELP = (
    f"A folder, a model.toml, a Casal2 .csl2 file, or a bundled stock: {', '.join(bundled_models())}."
)
Source = Annotated[str, typer.Argument(metavar="MODEL", help=_MODEL_HELP, show_default=False)]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Seed = Annotated[int, typer.Option(min=0, max=2**62, help="The same seed gives the same results.")]
Draws = Annotated[
    int | None, typer.Option(min=4, help="Exactly this many draws a chain, in place of --effective-size.")
]
Size = Annotated[int, typer.Option(min=1, help="Sample until the smallest bulk effective size is this.")]
Chains = Annotated[int, typer.Option(min=1, max=1000, help="The number of chains.")]
Warmup = Annotated[int, typer.Option(min=20, help="Warm-up transitions a chain.")]
_RESULTS = Path("results")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxassess {metadata.version('jaxassess')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fisheries stock assessment on JAX.

    Exit status: 0 done, 1 ran but did not converge, 2 bad input,
    3 an internal failure, 130 interrupted.
    """


def _model(source: str) -> Model:
    model = load(source)
    require(
        isinstance(model, Model),
        f"{source} is a tag-based estimator with no likelihood. Use `jaxassess chapman {source}`.",
    )
    return model


def _fitted(source: str) -> inference.Fit:
    result = inference.fit(_model(source), progress=True)
    print(result, flush=True)
    return result


def _finish(out: Path, converged: bool) -> NoReturn:
    print(f"Results are in {out}")
    raise typer.Exit(0 if converged else 1)


@app.command()
def run(
    model: Source,
    out: Out = _RESULTS,
    seed: Seed = 0,
    effective_size: Size = 1000,
    draws: Draws = None,
    chains: Chains = 4,
    warmup: Warmup = 150,
) -> None:
    """The whole assessment: fit, sample, advice and report. If it is stopped, run it again to go on."""
    loaded = load(model)
    if isinstance(loaded, ChapmanEstimator):
        chapman(model, out)
    stages = Stages(out, loaded, Settings(draws, effective_size, chains=chains, warmup=warmup, seed=seed))
    with stages.mentioned_on_failure(), results_folder(out) as folder:
        mode, posterior, advice = stages.mode(), None, None
        print(mode, flush=True)
        if len(mode.parameters):
            print(posterior := stages.posterior(mode), flush=True)
        result, plan = posterior or mode, mode.model.advice
        interrupted = bool(posterior and posterior.interrupted)
        if isinstance(plan, Advice) and plan.rule and not interrupted:
            print(advice := plan.catch_limit(result, seed), flush=True)
        elif not interrupted:
            print("No catch limit was set: the model has no [advice] rule.")
        converged = write_results(folder, mode, posterior, advice, with_msy=not interrupted)
        if not interrupted:
            checks = {"chain_tests": diagnostics.chain_tests(posterior)} if posterior else {}
            write_report(result, folder / "report.html", advice=advice, diagnostics=checks, progress=True)
    if not interrupted:
        stages.clear()
    _finish(out, converged and not interrupted)


@app.command()
def fit(
    model: Source,
    out: Out = _RESULTS,
    at_start: Annotated[
        bool, typer.Option("--at-start", help="Only evaluate the model at its start values.")
    ] = False,
    report: Annotated[bool, typer.Option("--report", help="Write report.html too.")] = False,
) -> None:
    """The mode, with standard errors."""
    with results_folder(out) as folder:
        if at_start:
            result = inference.evaluate(_model(model))
            print(
                f"Objective at the start values: {result.objective:.7f}",
                *(f"Warning: {note}" for note in solution_of(result).notes),
                sep="\n",
            )
        else:
            result = _fitted(model)
        converged = write_results(folder, result)
        if report:
            write_report(result, folder / "report.html", progress=True)
    _finish(out, converged or at_start)


@app.command()
def sample(
    model: Source,
    out: Out = _RESULTS,
    seed: Seed = 0,
    effective_size: Size = 1000,
    draws: Draws = None,
    chains: Chains = 4,
    warmup: Warmup = 150,
) -> None:
    """Fit, then sample with NUTS. If it is stopped, run it again to go on. A posterior.nc as MODEL gets more draws."""
    start = load_result(model) if model.lower().endswith(".nc") else _model(model)
    require(
        isinstance(start, Model | inference.Fit | inference.Posterior),
        f"{model} is not a fit or a posterior.",
    )
    stages = Stages(out, start, Settings(draws, effective_size, chains=chains, warmup=warmup, seed=seed))
    with stages.mentioned_on_failure(), results_folder(out) as folder:
        if isinstance(start, Model):
            print(start := stages.mode(), flush=True)
        print(posterior := stages.posterior(start))
        converged = write_results(folder, posterior.fit, posterior)
    if not posterior.interrupted:
        stages.clear()
    _finish(out, converged and not posterior.interrupted)


@app.command()
def diagnose(
    model: Source,
    out: Out = _RESULTS,
    seed: Seed = 0,
    peels: Annotated[
        int, typer.Option(min=0, help="Years to peel, for the retrospective and the hindcast.")
    ] = 5,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to profile; by default the stock's scale.")
    ] = None,
    points: Annotated[int, typer.Option(min=0, help="Points in the profile.")] = 15,
    jitters: Annotated[int, typer.Option(min=0, help="Refits from scattered starts.")] = 20,
) -> None:
    """Fit, then the retrospective, profile, jitter and hindcast, as tables and a report."""
    with results_folder(out) as folder:
        mode = _fitted(model)
        peels = min(peels, len(problem_of(mode.model).layout.years) - 2)
        name = profile or next(
            iter([*(each for each in ("ssb0", "k") if each in mode.outputs), *mode.parameters["name"]]), None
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
        converged = write_results(folder, mode, **extra)
        write_report(mode, folder / "report.html", diagnostics=tables, progress=True)
    from ..report.checks import of_diagnostic

    for passed, title, detail in (
        check for kind, table in tables.items() for check in of_diagnostic(kind, table)
    ):
        print(f"{'Pass' if passed else 'Warn'}  {title}: {detail}")
    _finish(out, converged)


@app.command()
def study(
    model: Source,
    replicates: Annotated[int, typer.Option(min=1, help="How many data sets to simulate and fit.")] = 100,
    out: Out = _RESULTS,
    seed: Seed = 0,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
) -> None:
    """A self-test from the fit, with recruitment deviations redrawn. Run it again to resume."""
    with results_folder(out) as folder:
        mode = _fitted(model)
        result = simulation_study(
            mode, replicates=replicates, seed=seed, folder=out / "replicates", client=scheduler
        )
        print(result)
        write_csv(result.table.drop(columns="estimator"), folder / "study.csv")
        write_csv(result.summary().drop(columns="estimator"), folder / "study_summary.csv")
        result.save(folder / "study.nc")
        counts = {"replicates": replicates, "failed": int((~result.fits["converged"]).sum()), "seed": seed}
        converged = write_results(folder, mode, study=counts)
    _finish(out, converged)


@app.command()
def chapman(model: Source, out: Out = _RESULTS) -> None:
    """The tag-based biomass estimate and catch limit."""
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


@app.command()
def check(
    model: Source,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write the warnings to summary.json here.")
    ] = None,
) -> None:
    """List every mistake in a model and its tables, without fitting."""
    loaded = load(model)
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


@app.command()
def new(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="The new folder.", show_default=False)
    ] = None,
    source: Annotated[str, typer.Option("--from", metavar="MODEL", help=_MODEL_HELP)] = "macquarie",
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The same as DIR.")] = None,
) -> None:
    """An editable copy of a bundled or imported model."""
    folder = folder or out
    if folder is None:
        raise InputError("name the new folder, as in `jaxassess new my_stock --from macquarie`.")
    require_empty(folder)
    model = load(source)
    if source in bundled_models() and not Path(source).exists():
        # A bundled stock keeps its comments and its README.
        shutil.copytree(
            locate(source).parent,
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

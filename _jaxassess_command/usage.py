"""The commands' arguments and help. It does not import jaxassess, so help comes at once."""

from pathlib import Path
from typing import Annotated

import typer


def _bundled_models() -> list[str]:
    root = Path(__file__).parents[
        1
    ]  # The wheel holds the stocks inside the package, and a checkout beside it.
    folder = root / "jaxassess/models" if (root / "jaxassess/models").is_dir() else root / "models"
    return sorted(path.parent.name for path in folder.glob("*/model.toml"))


def _known_method(method: str | None) -> str | None:
    if method not in (None, "nuts", "hmc", "hmc-float32"):
        raise typer.BadParameter("choose nuts, hmc or hmc-float32.")
    return method


def _carry_out(command: str, arguments: dict[str, object]) -> None:
    from jaxassess.cli import commands

    getattr(commands, command)(**arguments)


app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

_MODEL_HELP = (
    f"A folder, a model.toml, a Casal2 .csl2 file, a CASAL population.csl, an SS3 starter.ss, a folder of "
    f"Lowestoft files for SAM, or a bundled stock: "
    f"{', '.join(_bundled_models())}."
)
_START_HELP = (
    "A short commented template: catch_and_index, with_ages, lengths_and_tags or two_areas. Or a model to copy. "
    + _MODEL_HELP
)
Source = Annotated[str, typer.Argument(metavar="MODEL", help=_MODEL_HELP, show_default=False)]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Parameters = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="Start values for another program's model: a file as for -i, or ss3.par."
    ),
]
Seed = Annotated[int, typer.Option(min=0, max=2**62, help="The same seed gives the same results.")]
Draws = Annotated[
    int | None, typer.Option(min=4, help="Exactly this many draws a chain, in place of --effective-size.")
]
Size = Annotated[int, typer.Option(min=1, help="Sample until the smallest bulk effective size is this.")]
Chains = Annotated[int | None, typer.Option(min=1, max=1000, help="The number of chains: 4, or 64 on a GPU.")]
Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", callback=_known_method, help="nuts, hmc (the default on a GPU) or hmc-float32."
    ),
]
Warmup = Annotated[int, typer.Option(min=20, help="Warm-up transitions a chain.")]
Files = Annotated[
    bool, typer.Option("--files", help="Write report_files.zip too, with each figure and table as a file.")
]
_RESULTS = Path("results")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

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


@app.command()
def run(
    model: Source,
    out: Out = _RESULTS,
    seed: Seed = 0,
    effective_size: Size = 1000,
    draws: Draws = None,
    chains: Chains = None,
    warmup: Warmup = 150,
    method: Method = None,
    parameters: Parameters = None,
    files: Files = False,
) -> None:
    """The whole assessment: fit, sample, advice and report. If it is stopped, run it again to go on."""
    _carry_out("run", locals())


@app.command()
def fit(
    model: Source,
    out: Out = _RESULTS,
    at_start: Annotated[
        bool, typer.Option("--at-start", help="Only evaluate the model at its start values.")
    ] = False,
    report: Annotated[bool, typer.Option("--report", help="Write report.html too.")] = False,
    parameters: Parameters = None,
    files: Files = False,
) -> None:
    """The mode, with standard errors."""
    _carry_out("fit", locals())


@app.command()
def sample(
    model: Source,
    out: Out = _RESULTS,
    seed: Seed = 0,
    effective_size: Size = 1000,
    draws: Draws = None,
    chains: Chains = None,
    warmup: Warmup = 150,
    method: Method = None,
    parameters: Parameters = None,
) -> None:
    """Fit, then sample. If it is stopped, run it again to go on. A posterior.nc as MODEL gets more draws."""
    _carry_out("sample", locals())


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
    parameters: Parameters = None,
    files: Files = False,
) -> None:
    """Fit, then the retrospective, profile, jitter and hindcast, as tables and a report."""
    _carry_out("diagnose", locals())


@app.command()
def compare(
    results: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT...", help="Folders of results or .nc files, in the order of the bridge."
        ),
    ],
    out: Out = Path("comparison"),
    files: Files = False,
) -> None:
    """One page from saved results: the bridging table, their trajectories and what differs."""
    _carry_out("compare", locals())


@app.command()
def study(
    model: Source,
    replicates: Annotated[int, typer.Option(min=1, help="How many data sets to simulate and fit.")] = 100,
    out: Out = _RESULTS,
    seed: Seed = 0,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    parameters: Parameters = None,
) -> None:
    """A self-test from the fit, with recruitment deviations redrawn. Run it again to resume."""
    _carry_out("study", locals())


@app.command()
def chapman(model: Source, out: Out = _RESULTS) -> None:
    """The tag-based biomass estimate and catch limit."""
    _carry_out("chapman", locals())


@app.command()
def check(
    model: Source,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write the warnings to summary.json here.")
    ] = None,
    parameters: Parameters = None,
) -> None:
    """List every mistake in a model and its tables, without fitting."""
    _carry_out("check", locals())


@app.command()
def new(
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="The new folder.", show_default=False)
    ] = None,
    source: Annotated[str, typer.Option("--from", metavar="MODEL", help=_START_HELP)] = "macquarie",
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The same as DIR.")] = None,
    parameters: Parameters = None,
) -> None:
    """A model to edit: a template, or a copy of a bundled or imported one."""
    _carry_out("new", locals())

"""starter.ss."""

from dataclasses import dataclass

from .tokens import Option, Stream

_OLDER = (
    "this is a Stock Synthesis 3.24 model, whose files have another layout. Convert them with SS3's own `ss_trans` "
    "program, and open the .ss_new files that it writes."
)


@dataclass
class Starter:
    data_file: str
    control_file: str
    uses_par_file: Option
    counts_fixed_priors: Option
    soft_bounds: Option
    last_phase: Option
    retrospective: Option
    summary_age: Option
    depletion_basis: Option
    f_units: Option
    f_ages: tuple[int, ...]
    f_basis: Option
    keeps_curve_in_benchmarks: bool


def read_starter(stream: Stream) -> Starter:
    data_file, control_file = stream.word("the data file's name"), stream.word("the control file's name")
    if not any(token.startswith("3.3") for token in stream.ahead[-5:]) and "999" in stream.ahead[-5:]:
        stream.fail(_OLDER)
    uses_par_file = stream.flag("the source of start values")
    stream.number("the display")
    if stream.option("the report's detail") == 3:
        stream.listed_to("the report's tables", "table", end=-999)
    stream.numbers(3, "the switches for output")
    counts_fixed_priors = stream.flag("the use of fixed parameters' priors")
    soft_bounds = stream.flag("the use of soft bounds")
    stream.number("the number of data files")
    last_phase = stream.option("the last phase")
    stream.numbers(5, "the settings of MCMC, jitter and standard errors")
    stream.numbers(stream.count("extra years with standard errors"), "those years")
    stream.number("the convergence criterion")
    retrospective, summary_age = stream.option("the retrospective year"), stream.option("the summary age")
    depletion_basis = stream.number("the depletion basis")
    stream.numbers(2, "the depletion fraction and the SPR basis")
    f_units = stream.option("the units of reported F", range(6))
    f_ages = tuple(stream.option("an age of reported F") for _ in range(2 * (f_units >= 4)))
    f_basis = Option(int(stream.number("the basis of reported F")), "the basis of reported F", stream.place)
    stream.numbers(2, "the MCMC detail and the tolerance of the age-length key")
    later = []  # A seed came with version 3.30.15, and the flag for benchmarks with 3.30.24.
    while (value := stream.number("the closing 3.30")) != 3.3:
        later.append(value)
        if len(later) > 2:
            stream.fail("the file should have ended with 3.30. Look for an extra value before this.")
    return Starter(
        data_file,
        control_file,
        uses_par_file,
        counts_fixed_priors,
        soft_bounds,
        last_phase,
        retrospective,
        summary_age,
        Option(int(depletion_basis), "the depletion basis", f_units.place),
        f_units,
        f_ages,
        f_basis,
        later[1:] == [1],
    )

"""A parameter's line in the control file, and the further lines that say how it varies by year."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .tokens import Row, Stream

_SHORT = "lower upper start prior_mean prior_sd prior_type phase"
_LONG = (
    f"{_SHORT} environment deviation_link first_deviation last_deviation deviation_phase design block_form"
)
_TO_BE_WRITTEN = -12345  # As a lower bound.
_BLOCK_FORMS = ("mult", "add", "repl", "delta")
_DEVIATION_LINKS = {1: "DEVmult", 2: "DEVadd", 3: "DEVrwalk", 4: "DEV_MR_rwalk", 5: "DEV_MR_rwalk_bnd"}
Blocks = list[tuple[int, int]]  # First and last years.


@dataclass(eq=False)
class Parameter:
    """Under SS3's label. A par file replaces its `value` and `deviations`.

    Attributes:
        blocks: By their first and last years. A trend's three parameters have years of zero.
        slopes: Of its environmental link.
        spread: Its deviations' sd and autocorrelation.
    """

    label: str
    line: Row
    value: float
    blocks: list[tuple[tuple[int, int], "Parameter"]] = field(default_factory=list)
    slopes: list["Parameter"] = field(default_factory=list)
    spread: list["Parameter"] = field(default_factory=list)
    deviations: np.ndarray = field(default_factory=lambda: np.zeros(0))
    first_deviation: int = 0

    @property
    def extras(self) -> list["Parameter"]:
        return [*(each for _, each in self.blocks), *self.slopes, *self.spread]

    @property
    def deviations_label(self) -> str:
        return f"{self.label}_{_DEVIATION_LINKS.get(int(self.line['deviation_link']) % 20, 'DEV')}"


def short_line(stream: Stream, label: str) -> Parameter:
    line = stream.row(f"the line of {label}", _SHORT)
    if line["lower"] == _TO_BE_WRITTEN:
        stream.fail(
            f"SS3 is left to write the line of {label}. Run it once, and use its control.ss_new.", line.place
        )
    return _checked(stream, Parameter(label, line, line["start"]))


def long_lines(stream: Stream, labels: Iterable[str]) -> list[Parameter]:
    lines = ((label, stream.row(f"the line of {label}", _LONG)) for label in labels)
    return [_checked(stream, Parameter(label, line, line["start"])) for label, line in lines]


def _checked(stream: Stream, parameter: Parameter) -> Parameter:
    """A slip of one value shows here long before the end of the file would show it."""
    line = parameter.line
    if any(line.named.get(name, 0) % 1 for name in ("phase", "deviation_link", "block_form")):
        stream.fail(
            f"this is not a line for {parameter.label}, of {len(line.named)} values. Look for a missing or extra "
            "value, or parameter, before it.",
            line.place,
        )
    return parameter


def read_variation(
    stream: Stream, parameters: Sequence[Parameter], designs: Sequence[Blocks], is_written: bool, years: range
) -> None:
    """The short lines that follow a group's long ones."""
    for parameter in parameters:
        line, label = parameter.line, parameter.label
        design, form, link = int(line["design"]), int(line["block_form"]), int(line["environment"])
        if (design or link or line["deviation_link"]) and not is_written:
            stream.fail(
                f"{label} varies by year, and SS3 is left to write those parameters. Run SS3 once, and use the "
                "control.ss_new that it writes.",
                line.place,
            )
        if design > len(designs) or (design > 0 and form not in range(len(_BLOCK_FORMS))):
            stream.fail(f"{label} has a block design, or a block form, that does not exist.", line.place)
        for span in designs[design - 1] if design > 0 else ():
            own = short_line(stream, f"{label}_BLK{design}{_BLOCK_FORMS[form]}_{span[0]}")
            parameter.blocks.append((span, own))
        for number in range(3 if design < 0 else 0):
            parameter.blocks.append(((0, 0), short_line(stream, f"{label}_Trend_{number + 1}")))
        kinds = {0: (), 1: ("mult",), 4: ("offset", "lgst_slope")}.get(abs(link) // 100, ("add",))
        if link and not kinds:
            stream.fail(f"{label} has an environmental link of {link}. Give 100 x link + series.", line.place)
        parameter.slopes = [short_line(stream, f"{label}_ENV_{kind}") for kind in kinds]
        if line["deviation_link"]:
            parameter.spread = [short_line(stream, f"{label}_dev_{kind}") for kind in ("se", "autocorr")]
            parameter.first_deviation = first = max(int(line["first_deviation"]), years[0])
            if not 0 <= line["last_deviation"] - first < 3000:
                stream.fail(f"{label} has deviations for no years. Check their first and last.", line.place)
            parameter.deviations = np.zeros(int(line["last_deviation"]) - first + 1)


def in_par_order(parameters: Sequence[Parameter]) -> list[Parameter]:
    return [*parameters, *(extra for each in parameters for extra in each.extras)]

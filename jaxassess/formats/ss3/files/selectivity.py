"""The control file's selectivity: patterns, their parameters, and deviations by year and bin."""

from dataclasses import dataclass, field

import numpy as np

from .biology import Biology
from .data import Data
from .parameters import Parameter, long_lines, read_variation, short_line
from .tokens import Option, Row, Stream

_DOUBLE_NORMAL = ("peak", "top_logit", "ascend_se", "descend_se", "start_logit", "end_logit")
_RETENTION = ("infl", "width", "asymptote_logit", "maleoffset", "dome_infl", "dome_width", "dome_maleoffset")
_DISCARD_MORTALITY = ("infl", "width", "level_old", "male_offset")
# The number of parameters of the patterns whose labels are only numbered.
_COUNTS = {
    "length": {0: 0, 2: 6, 5: 2, 8: 8, 9: 6, 11: 2, 15: 0, 22: 4, 23: 6, 25: 3},
    "age": {0: 0, 10: 0, 13: 8, 15: 0, 16: 2, 18: 8, 19: 6, 26: 3},
}
LOGISTIC, DOUBLE_NORMAL, SPLINE = {"length": 1, "age": 12}, {"length": 24, "age": 20}, 27


@dataclass
class Pattern:
    """A fleet's curves by length, or by age. `youngest` is the age below which it selects nothing."""

    basis: str
    shape: Option
    youngest: int
    discarding: Option
    sexes: Option
    special: int
    curve: list[Parameter] = field(default_factory=list)
    retention: list[Parameter] = field(default_factory=list)
    discard_mortality: list[Parameter] = field(default_factory=list)
    offsets: list[Parameter] = field(default_factory=list)


@dataclass
class Surface:
    """Deviations of a fleet's selectivity by year and bin, which SS3 calls 2D-AR."""

    line: Row
    label: str
    sds: list[Parameter]
    correlations: list[Parameter]
    deviations: np.ndarray


def _curve_labels(stream: Stream, pattern: Pattern, data: Data, number: int) -> list[str]:
    name, basis, shape, special = data.fleets[number].name, pattern.basis, pattern.shape, pattern.special
    size, fleet = "Size" if basis == "length" else "Age", f"{name}({number})"
    if shape == LOGISTIC[basis]:
        return [f"{size}_inflection_{fleet}", f"{size}_95%width_{fleet}"]
    if shape == DOUBLE_NORMAL[basis]:
        return [f"{size}_DblN_{part}_{fleet}" for part in _DOUBLE_NORMAL]
    if (basis, shape) == ("age", 11):
        return [f"minage@sel=1_{fleet}", f"maxage@sel=1_{fleet}"]
    if shape == SPLINE:
        knots = [f"{part}_{knot + 1}" for part in ("Knot", "Val") for knot in range(min(special, 300))]
        own = fleet if basis == "length" else f"{name}_{number}"
        return [f"{size}Spline_{part}_{own}" for part in ("Code", "GradLo", "GradHi", *knots)]
    count = _COUNTS[basis].get(shape)
    if basis == "age" and shape in (14, 17):
        count = min(abs(special) or data.max_age, data.max_age) + 1
    if count is None:
        stream.fail(f"the selectivity pattern {shape} by {basis} is not supported. Use another.", shape.place)
    return [f"{size}Sel_P{each + 1}_{fleet}" for each in range(count)]


def _offset_labels(pattern: Pattern, name: str, number: int) -> list[str]:
    by_length, sex = pattern.basis == "length", "Male" if pattern.sexes in (1, 3) else "Fem"
    if pattern.sexes in (1, 2):
        parts: tuple[str, ...] = ("Dogleg", "atZero", "atDogleg", "atMaxage")
    elif pattern.shape == LOGISTIC[pattern.basis]:
        parts = ("_Infl", "_Slope", "_Scale")
    else:
        parts = ("_Peak", "_Ascend", "_Descend", "_Final", "_Scale")
    form = f"SzSel_{sex}{{}}_{name}({number})" if by_length else f"AgeSel_{number}{sex}{{}}_{name}"
    return [form.format(part) for part in parts] if pattern.sexes else []


class Selectivity:
    """`patterns` are by basis and fleet. `lines` has every long line, in order."""

    def __init__(self, stream: Stream, data: Data, biology: Biology) -> None:
        self.patterns = {
            (basis, fleet): self._pattern(stream, basis)
            for basis in ("length", "age")
            for fleet in data.fleets
        }
        self.lines: list[Parameter] = []
        for (_, fleet), pattern in self.patterns.items():
            self._read_parameters(stream, pattern, data, fleet)
        self.dirichlet = long_lines(stream, _dirichlet_labels(data))
        self.lines += self.dirichlet
        read_variation(stream, self.lines, biology.designs, biology.is_written[4], data.years)
        self.surfaces: list[Surface] = []
        has_surfaces = stream.flag("the flag for 2D-AR selectivity")
        names = "fleet first_year last_year first_bin last_bin last_sd correlated basis phase before after"
        while has_surfaces and (line := stream.row("a fleet's 2D-AR selectivity", names))["fleet"] > 0:
            self.surfaces.append(_surface(stream, line, data))

    @staticmethod
    def _pattern(stream: Stream, basis: str) -> Pattern:
        code = stream.option(f"the selectivity pattern by {basis}", range(30_000))
        youngest, shape = divmod(code, 100)
        return Pattern(
            basis,
            Option(shape, code.what, code.place),
            youngest,
            stream.option(f"the option for discards by {basis}", range(-200, 5)),
            stream.option(f"the option for the sexes' selectivity by {basis}", range(5)),
            stream.option("a selectivity's special value"),
        )

    def _read_parameters(self, stream: Stream, pattern: Pattern, data: Data, number: int) -> None:
        name, axis = data.fleets[number].name, pattern.basis[0].upper()
        retained = _RETENTION[: {1: 4, 2: 4, 4: 7}.get(pattern.discarding, 0)]
        dying = _DISCARD_MORTALITY * (pattern.discarding in (2, 4))
        pattern.curve = long_lines(stream, _curve_labels(stream, pattern, data, number))
        pattern.retention = long_lines(
            stream, (f"Retain_{axis}_{part}_{name}({number})" for part in retained)
        )
        pattern.discard_mortality = long_lines(
            stream, (f"DiscMort_{axis}_{part}_{name}({number})" for part in dying)
        )
        pattern.offsets = long_lines(stream, _offset_labels(pattern, name, number))
        self.lines += [*pattern.curve, *pattern.retention, *pattern.discard_mortality, *pattern.offsets]


def _dirichlet_labels(data: Data) -> list[str]:
    labels: dict[int, str] = {}
    kinds = {
        "Len": data.lengths.controls.values(),
        "Age": data.ages.controls.values(),
        "Sz": [settings for settings, _ in data.sizes],
    }
    for kind, rows in kinds.items():
        for row in (row for row in rows if row["error"] > 0):
            number, name = int(row["parameter"]), "theta" if row["error"] == 1 else "Beta"
            labels.setdefault(number, f"ln(DM_{name})_{kind}_P{number}")
    return [
        labels.get(number, f"ln(DM)_P{number}") for number in range(1, min(max(labels, default=0), 999) + 1)
    ]


def _surface(stream: Stream, line: Row, data: Data) -> Surface:
    number, first = int(line["fleet"]), int(line["first_bin"])
    shape = (int(line["last_year"] - line["first_year"]) + 1, int(line["last_bin"]) - first + 1)
    if number not in data.fleets or not all(0 < each < 1000 for each in shape):
        stream.fail(
            "this is not a fleet, two years and two bins. Look for a missing or extra value.", line.place
        )
    name, basis = data.fleets[number].name, "LEN" if line["basis"] == 1 else "AGE"
    own_sds = range(first, int(np.clip(line["last_sd"], first, line["last_bin"])) + 1)
    sds = [short_line(stream, f"sigmasel_{name}({number})_{basis}({each - first + 1})") for each in own_sds]
    labels = (f"rho_yr_{name}({number})_{basis}", f"rho_{name}({number}){basis}") * bool(line["correlated"])
    return Surface(
        line, f"{name}_ARDEV", sds, [short_line(stream, label) for label in labels], np.zeros(shape)
    )

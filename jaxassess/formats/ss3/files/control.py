"""The control file."""

import numpy as np

from .biology import Biology
from .data import BYCATCH_FLEET, Data
from .parameters import Parameter, long_lines, read_variation, short_line
from .selectivity import Selectivity
from .tokens import Option, Row, Stream

_CURVES = {
    2: ("Ricker_beta",),
    3: ("BH_steep",),
    4: ("SCAA_null",),
    5: ("hockey_infl", "hockey_min_R"),
    6: ("BH_flat_steep",),
    7: ("surv_zfrac", "surv_Beta"),
    8: ("steepness", "Shepherd_c"),
    9: ("RkrPower_steep", "RkrPower_gamma"),
}
_ADVANCED = (
    "early_start early_phase forecast_phase late_weight ramp_1 ramp_2 ramp_3 ramp_4 greatest_bias cycles lower upper "
    "given"
)
_LINK_LABELS = {3: ("Q_power",), 4: ("Q_offset",), 5: ("Q_offset",), 6: ("Q_offset", "Q_power")}
EQUILIBRIUM_YEAR = -999
Cell = tuple[int, int, int]  # Fleet, year and season.


class Control:
    """Read in the file's order.

    Attributes:
        deviations: Of recruitment, by year of spawning; those that are absent are zero. A par file replaces them.
        fishing_rates: F by fleet, year and season, from a par file.
        initial_rates: By fleet and season.
        catchabilities: By fleet: its line of settings, and its parameters by the start of their labels.
    """

    def __init__(self, stream: Stream, data: Data) -> None:
        self.biology = Biology(stream, data)
        self._read_recruitment(stream, data)
        self._read_deviations(stream, data)
        self._read_fishing(stream, data)
        self._read_catchabilities(stream, data)
        self.selectivity = Selectivity(stream, data, self.biology)
        self._read_weighting(stream, data)
        if stream.option("the flag for extra reports", (0, 1, 2)) == 0:
            stream.finish()

    def _read_recruitment(self, stream: Stream, data: Data) -> None:
        self.curve = stream.option("the stock-recruit option", _CURVES)
        self.start_follows_curve = stream.flag("the use of steepness in the initial equilibrium")
        stream.number("an unused value")
        labels = ("LN(R0)", *_CURVES[self.curve], "sigmaR", "regime", "autocorr")
        self.recruitment = long_lines(stream, (f"SR_{label}" for label in labels))
        *_, self.sigma_r, self.regime, _ = self.recruitment
        read_variation(stream, self.recruitment, self.biology.designs, self.biology.is_written[1], data.years)

    def _read_deviations(self, stream: Stream, data: Data) -> None:
        self.deviation_option = stream.option("the option for recruitment deviations", range(5))
        self.main = stream.row("the years and phase of the main deviations", "first last phase")
        has_advanced = stream.flag("the flag for advanced options")
        self.advanced = stream.row("the advanced options", _ADVANCED) if has_advanced else None
        self.cycles: list[Parameter] = []
        self.deviations: dict[int, float] = {}
        if self.advanced:
            self.cycles = long_lines(
                stream, (f"RecrDev_Cycle_{at + 1}" for at in range(int(self.advanced["cycles"])))
            )
            given = stream.rows(int(self.advanced["given"]), "a recruitment deviation", "year value")
            self.deviations = {int(row["year"]): row["value"] for row in given}
        earliest = data.years[0] - data.max_age
        self.main_years = range(
            max(int(self.main["first"]), earliest), min(int(self.main["last"]), data.years[-1]) + 1
        )
        start = int(self.advanced["early_start"]) if self.advanced else 0
        first = max(start if start > 0 else self.main_years.start + start, earliest)
        self.early_years = range(first, self.main_years.start)

    def _read_fishing(self, stream: Stream, data: Data) -> None:
        self.ballpark = stream.row("the ballpark F and its year", "value year")
        self.f_method = stream.option("the method for F", range(1, 5))
        self.max_f = stream.number("the greatest F")
        self.f_starts: list[Row] = []
        self.f_details: list[Row] = []
        self.fishing_rates: dict[Cell, float] = {}
        details = "fleet year season value se phase"
        if self.f_method == 2:
            line = stream.row("the start and phase of F", "start phase")
            self.f_starts = [
                Row(line.place, {**line.named, "fleet": fleet}, np.zeros(0)) for fleet in data.fleets
            ]
            self.f_details = stream.rows(stream.count("details of F"), "a detail of F", details)
        elif self.f_method == 4:
            *self.f_starts, last = stream.listed_to(
                "a fleet's start and phase of F", "fleet start phase", end=-9998
            )
        self.iterations = stream.count("iterations for F", 0, 100) if self.f_method > 2 else 0
        if self.f_method == 4 and last["fleet"] == -9998:
            self.f_details = stream.listed("a detail of F", details)
        fished = {
            (int(row["season"]), int(row["fleet"]))
            for row in data.catches
            if row["year"] == EQUILIBRIUM_YEAR
            and row["value"] > 0
            and data.fleets[int(row["fleet"])].kind <= BYCATCH_FLEET
        }
        self.initial_rates = {
            (fleet, season): short_line(stream, f"InitF_seas_{season}_flt_{fleet}{data.fleets[fleet].name}")
            for season, fleet in sorted(fished)
        }

    def _read_catchabilities(self, stream: Stream, data: Data) -> None:
        lines = stream.listed("a fleet's settings for q", "fleet link information extra_sd bias floats")
        self.catchabilities: dict[int, tuple[Row, dict[str, Parameter]]] = {}
        self.catchability_lines: list[Parameter] = []
        for line in sorted(lines, key=lambda line: line["fleet"]):
            if (fleet := int(line["fleet"])) not in data.fleets or fleet in self.catchabilities:
                stream.fail(f"fleet {fleet} does not exist, or is listed twice for q.", line.place)
            is_natural = data.index_units[fleet]["error"] == -1
            kinds = ["Q_base" if is_natural else "LnQ_base", *_LINK_LABELS.get(int(line["link"]), ())]
            kinds += ["Q_extraSD"] * bool(line["extra_sd"])
            own = long_lines(stream, (f"{kind}_{data.fleets[fleet].name}({fleet})" for kind in kinds))
            self.catchabilities[fleet] = (line, dict(zip(["base", *kinds[1:]], own, strict=True)))
            self.catchability_lines += own
        read_variation(
            stream, self.catchability_lines, self.biology.designs, self.biology.is_written[2], data.years
        )

    def lambda_of(self, component: int, fleet: int | None = None, method: int | None = None) -> float:
        """The weight that holds in the last phase. `fleet` is None for a component that has no fleets."""
        rows = [
            row
            for row in self.lambdas
            if row["component"] == component
            and fleet in (None, row["fleet"])
            and method in (None, row["method"])
            and row["phase"] <= self.last_lambda_phase
        ]
        return rows[-1]["value"] if rows else 1.0

    def _read_weighting(self, stream: Stream, data: Data) -> None:
        self.tag_parameters: dict[str, list[Parameter]] = {}
        if stream.flag("the flag for tag parameters") and data.tags:
            fishing = sum(fleet.kind <= BYCATCH_FLEET for fleet in data.fleets.values())
            counts = dict.fromkeys(("loss_init", "loss_chronic", "overdispersion"), len(data.releases))
            for kind, count in (
                counts | dict.fromkeys(("report_fleet:", "rpt_decay_fleet:"), fishing)
            ).items():
                self.tag_parameters[kind] = long_lines(stream, (f"TG_{kind}_{at + 1}" for at in range(count)))
        self.adjustments = stream.listed("a variance adjustment", "kind fleet value")
        self.last_lambda_phase: Option = stream.option("the last phase of the lambdas")
        self.counts_log_sd = stream.flag("the sd offset")
        self.lambdas = stream.listed("a lambda", "component fleet phase value method")

"""forecast.ss."""

from .tokens import Row, Stream

_NEW_YEARS = -12345  # It opens the layout of version 3.30.22.
_FACTORS = {"selectivity": 10, "relative_f": 11, "recruitment": 12}


class Forecast:
    """Years are pairs of the first and the last, where 0 or less counts back from the model's last.

    Those of the forecast are absent where it has no means.
    """

    def __init__(self, stream: Stream, years: range) -> None:
        self.name, self._years = stream.name, years
        self.benchmarks = stream.option("the option for benchmarks", range(4))
        self.msy = stream.option("the option for MSY", range(6))
        if self.msy == 5:
            stream.number("the units of economic yield")
            stream.listed("a fleet's costs and prices", "fleet cost price optimised")
        self.spr_target, self.biomass_target = stream.numbers(2, "the targets of SPR and biomass").tolist()
        stream.numbers(int(self.benchmarks == 3), "the biomass limit")
        kinds = ("biology", "selectivity", "relative_f", "sharing", "recruitment")
        self.benchmark_years = {
            kind: self._span(*stream.numbers(2, "the benchmarks' years")) for kind in kinds
        }
        self.relative_f_basis = stream.option("the basis of the benchmarks' relative F")
        self.kind = stream.option("the type of forecast", range(-1, 6))
        self.length, self.recruitment = int(self.kind == 0), 0
        self.catches: list[Row] = []
        self.relative_f: list[Row] = []
        if self.kind > 0:
            self.length = stream.count("forecast years", 0, 2000)
            self.f_multiplier = stream.number("the forecast's F multiplier")
            self._read_years(stream)
            self._read_rule(stream)
            self._read_catches(stream)
            stream.finish()

    def _span(self, *ends: float) -> tuple[int, int]:
        first, last = (self._years[0] if end == -999 else int(end) for end in ends)
        return first, last

    def _read_years(self, stream: Stream) -> None:
        what = "the forecast's years"
        self.other_means: list[Row] = []
        if (first := stream.number(what)) == _NEW_YEARS:
            rows = [row for row in stream.listed(what, "factor method first last") if row["method"]]
            spans = {int(row["factor"]): self._span(row["first"], row["last"]) for row in rows}
            self.years = {kind: spans[factor] for kind, factor in _FACTORS.items() if factor in spans}
            self.other_means = [row for row in rows if row["factor"] not in _FACTORS.values()]
            return
        ends = [first, *stream.numbers(5, what)]
        self.years = {kind: self._span(*ends[2 * at : 2 * at + 2]) for at, kind in enumerate(_FACTORS)}
        if stream.option("the flag for the forecast's selectivity") == 1:
            del self.years["selectivity"]

    def _read_rule(self, stream: Stream) -> None:
        self.rule = stream.option("the control rule", range(5))
        self.upper, lower = stream.numbers(2, "the control rule's depletions").tolist()
        self.lower, self.cut_off = (
            abs(lower),
            stream.number("the control rule's cut-off") if lower < 0 else 0.0,
        )
        self.buffer = stream.number("the buffer")
        self.buffers = stream.listed_to("a year's buffer", "year value", end=-1) if self.buffer < 0 else []
        self.loops = stream.option("the number of forecast loops")
        self.first_loop_with_deviations = stream.number("the first loop with deviations")
        self.recruitment_place = stream.place
        self.recruitment = stream.option("the option for the forecast's recruitment")
        self.recruitment_multiplier = stream.number("the multiplier of the forecast's recruitment")
        self.anchor = stream.option("the control rule's anchor")

    def _read_catches(self, stream: Stream) -> None:
        self.first_capped_year = stream.option("the first year of caps")
        self.implementation = stream.row("the sd of implementation error", "sd")
        stream.numbers(3, "the settings for the rebuilder")
        source, self.catch_basis = (
            stream.option("the source of relative F"),
            stream.option("the basis of caps"),
        )
        self.relative_f = stream.listed("a relative F", "season fleet value") if source == 2 else []
        self.caps = stream.listed("a fleet's cap", "fleet value") + stream.listed(
            "an area's cap", "area value"
        )
        self.groups = stream.listed("an allocation group", "fleet group")
        groups = int(max((row["group"] for row in self.groups), default=0))
        self.allocations = (
            stream.listed("a year's allocation", "year", min(groups, 200)) if groups > 0 else []
        )
        self.input_basis = stream.option("the basis of the input catches")
        self.catches = stream.listed(
            "an input catch", "year season fleet value" + " basis" * (self.input_basis == -1)
        )

"""The control file's first part: structure, natural mortality, growth and spawning."""

from collections.abc import Iterator

from .data import Data
from .parameters import Blocks, Parameter, long_lines, read_variation, short_line
from .tokens import Row, Stream

_SEXES = ("Fem", "Mal")
_FECUNDITY = {
    1: ("Eggs/kg_inter", "Eggs/kg_slope_wt"),
    2: ("Eggs_scalar", "Eggs_exp_len"),
    3: ("Eggs_scalar", "Eggs_exp_wt"),
    4: ("Eggs_intercept", "Eggs_slope_len"),
    5: ("Eggs_intercept", "Eggs_slope_Wt"),
}
_VON_BERTALANFFY = ("L_at_Amin", "L_at_Amax", "VonBert_K")
_GROWTH = {
    1: _VON_BERTALANFFY,
    2: (*_VON_BERTALANFFY, "Richards"),
    8: ("L_at_Amin", "Linf", "VonBert_K", "Cessation"),
}


class Biology:
    """`parameters` are by what they describe, such as ("growth", sex), of the first growth pattern."""

    def __init__(self, stream: Stream, data: Data) -> None:
        self._read_structure(stream, data)
        self._read_blocks(stream, data)
        self._read_mortality(stream, data)
        self._read_growth(stream, data)
        self.parameters: dict[tuple[str, int], list[Parameter]] = {}
        self.lines: list[Parameter] = []
        for key, labels in self._labels(data):
            own = long_lines(stream, labels)
            self.parameters.setdefault(key, own)
            self.lines += own
        read_variation(stream, self.lines, self.designs, self.is_written[0], data.years)
        self.seasonal = [stream.option("a seasonal effect on biology") for _ in range(10)]
        self.seasonal_lines = [
            short_line(stream, f"season_{season + 1}_effect_{kind + 1}")
            for kind, is_on in enumerate(self.seasonal)
            for season in range(data.seasons * bool(is_on))
        ]

    def _read_structure(self, stream: Stream, data: Data) -> None:
        self.reads_weights = stream.flag("the use of wtatage.ss")
        self.patterns, self.platoons = stream.count("growth patterns", 1, 20), stream.count("platoons", 1, 5)
        if self.platoons > 1:
            stream.numbers(1 + self.platoons, "the platoons' spread and shares")
        self.sharing = stream.option("the method for sharing recruits", (2, 3, 4))
        stream.number("an unused value")
        count = stream.count("settlements", 1, 200)
        stream.number("an unused value")
        self.settlements = stream.rows(count, "a settlement", "pattern month area age")
        self.moves: list[Row] = []
        if data.areas > 1 and (count := stream.count("moves")):
            self.first_moving_age = stream.number("the first age that moves")
            self.moves = stream.rows(count, "a move", "season pattern source target young old")

    def _read_blocks(self, stream: Stream, data: Data) -> None:
        counts = [stream.count("blocks in a design") for _ in range(stream.count("block designs"))]
        self.designs: list[Blocks] = [
            [
                (stream.option("a block's first year"), stream.option("a block's last year"))
                for _ in range(count)
            ]
            for count in counts
        ]
        stream.option("the check of varying parameters' bounds")  # SS3 only warns by it.
        self.is_written = [
            bool(stream.option("a flag for generating parameters", (0, 1, 2))) for _ in range(5)
        ]

    def _read_mortality(self, stream: Stream, data: Data) -> None:
        self.mortality = option = stream.option("the option for natural mortality", (0, 1, 2, 3, 4, 6))
        count = stream.count("break ages", 1) if option == 1 else {2: 1, 6: 2}.get(option, 0)
        self.mortality_ages = stream.numbers(count, "an age of natural mortality")
        rows = data.sexes * self.patterns if option in (3, 4) else 0
        self.mortality_at_age = stream.rows(rows, "natural mortality at age", "", data.max_age + 1)

    def _read_growth(self, stream: Stream, data: Data) -> None:
        self.growth = stream.option("the option for growth", (1, 2, 3, 4, 5, 8))
        self.curve = stream.row("the settings of growth", "young_age old_age plus_group unused")
        self.ages_of_k = stream.numbers(
            stream.count("ages of K") if 3 <= self.growth <= 5 else 0, "an age of K"
        )
        self.added_sd = stream.number("the sd added to length at age")
        self.spread = stream.option("the pattern of spread in length", range(5))
        self.maturity = stream.option("the option for maturity", range(1, 7))
        count = {3: data.max_age + 1, 4: data.max_age + 1, 6: len(data.population_edges)}.get(
            self.maturity, 0
        )
        self.given_maturity = stream.rows(self.patterns if count else 0, "maturity", "", count)
        self.first_mature_age = int(stream.number("the first mature age"))
        self.fecundity = stream.option("the option for fecundity", _FECUNDITY)
        self.sex_change = stream.option("the option for hermaphroditism", (-1, 0, 1))
        stream.numbers(2 if self.sex_change else 0, "the settings of hermaphroditism")
        self.offsets = stream.option("the method for offsets", (1, 2, 3))

    def _mortality_labels(self) -> list[str]:
        if self.mortality == 1:
            return [f"NatM_break_{number + 1}_" for number in range(len(self.mortality_ages))]
        return {0: ["NatM_uniform_"], 2: ["NatM_Lorenzen_"], 6: ["NatM_Lorenzen_average"]}.get(
            self.mortality, []
        )

    def _labels_of_a_sex(self, sex: int) -> Iterator[tuple[str, list[str]]]:
        spread = "CV" if self.spread < 2 else "SD" if self.spread < 4 else "lnSD"
        growth = _GROWTH.get(self.growth) or (
            *_VON_BERTALANFFY,
            *(f"Age_K_mult_{age:g}" for age in self.ages_of_k),
        )
        yield "mortality", self._mortality_labels()
        yield "growth", [f"{each}_" for each in growth]
        yield "spread", [f"{spread}_young_", f"{spread}_old_"]
        yield "weight", ["Wtlen_1_", "Wtlen_2_"]
        if sex == 0:
            yield "maturity", ["Mat50%_", "Mat_slope_"]
            yield "fecundity", [f"{each}_" for each in _FECUNDITY[self.fecundity]]

    def _sharing_labels(self, data: Data) -> list[str]:
        if self.sharing == 3:
            return [
                f"RecrDist_GP_{each['pattern']:g}_area_{each['area']:g}_month_{each['month']:g}"
                for each in self.settlements
            ]
        times = dict.fromkeys((each["month"], each["age"]) for each in self.settlements)
        return [
            *(f"RecrDist_GP_{number + 1}" for number in range(self.patterns)),
            *(f"RecrDist_Area_{number + 1}" for number in range(data.areas)),
            *(f"RecrDist_month_{month:g}" for month, _ in times),
        ] * (self.sharing == 2)

    def _labels(self, data: Data) -> Iterator[tuple[tuple[str, int], list[str]]]:
        patterns = range(1, self.patterns + 1)
        for sex in range(data.sexes):
            for pattern in patterns:
                for kind, labels in self._labels_of_a_sex(sex):
                    yield (kind, sex), [f"{label}{_SEXES[sex]}_GP_{pattern}" for label in labels]
        others = {
            "sex_change": ["Herm_Infl_age", "Herm_stdev", "Herm_asymptote"] * bool(self.sex_change),
            "sharing": self._sharing_labels(data),
            "cohort_growth": ["CohortGrowDev"],
            "movement": [
                f"MoveParm_{end}_seas_{move['season']:g}_GP_{move['pattern']:g}"
                f"from_{move['source']:g}to_{move['target']:g}"
                for move in self.moves
                for end in "AB"
            ],
            "ageing": [f"AgeKeyParm{number + 1}" for number in range(7)]
            * any(each.values[data.max_age + 1] < 0 for each in data.ageing_errors),
            "catch_multiplier": [
                f"Catch_Mult:_{number}_{fleet.name}"
                for number, fleet in data.fleets.items()
                if fleet.has_multiplier
            ],
            "female_share": [f"FracFemale_GP_{pattern}" for pattern in patterns],
            "predation": [f"M2_pred{number}" for number, fleet in data.fleets.items() if fleet.kind == 4],
        }
        yield from (((kind, 0), labels) for kind, labels in others.items())

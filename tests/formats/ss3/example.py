"""The invented example with edits, and a plain calculation of it that shares no code with jaxassess."""

import re
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr

from tests.stocks import ROOT

EXAMPLE = ROOT / "notebooks/ss3_example"
YEARS, AGES = np.arange(2001, 2021), np.arange(16)
EDGES = np.arange(10, 88, 2.5)
LENGTHS = EDGES[:-1] + 1.25
KILOGRAMS = 1e-5 * LENGTHS**3
DEVIATIONS = np.round(0.4 * np.sin(1.7 * np.arange(20)), 3)
DEVIATIONS[17] -= DEVIATIONS[:18].sum()


def written(folder, edits=()):
    """The example in a folder. Each edit replaces the one line that ends with its key, or else that text."""
    texts = {path.name: path.read_text() for path in EXAMPLE.glob("*.ss")}
    given = " ".join(f"{year} {value:.6f}" for year, value in zip(YEARS, DEVIATIONS, strict=True))
    for old, new in {"none given": f"0 -4 4 20 {given}", **dict(edits)}.items():
        line = re.compile(rf"^.*#.*{re.escape(old)}$", re.MULTILINE)
        pattern = line if any(map(line.search, texts.values())) else re.compile(re.escape(old))
        assert any(map(pattern.search, texts.values())), old
        texts = {name: pattern.sub(lambda _, new=new: new, text) for name, text in texts.items()}
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder


def column(pattern, position):
    rows = re.findall(pattern, (EXAMPLE / "data.ss").read_text(), re.MULTILINE)
    return np.array([float(row.split()[position]) for row in rows])


CATCH, INDEX = column(r"^\d{4} 1 1 .*", 3), column(r"^\d{4} 4 2 \d+ 0.15", 3)
SURVEYED = column(r"^\d{4} 4 2 \d+ 0.15", 0).astype(int) - YEARS[0]


def survey_curve():
    def join(distance):
        return expit(20 * distance / (1 + abs(distance)))

    top, at = 38.5 + (0.99 * 86.25 - 38.5) * expit(3), np.maximum(LENGTHS, 16.25)
    rising, falling = np.exp(-((at - 36) ** 2) / np.exp(4.5)), np.exp(-((at - top) ** 2) / np.exp(8))
    curve = rising * (1 - join(at - 36)) + join(at - 36) * (1 - join(at - top) + falling * join(at - top))
    return curve * np.minimum(LENGTHS / 16.25, 1) ** 2


@dataclass
class Plain:
    """Numbers are thousands, by sex and age. Each field is something that a test's edit changes."""

    mortality: object = 0.22
    asymptotes: tuple = (70.0, 61.0)
    sd_of: object = None  # From real age and mean length.
    eggs: np.ndarray = field(default_factory=lambda: KILOGRAMS)
    inflection: np.ndarray = field(default_factory=lambda: np.where(YEARS < 2012, 42.0, 47.0))
    trawl_at_age: object = 1.0
    retained: object = 1.0
    bias: np.ndarray = field(
        default_factory=lambda: np.interp(YEARS, [1998.5, 2004, 2016, 2020.5], [0, 0.8, 0.8, 0])
    )
    settlement: int = 0
    delay: float = 0.0  # From the year's start to settlement.
    multiplier: float = 1.0  # Of the true catch.
    recruits_of: object = (
        None  # From the year, the curve's recruits with their deviation, and the earlier ones.
    )

    def length(self, sex, time):
        age, asymptote = np.maximum(AGES + time - self.settlement - self.delay, 0), self.asymptotes[sex]
        return age, np.where(age < 1, 10 + 10 * age, asymptote + (20 - asymptote) * np.exp(-0.22 * (age - 1)))

    def key(self, time):
        keys = []
        for sex in range(2):
            age, mean = self.length(sex, time)
            cv = np.where(
                age < 1,
                0.12,
                np.where(age >= 15, 0.08, 0.12 - 0.04 * (mean - 20) / (self.asymptotes[sex] - 20)),
            )
            below = ndtr(
                (EDGES - mean[:, None]) / (self.sd_of(age, mean) if self.sd_of else cv * mean)[:, None]
            )
            below[:, 0], below[:, -1] = 0, 1
            keys.append(np.diff(below))
        return np.array(keys)

    def run(self):
        mortality, first = self.mortality * np.ones((2, 16)), self.settlement
        early, middle, r0 = self.key(0), self.key(0.5), np.exp(7.5)
        output = (early[0] @ (expit(0.3 * (LENGTHS - 46)) * self.eggs)) * (AGES >= 2)
        numbers = np.zeros((2, 16))
        numbers[:, first] = r0 / 2 * np.exp(mortality[:, first] * self.delay)
        for age in AGES[first + 1 :]:
            numbers[:, age] = numbers[:, age - 1] * np.exp(-mortality[:, age - 1])
        numbers[:, -1] /= 1 - np.exp(-mortality[:, -1])
        ssb0, self.ssb, self.surveyed, self.discarded = numbers[0] @ output, [], [], []
        self.output, self.ssb0, self.recruits, self.rates, self.at_survey = output, ssb0, [], [], []
        for year, catch in enumerate(CATCH / self.multiplier):
            self.ssb.append(numbers[0] @ output)
            if year >= first:
                parents, spawned = self.ssb[year - first] + 0.1, year - first
                recruits = 3 * r0 * parents / (0.25 * ssb0 + 2.75 * parents)
                recruits *= np.exp(DEVIATIONS[spawned] - self.bias[spawned] * 0.125)
                self.recruits.append(
                    self.recruits_of(year, recruits, self.recruits) if self.recruits_of else recruits
                )
                numbers[:, first] = self.recruits[-1] / 2 * np.exp(mortality[:, first] * self.delay)
            curve = expit(np.log(19) * (LENGTHS - self.inflection[year]) / 10)
            killed, landed, thrown = (
                self.trawl_at_age * (middle @ (curve * share))
                for share in (1, self.retained * KILOGRAMS, 1 - self.retained)
            )

            def met(f, numbers=numbers, killed=killed):
                return numbers * -np.expm1(-mortality - f * killed) / (mortality + f * killed)

            f = brentq(
                lambda f, landed=landed, catch=catch, met=met: f * np.sum(met(f) * landed) - catch, 0, 5
            )
            self.discarded.append(f * np.sum(met(f) * thrown))
            total = mortality + f * killed
            self.rates.append(f)
            self.at_survey.append(numbers * np.exp(-total / 4))
            self.surveyed.append(
                np.sum(numbers * np.exp(-total / 4) * (AGES > 0) * (early @ (survey_curve() * KILOGRAMS)))
            )
            survivors = numbers * np.exp(-total)
            numbers = np.pad(survivors[:, :-1], ((0, 0), (1, 0)))
            numbers[:, -1] += survivors[:, -1]
        self.numbers = numbers
        self.ssb, self.surveyed = np.array(self.ssb), np.array(self.surveyed)[SURVEYED]
        return self


def floated_score(expected, shift=0.0):
    """Of the example's index, whose q floats."""
    residuals = np.log(INDEX / expected)
    return np.sum((residuals - residuals.mean() - shift) ** 2 / (2 * 0.15**2) + np.log(0.15))


CONSTANT = "0 0 0 0 0 0 0"
NO_OTHER_DATA = "no sizes at age, environment, size frequencies or tags"


def fixed(*values, varying=CONSTANT):
    return "\n".join(f"-99 999 {value} 0 0 0 -1 {varying}" for value in values)


def forecast(
    kind=1,
    rule="0 0.4 0.1 1",
    recruits="0 1",
    first_cap=2100,
    relative_f="1 2",
    limits="",
    given="",
    means="2010 2015",
):
    """An edit for a forecast of three years, with `means` for its selectivity, relative F and recruitment."""
    settings = (
        f"{kind} 3 1 {means} {means} {means} 0 {rule} 3 3 {recruits} 2 {first_cap} 0 0 0 0 {relative_f}"
    )
    rest = (EXAMPLE / "forecast.ss").read_text().split("\n", 4)[4]
    return {rest: f"{settings} {limits or '-9999 0 ' * 3} -1 {given} -9999 0 0 0 0 999"}

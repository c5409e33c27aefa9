"""Natural mortality, growth, weight, spawning output and movement."""

from typing import Literal

import numpy as np
import pandas as pd

from ...biology import Curve, LengthWeight, Movement, Values
from ...errors import InputError
from ...parameters import NumericField, Varying, varyings_in
from ...tables import SEXES
from ..expressions import CurveValues, Listed, PowerProduct, product
from .components import (
    Ss3Cessation,
    Ss3Growth,
    Ss3Logistic,
    Ss3Lorenzen,
    Ss3Mortality,
    Ss3Move,
    Ss3Spawning,
    Ss3Spread,
)
from .components.growth import SettledGrowth
from .estimates import exp, is_fixed_at
from .files import Parameter
from .files.weights import SPAWNING, START
from .translation import THOUSAND, Fields, Translation

Form = Literal["per_kilogram", "length_power", "weight_power", "length_line", "weight_line"]
_FORMS: dict[int, Form] = {
    1: "per_kilogram",
    2: "length_power",
    3: "weight_power",
    4: "length_line",
    5: "weight_line",
}
_PLUS_GROUPS = {-999: "linear", -998: "none"}


def weights_by_year(
    translation: Translation, fleet: int, season: int, column: str = "weight_t", share: float = 1.0
) -> NumericField:
    """From wtatage.ss, for a fish and not for a thousand. Spawning output is the females' alone."""
    years, ages, parts = range(translation.years[0], translation.forecast_years.stop), translation.ages, []
    for sex in range(1 if fleet == SPAWNING else translation.data.sexes):
        given = translation.files.weights.get((fleet, season + 1, sex), {})
        if missing := [year for year in translation.years if year not in given]:
            translation.refusals.add(
                "wtatage.ss",
                f"it has no row for fleet {fleet}, season {season + 1} and sex {sex + 1} in {missing[0]}.",
            )
            return 1.0
        table = pd.MultiIndex.from_product([years, ages], names=["year", "age"]).to_frame(index=False)
        latest = (given[max(each for each in given if each <= year)] for year in years)
        values = share * np.ravel([each[ages[0] :] for each in latest]) / THOUSAND
        parts.append(table.assign(sex=SEXES[sex], **{column: values}))
    table = pd.concat(parts) if len(parts) > 1 else parts[0].drop(columns="sex")
    return Varying(table=table, future="process" if translation.forecast_years else "last")


class LifeHistory:
    def __init__(self, translation: Translation) -> None:
        self.translation, self.biology = translation, translation.biology
        self.refusals, self.estimates = translation.refusals, translation.estimates

    def _values(self, kind: str, sex: int) -> list[NumericField]:
        """With a male's offsets from the female's, and under the third method each one's from the one before."""
        parameters, method = self.biology.parameters[kind, sex], self.biology.offsets
        values = [self.estimates.value(each) for each in parameters]
        is_chained = method == 3 and kind in ("mortality", "spread")
        if sex:
            females = self._values(kind, 0)
            if method == 1:
                return [
                    theirs if is_fixed_at(own, 0) else own
                    for theirs, own in zip(females, values, strict=True)
                ]
            offset = len(values) if not is_chained else 1
            values[:offset] = [
                product(theirs, exp(own)) for theirs, own in zip(females[:offset], values, strict=False)
            ]
        for at in range(1, len(values) * is_chained):
            values[at] = product(values[at - 1], exp(values[at]))
        return values

    def _refuse_varying(self, parameters: list[Parameter], what: str) -> None:
        for each in (each for each in parameters if each.extras):
            self.refusals.add(
                each.line.place, f"{what} that varies by year is not supported. Keep {each.label} constant."
            )

    def _growth(self, sex: int, settlement: float) -> SettledGrowth:
        biology, translation, line = self.biology, self.translation, self.biology.curve
        self.refusals.unless(biology.growth, (1, 2, 8))
        self.refusals.unless(biology.spread, (0, 1, 2), (3,))
        kinds = (("growth", sex), ("spread", sex), ("cohort_growth", 0))
        self._refuse_varying([each for kind in kinds for each in biology.parameters[kind]], "growth")
        if line["plus_group"] <= -997 and line["plus_group"] not in _PLUS_GROUPS:
            self.refusals.add(line.place, f"the plus group's code {line['plus_group']:g} is not supported.")
        young_spread, old_spread = self._values("spread", sex)
        spread = Ss3Spread(
            young_spread,
            old_spread,
            measure="cv" if biology.spread < 2 else "sd",
            by="age" if biology.spread % 2 else "length",
            added_sd=biology.added_sd,
        )
        settings: Fields = {
            "spread": spread,
            "young_age": line["young_age"],
            "old_age": line["old_age"],
            "max_age": int(translation.data.max_age),
            "settlement": settlement,
            "plus_group": _PLUS_GROUPS.get(int(line["plus_group"]), "decay"),
            "decay": max(line["plus_group"], 0.0) if line["plus_group"] <= -997 else line["plus_group"],
        }
        young, old, k, *shape = self._values("growth", sex)
        if biology.growth == 8:
            return Ss3Cessation(young, old, k, shape[0], **settings)
        exponent = shape[0] if biology.growth == 2 else None
        return Ss3Growth(
            young, old, k, exponent=exponent, first_length=float(translation.edges[0]), **settings
        )

    def _mortality(self, sex: int, settlement: float) -> NumericField:
        biology, translation = self.biology, self.translation
        option, ages = biology.mortality, biology.mortality_ages
        if option in (3, 4):
            rates = biology.mortality_at_age[sex * biology.patterns].values
            if option == 4 and (translation.data.seasons > 1 or settlement):
                self.refusals.add(
                    option.place, "natural mortality interpolated by season is not supported. Use 3, or 1."
                )
            return rates[translation.ages[0] :]
        values = self._values("mortality", sex)
        if option == 0:
            return values[0]
        if option == 1:
            is_plain = all(isinstance(each, float) for each in values)
            return Ss3Mortality(
                tuple(ages + settlement), np.array(values) if is_plain else Listed(tuple(values))
            )
        if option == 2:
            self.refusals.unconfirmed("Lorenzen's natural mortality at a reference age")
        return Ss3Lorenzen(values[0], self._growth(sex, settlement), (int(ages[0]), int(ages[-1])))

    def middle_aged_mortality(self) -> NumericField:
        """The females' M in the first year, at half the oldest age."""
        biology, translation = self.biology, self.translation
        if biology.mortality == 0:
            return self.estimates.by_block(biology.parameters["mortality", 0][0])[translation.years[0]]
        mortality, age = self._mortality(0, translation.calendar.first.age), translation.data.max_age // 2
        if varyings_in(mortality):
            raise InputError(
                "a regime in the initial equilibrium is not supported with an M by age that varies by year."
            )
        return (
            CurveValues(mortality, (age,))
            if isinstance(mortality, Curve)
            else float(mortality[age - translation.ages[0]])
        )

    def _length_weight(self, sex: int) -> LengthWeight:
        a, b = (self.estimates.value(each) for each in self.biology.parameters["weight", sex])
        return LengthWeight(product(a, 1 / THOUSAND), b)

    def _maturity(self) -> Curve:
        biology, translation = self.biology, self.translation
        if biology.maturity in (3, 6):
            at = translation.edges[:-1] + np.diff(translation.edges) / 2
            points = range(translation.data.max_age + 1) if biology.maturity == 3 else at.tolist()
            return Values(
                tuple(points),
                biology.given_maturity[0].values,
                by="age" if biology.maturity == 3 else "length",
            )
        at_50, slope = (self.estimates.value(each) for each in biology.parameters["maturity", 0])
        width = -1 / slope if isinstance(slope, float) else product(-1.0, PowerProduct(slope, powers=(-1, 1)))
        return Ss3Logistic(at_50, width, by="length" if biology.maturity == 1 else "age")

    def _spawning_output(self) -> Fields:
        biology, translation = self.biology, self.translation
        share: NumericField = 1.0
        if translation.data.sex_code < 0:
            self.refusals.unconfirmed("one sex, of which the female share spawns")
            female_share = biology.parameters["female_share", 0][0]
            share = self.estimates.fixed(female_share)
            if self.estimates.is_estimated(female_share):
                self.refusals.add(female_share.line.place, "with one sex, the female share must be fixed.")
        if biology.reads_weights or biology.maturity == 5:
            season = translation.calendar.spawning.season
            return {
                "maturity": 1.0,
                "fecundity": weights_by_year(translation, SPAWNING, season, "value", share),
            }
        if biology.maturity == 4:
            return {
                "maturity": 1.0,
                "fecundity": share * biology.given_maturity[0].values[translation.ages[0] :] / THOUSAND,
            }
        self.refusals.unless(biology.fecundity, (1, 2, 4), (3, 5))
        a, b = (self.estimates.value(each) for each in biology.parameters["fecundity", 0])
        first_age = biology.first_mature_age
        output = Ss3Spawning(
            self._maturity(),
            _FORMS[biology.fecundity],
            a,
            b,
            first_age,
            translation.calendar.spawning_time,
            scale=share,
        )
        return {"maturity": 1.0, "fecundity": output}

    def _movement(self) -> Movement | None:
        biology, translation = self.biology, self.translation
        if not biology.moves:
            return None
        if translation.data.seasons > 1 or len(translation.calendar.settlements) > 1:
            self.refusals.add(
                biology.moves[0].place,
                "movement is not supported with several seasons, or times of settlement.",
            )
        values = [self.estimates.value(each) for each in biology.parameters["movement", 0]]
        rates: dict[str, Fields] = {}
        for source, origin in enumerate(translation.areas, 1):
            own = {at: move for at, move in enumerate(biology.moves) if move["source"] == source}
            settings: Fields = {
                "young": tuple(values[2 * at] for at in own),
                "old": tuple(values[2 * at + 1] for at in own),
                "young_ages": tuple(move["young"] for move in own.values()),
                "old_ages": tuple(move["old"] for move in own.values()),
                "staying": float(all(move["target"] != source for move in own.values())),
                "first_age": biology.first_moving_age + translation.calendar.first.age,
            }
            for number, move in enumerate(own.values(), 1):
                if move["target"] not in range(1, len(translation.areas) + 1):
                    self.refusals.add(move.place, f"there is no area {move['target']:g}.")
                elif move["target"] != source:
                    target = translation.areas[int(move["target"]) - 1]
                    rates.setdefault(origin, {})[target] = Ss3Move(own=number, **settings)
        return Movement(rates)

    def _refuse_structure(self) -> None:
        biology = self.biology
        for option in (biology.patterns, biology.platoons):
            self.refusals.unless(option, (1,))
        for option in (biology.sex_change, *biology.seasonal):
            self.refusals.unless(option, (0,))
        self.refusals.unless(biology.offsets, (1, 2, 3))
        if self.translation.files.weights and len(self.translation.calendar.settlements) > 1:
            self.refusals.add(
                biology.settlements[-1].place,
                "several times of settlement are not supported with wtatage.ss.",
            )

    def fields(self) -> Fields:
        translation = self.translation
        self._refuse_structure()
        if self.biology.mortality in (0, 3):  # These go by whole ages.
            mortality = translation.by_sex(lambda sex: self._mortality(sex, 0.0))
        else:
            mortality = translation.by_class(self._mortality)
        fields = {"natural_mortality": mortality, "movement": self._movement()}
        if translation.needs_lengths:
            fields["growth"] = translation.by_class(self._growth)
            fields["length_weight"] = translation.by_sex(self._length_weight)
            fields["length_edges"] = tuple(translation.edges.tolist())
        if self.biology.reads_weights:
            fields["weight_at_age"] = weights_by_year(
                translation, START, translation.calendar.first.moment.season
            )
        return fields | self._spawning_output()

"""Each parameter as the engine takes it: a number, an estimate under SS3's label, or a value by year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ...parameters import Estimate, Exp, NumericField, Varying, WeightedSum, YearEffects
from ...parameters.component import estimates_in
from ..expressions import product
from . import priors
from .files import Files, Parameter
from .files.par import groups_of
from .refusing import Refusals

PRIORS = 11  # As a lambda's component.
_DEVIATION_BOUND = 10.0
_TO_THE_LAST_YEAR, _FOR_EVER = -1, -2  # As a block's last year.
_OF_DATA = ("ageing", "catch_multiplier")
_HELD_AFTER = 20  # Added to a deviations' link, it keeps their last value.


def plus(first: NumericField, second: NumericField) -> NumericField:
    """The sum: a number if it can be, and an expression if not."""
    if isinstance(second, float) and (isinstance(first, float) or second == 0):
        return first + second if isinstance(first, float) else first
    return second if isinstance(first, float) and first == 0 else WeightedSum(first, second)


def exp(log: NumericField) -> NumericField:
    return float(np.exp(log)) if isinstance(log, float) else Exp(log)


class Estimates:
    """It records which parameters the model has taken, so that the others can be listed."""

    def __init__(self, files: Files, refusals: Refusals) -> None:
        self.files, self.refusals, self.years = files, refusals, files.data.years
        groups = groups_of(files.control)
        self.parameters = [each for group in groups.values() for each in group]
        self.softly_bounded = set(groups["selparm"]) if files.starter.soft_bounds else set()
        self._running_on = _running_on(files)
        self._own: dict[Parameter, NumericField] = {}
        self._by_year: dict[Parameter, NumericField] = {}
        for parameter in self.parameters:
            if self.counts_prior(parameter) and self.is_estimated(parameter):
                refusals.unless(parameter.line.option("prior_type"), priors.CONFIRMED, priors.UNCONFIRMED)

    def years_of(self, parameter: Parameter, delay: int = 0) -> range:
        """Those in which it has values. In later ones it keeps its last."""
        ahead = max(self.files.forecast.length, delay + 1) if parameter in self._running_on else 0
        return range(self.years[0], self.years.stop + ahead)

    def is_in_phase(self, phase: float) -> bool:
        """A last phase below 1 only stops SS3 from fitting, so it fixes nothing here."""
        last = self.files.starter.last_phase
        return phase >= 0 and (phase <= last or last < 1)

    def is_estimated(self, parameter: Parameter) -> bool:
        return self.is_in_phase(parameter.line["phase"])

    def counts_prior(self, parameter: Parameter) -> bool:
        is_counted = self.is_estimated(parameter) or self.files.starter.counts_fixed_priors
        return bool(
            is_counted and self.files.control.lambda_of(PRIORS) and int(parameter.line["prior_type"]) > 0
        )

    def fixed(self, parameter: Parameter) -> float:
        """The value of one that is a setting here."""
        if parameter.extras:
            self.refusals.add(
                parameter.line.place, f"{parameter.label} cannot vary by year. Remove its links."
            )
        return parameter.value

    def own(self, parameter: Parameter) -> NumericField:
        """Without its variation by year."""
        if parameter not in self._own:
            self._own[parameter] = (
                self._estimate(parameter) if self.is_estimated(parameter) else parameter.value
            )
        return self._own[parameter]

    def constant(self, parameter: Parameter) -> NumericField:
        self.fixed(parameter)
        return self.own(parameter)

    def _estimate(self, parameter: Parameter) -> NumericField:
        line, value = parameter.line, parameter.value
        lower, upper = line["lower"], line["upper"]
        start = float(np.clip(value, lower, upper))
        if lower >= upper or not np.isclose(start, value, rtol=1e-5):
            why = f"the start of {parameter.label}, {value:g}, must lie within bounds; they are {lower:g} to {upper:g}."
            self.refusals.add(line.place, why)
            return value
        try:
            own = (
                line if self.counts_prior(parameter) else replace(line, named={**line.named, "prior_type": 0})
            )
            prior = priors.prior_of(own, parameter in self.softly_bounded)
        except (InputError, ValueError, ZeroDivisionError):
            self.refusals.add(
                line.place, f"the prior of {parameter.label} is impossible. Check its mean and sd."
            )
            return value
        return Estimate(start, lower, upper, prior, name=parameter.label)

    def value(self, parameter: Parameter, delay: int = 0) -> NumericField:
        """Blocks first, then the environment, then deviations. `delay` moves the blocks to later years."""
        if parameter not in self._by_year:
            value = self._in_blocks(parameter, delay)
            if delay and (parameter.slopes or parameter.spread):
                self.refusals.add(
                    parameter.line.place, f"{parameter.label} can vary only by blocks in this model."
                )
            if parameter.slopes:
                value = self._with_environment(parameter, value)
            if parameter.spread:
                value = self._with_deviations(parameter, value)
            self._by_year[parameter] = value
        return self._by_year[parameter]

    def by_block(self, parameter: Parameter) -> dict[int, NumericField]:
        """Its value in each year from the one before the model's first."""
        years = range(self.years[0] - 1, self.years_of(parameter).stop)
        base = previous = self.own(parameter)
        by_year, form = dict.fromkeys(years, base), parameter.line.option("block_form")
        if parameter.line["design"] < 0:
            self.refusals.add(
                parameter.line.place, f"the trend of {parameter.label} is not supported. Use blocks."
            )
            return by_year
        for (first, last), block in parameter.blocks:
            own = self.own(block)
            previous = (product(base, exp(own)), plus(base, own), own, plus(previous, own))[form]
            last = {_TO_THE_LAST_YEAR: self.years[-1], _FOR_EVER: years[-1]}.get(last, last)
            by_year |= {year: previous for year in years if first <= year <= last}
        if parameter.blocks:
            self.refusals.unless(form, (1, 2, 3), (0,))
        return by_year

    def _in_blocks(self, parameter: Parameter, delay: int) -> NumericField:
        by_year = self.by_block(parameter)
        years = self.years_of(parameter, delay)
        return as_varying(
            {year: by_year[max(year - delay, self.years[0] - 1)] for year in years}, self.years[-1]
        )

    def _covariate(self, series: int) -> dict[int, float]:
        if any(row["series"] == series and row["year"] in (-1, -2) for row in self.files.data.environment):
            self.refusals.unconfirmed("an environmental series that SS3 centres")
        return self.files.data.covariate(
            series, range(self.years[0] - 1, self.years.stop + self.files.forecast.length)
        )

    def before_the_first_year(self, parameter: Parameter) -> NumericField:
        """With its block and its environment."""
        value, (link, series) = (
            self.by_block(parameter)[self.years[0] - 1],
            divmod(int(parameter.line["environment"]), 100),
        )
        if not (parameter.slopes and (covariate := self._covariate(series).get(self.years[0] - 1))):
            return value
        effect = product(self.own(parameter.slopes[0]), covariate)
        return product(value, exp(effect)) if link == 1 else plus(value, effect)

    def _with_environment(self, parameter: Parameter, value: NumericField) -> NumericField:
        link, series = divmod(int(parameter.line["environment"]), 100)
        if link not in (1, 2):
            why = (
                f"the environmental link of {parameter.label} is not supported. Use 100 or 200 plus a series."
            )
            self.refusals.add(parameter.line.place, why)
            return value
        if link == 2:
            self.refusals.unconfirmed("an environmental link that adds")
        given = self._covariate(series)
        name, years = f"series_{series}", self.years_of(parameter)
        table = pd.DataFrame({"year": years, name: [given.get(year, 0.0) for year in years]})
        effect = Varying(0.0, covariates=table, slopes={name: self.own(parameter.slopes[0])}, link="identity")
        effect = replace(effect, future="process") if years != self.years else effect
        return product(value, Exp(effect)) if link == 1 else plus(value, effect)

    def _with_deviations(self, parameter: Parameter, value: NumericField) -> NumericField:
        """SS3's deviations are standard normals. A random walk's are held here as their running sum."""
        line, first = parameter.line, parameter.first_deviation
        is_held, link = divmod(int(line["deviation_link"]), _HELD_AFTER)
        deviations = parameter.deviations[: max(self.years[-1] - first + 1, 0)]
        last = first + len(deviations) - 1
        if link not in (1, 2, 3) or not len(deviations) or (is_held and link < 3 and last < self.years[-1]):
            why = (
                f"the deviations of {parameter.label} are not supported. Use the link 1, 2, 3 or 23, or 21 or 22 up to "
                "the last year, and begin within the model's years."
            )
            self.refusals.add(line.place, why)
            return value
        if link == 3:
            self.refusals.unconfirmed("deviations that are a random walk")
            deviations = np.cumsum(deviations)
        values: NumericField = deviations
        if self.is_in_phase(line["deviation_phase"]):
            bound = np.inf if link == 3 else _DEVIATION_BOUND
            values = Estimate(
                np.clip(deviations, -bound, bound), -bound, bound, name=parameter.deviations_label
            )
        effects = Varying(
            0.0, deviations=YearEffects(first, last, 1.0, values, random_walk=link == 3), link="identity"
        )
        sd = self.own(parameter.spread[0])
        if not is_held and (link == 3 or last == self.years[-1]):  # The last value would go on.
            sd = self.ending(parameter, sd, int(line["last_deviation"]) if link == 3 else last)
        effect = product(sd, effects)
        return product(value, Exp(effect)) if link == 1 else plus(value, effect)

    def ending(self, parameter: Parameter, value: NumericField, last_year: int) -> NumericField:
        """A value up to the `last_year`, and zero in any later years that the parameter has."""
        years = self.years_of(parameter)
        return as_varying({year: value if year <= last_year else 0.0 for year in years}, self.years[-1])

    def unused(self, model_parts: object) -> list[Parameter]:
        """Those that SS3 estimates, though the model has no use for them."""
        taken = {each.name for each in estimates_in(model_parts)}
        return [each for each in self.parameters if self.is_estimated(each) and each.label not in taken]


def _running_on(files: Files) -> set[Parameter]:
    """The parameters that go on varying in the forecast. Curves do so unless they are a mean of past years'."""
    control, forecast = files.control, files.forecast
    own = [
        each for key, group in control.biology.parameters.items() if key[0] not in _OF_DATA for each in group
    ]
    if forecast.kind > 0 and "selectivity" not in forecast.years:
        own += [*control.selectivity.lines, *(each.sds[0] for each in control.selectivity.surfaces)]
    return {*control.recruitment, *(own if forecast.kind >= 0 else ())}


def as_varying(by_year: Mapping[int, NumericField], last_year: int = 9999) -> NumericField:
    """As blocks of the years in which it stays the same, or as its one value. It may change after the `last_year`."""
    blocks: dict[str, NumericField] = {}
    last = None
    for year, value in by_year.items():
        is_plain = isinstance(value, float) and isinstance(last, float)
        if not (value is last or (is_plain and value == last)):
            blocks[str(year)] = last = value
    return (
        last
        if len(blocks) < 2
        else Varying(blocks, future="process" if int(list(blocks)[-1]) > last_year else "last")
    )


def is_fixed_at(value: NumericField, number: float) -> bool:
    return isinstance(value, float) and value == number

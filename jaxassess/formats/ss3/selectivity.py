"""Each fleet's selectivity, retention and discard mortality."""

import numpy as np

from ...biology import Constant, Curve, Logistic
from ...parameters import Estimate, Exp, Expression, NumericField, Varying, YearEffects
from ..expressions import LogisticBetween, product
from .components import (
    Ss3Dogleg,
    Ss3DoubleLogistic,
    Ss3DoubleNormal,
    Ss3Logistic,
    Ss3Product,
    Ss3RandomWalk,
    Ss3Spline,
    Ss3Surface,
    Ss3Window,
)
from .estimates import plus
from .files import Parameter
from .files.selectivity import DOUBLE_NORMAL, LOGISTIC, SPLINE, Pattern, Surface
from .translation import Fields, Translation

_MIRROR, _MIRROR_OF_SOME_BINS, _ALL_DISCARDED = 15, 5, 3
_SUPPORTED = {"length": (0, 1, 5, 15, 24, 27), "age": (0, 10, 11, 12, 15, 17, 19, 20, 27)}
_REPEATS, _ZEROES = -999, -1000  # As steps of pattern 17.
_LOG_19 = float(np.log(19))
Curves = tuple[Curve | None, Curve | None]  # The females' and the males'. None selects all.


class Gears:
    def __init__(self, translation: Translation) -> None:
        self.translation, self.refusals, self.estimates = (
            translation,
            translation.refusals,
            translation.estimates,
        )
        self.patterns, edges = translation.control.selectivity.patterns, translation.edges
        self.points = {
            "length": (edges[:-1] + edges[1:]) / 2,
            "age": np.arange(translation.data.max_age + 1.0),
        }
        self._curves: dict[tuple[str, int], Curves] = {}

    def _values(self, parameters: list[Parameter]) -> list[NumericField]:
        return [self.estimates.value(each) for each in parameters]

    def _grid(self, pattern: Pattern) -> Fields:
        return {"by": pattern.basis, "at": tuple(self.points[pattern.basis].tolist())}

    def _double_normal(self, pattern: Pattern, offsets: list[NumericField]) -> Curve:
        peak, top, ascent, descent, start, end = self._values(pattern.curve)
        for each in pattern.curve[4:]:
            if min(own.value for own in (each, *(block for _, block in each.blocks))) < _ZEROES:
                self.refusals.add(each.line.place, f"a value below -1000 is not supported for {each.label}.")
        settings: Fields = {"by": pattern.basis, "last": float(self.points[pattern.basis][-1])}
        if pattern.basis == "length":
            data, lower = self.translation.data, self.translation.edges[:-1]
            first = np.searchsorted(lower, data.lengths.edges[0] - 1e-9) if len(data.lengths.edges) else 0
            settings["first"] = float(self.points["length"][min(first, len(lower) - 1)])
            settings["bin_width"] = float(np.diff(self.translation.edges)[len(lower) // 2 - 1])
        if offsets:
            peak, ascent, descent = map(plus, (peak, ascent, descent), offsets)
            settings |= {"end_offset": offsets[3], "apex": offsets[4]}
        return Ss3DoubleNormal(peak, top, ascent, descent, start, end, **settings)

    def _logistic(self, pattern: Pattern, offsets: list[NumericField]) -> Curve:
        inflection, width = map(plus, self._values(pattern.curve), offsets or (0.0, 0.0))
        last = offsets[2] if offsets else 1.0
        settings: Fields = {"by": pattern.basis}
        least = width.lower if isinstance(width, Estimate) else width
        if not offsets and not isinstance(least, Expression) and least > 0:
            return Logistic(inflection, width, **settings)
        return Ss3Logistic(inflection, product(width, 1 / _LOG_19), last=last, **settings)

    def _random_walk(self, pattern: Pattern) -> Curve:
        steps: list[NumericField] = []
        for parameter in pattern.curve[1:]:
            is_code = parameter.value <= _REPEATS
            steps.append((steps or [0.0])[-1] if is_code else self.estimates.value(parameter))
            if is_code:
                self.estimates.fixed(parameter)
        first = next(
            (age for age, each in enumerate(pattern.curve) if each.value != _ZEROES), len(pattern.curve)
        )
        last = len(steps) if pattern.special < 0 else self.translation.data.max_age
        return Ss3RandomWalk(tuple(steps), first, last, **self._grid(pattern))

    def _spline(self, pattern: Pattern) -> Curve:
        code, *others = pattern.curve
        if code.value not in (0, 1, 2):
            self.refusals.add(code.line.place, f"the spline's code {code.value:g} is not supported. Use 0.")
        elif code.value and not self.translation.files.has_par_file:
            self.refusals.add(
                code.line.place,
                "SS3 is left to place this spline's knots. Give its par file, or the control.ss_new that it writes.",
            )
        first_slope, last_slope, *values = self._values(others)
        knots, logs = tuple(values[: pattern.special]), tuple(values[pattern.special :])
        return Ss3Spline(knots, logs, first_slope, last_slope, **self._grid(pattern))

    def _curve(self, pattern: Pattern, offsets: list[NumericField]) -> Curve | None:
        basis, shape = pattern.basis, pattern.shape
        if shape == LOGISTIC[basis]:
            return self._logistic(pattern, offsets)
        if shape == DOUBLE_NORMAL[basis]:
            return self._double_normal(pattern, offsets)
        if offsets:
            self.refusals.add(
                pattern.sexes.place, "only a logistic or a double normal can have offsets of this kind."
            )
        if shape == 17:
            return self._random_walk(pattern)
        if shape == SPLINE:
            return self._spline(pattern)
        if shape == 19:
            up, rise, gap, fall, _, share = self._values(pattern.curve)
            first = int(self.estimates.fixed(pattern.curve[4]))
            return Ss3DoubleLogistic(up, rise, gap, fall, share, first, **self._grid(pattern))
        if shape in (10, 11):
            first, last = [int(self.estimates.fixed(each)) for each in pattern.curve] or (1, 1000)
            ages = self.translation.ages
            return (
                None
                if first <= ages[0] and last >= ages[-1]
                else Ss3Window(None, first, min(last, ages[-1]), by="age")
            )
        return None

    def _mirrored(self, pattern: Pattern, fleet: int) -> Curves:
        if not 0 < pattern.special < fleet:
            self.refusals.add(
                pattern.shape.place, "a mirror needs the number of an earlier fleet as its special value."
            )
            return None, None
        curves, points = self.curves(pattern.basis, pattern.special), self.points["length"]
        first, last = [int(self.estimates.fixed(each)) for each in pattern.curve] or (0, 0)
        first, last = max(first, 1), min(last if last > 0 else len(points), len(points))
        if (first, last) == (1, len(points)):
            return curves
        female, male = (
            Ss3Window(each, points[min(first, last) - 1], points[last - 1], 1e-10) for each in curves
        )
        return female, female if curves[0] is curves[1] else male

    def _of_sexes(self, pattern: Pattern) -> Curves:
        plain, offsets = self._curve(pattern, []), self._values(pattern.offsets)
        if not pattern.sexes or self.translation.data.sexes == 1:
            return plain, plain
        self.refusals.unless(pattern.sexes, (1, 3, 4), (2,))
        if pattern.sexes > 2:
            offset = self._curve(pattern, offsets)
        else:
            grid = self._grid(pattern)
            curve = plain or Constant(by=grid["by"])
            plain, offset = (
                Ss3Dogleg(curve, offsets[0], tuple(offsets[1:]), each, **grid) for each in (False, True)
            )
        return (plain, offset) if pattern.sexes % 2 else (offset, plain)

    def _with_surface(self, curve: Curve | None, surface: Surface) -> Curve:
        line, years = surface.line, self.translation.years
        sd, *other_sds = [self.estimates.fixed(each) for each in surface.sds]
        if (
            line["basis"] != 2
            or line["before"]
            or line["after"]
            or other_sds
            or any(self.estimates.is_estimated(each) for each in (*surface.sds, *surface.correlations))
            or any(each.value for each in surface.correlations)
            or not years[0] <= line["first_year"] <= line["last_year"] <= years[-1]
        ):
            self.refusals.add(
                line.place,
                "2D-AR selectivity is supported by age, within the model's years and with no rule outside them, with "
                "one fixed sd and no correlation.",
            )
            return curve or Constant()
        values: NumericField = surface.deviations
        if self.estimates.is_in_phase(line["phase"]):
            values = Estimate(values, -10, 10, name=surface.label)
        ages = (int(line["first_bin"]), int(line["last_bin"]))
        effects = YearEffects(int(line["first_year"]), int(line["last_year"]), sd, values, ages=ages)
        scale = self.estimates.ending(surface.sds[0], sd, years[-1]) if line["last_year"] == years[-1] else sd
        factor = Exp(product(scale, Varying(0.0, deviations=effects, link="identity")))
        return Ss3Surface(curve or Constant(), *ages, scale=factor)

    def curves(self, basis: str, fleet: int) -> Curves:
        if (basis, fleet) not in self._curves:
            pattern = self.patterns[basis, fleet]
            curves: Curves | None = None
            if self.refusals.unless(pattern.shape, _SUPPORTED[basis]):
                is_mirror = pattern.shape == _MIRROR or (basis, pattern.shape) == (
                    "length",
                    _MIRROR_OF_SOME_BINS,
                )
                if is_mirror and pattern.sexes:
                    self.refusals.add(pattern.sexes.place, "a mirror with offsets by sex is not supported.")
                make = (
                    (lambda: self._mirrored(pattern, fleet))
                    if is_mirror
                    else (lambda: self._of_sexes(pattern))
                )
                curves = self.translation.attempt(pattern.shape.place, make)
            self._curves[basis, fleet] = self._completed(curves or (None, None), pattern, fleet)
        return self._curves[basis, fleet]

    def _completed(self, curves: Curves, pattern: Pattern, fleet: int) -> Curves:
        def complete(curve: Curve | None) -> Curve | None:
            if pattern.youngest:
                self.refusals.unconfirmed("a youngest selected age in the pattern's code")
                curve = Ss3Window(curve, pattern.youngest, by="age")
            for surface in self.translation.control.selectivity.surfaces:
                if surface.line["fleet"] == fleet and pattern.basis == "age":
                    curve = self._with_surface(curve, surface)
            return curve

        female = complete(curves[0])
        return female, female if curves[0] is curves[1] else complete(curves[1])

    def _selectivity(self, fleet: int) -> Curve | dict[str, Curve]:
        by_length, by_age = self.curves("length", fleet), self.curves("age", fleet)
        is_alike = by_length[0] is by_length[1] and by_age[0] is by_age[1]

        def of_a_sex(sex: int) -> Curve:
            of_length, of_age = by_length[sex], by_age[sex]
            return (
                Ss3Product(of_length, of_age) if of_length and of_age else of_length or of_age or Constant()
            )

        return of_a_sex(0) if is_alike else self.translation.by_sex(of_a_sex)

    def _by_length(self, parameters: list[Parameter], is_retention: bool) -> Curve | dict[str, Curve]:
        inflection, width, level, male_offset = self._values(parameters)
        if is_retention:
            level = (
                float(np.exp(-np.logaddexp(0, -level)))
                if isinstance(level, float)
                else LogisticBetween(level, 0, 1)
            )
        female = Ss3Logistic(inflection, width, float(not is_retention), level)
        if (male := plus(inflection, male_offset)) is inflection or (
            isinstance(male, float) and male == inflection
        ):
            return female
        return self.translation.by_sex(
            lambda sex: Ss3Logistic(male, width, female.first, level) if sex else female
        )

    def fields(self, fleet: int) -> Fields:
        """A `Fleet`'s curves."""
        pattern, fields = self.patterns["length", fleet], {"selectivity": self._selectivity(fleet)}
        self.refusals.unless(self.patterns["age", fleet].discarding, (0,))
        if (
            not self.refusals.unless(pattern.discarding, (0, 2, _ALL_DISCARDED), (1,))
            or not pattern.discarding
        ):
            return fields
        if pattern.discarding == _ALL_DISCARDED:
            return fields | {"retention": 0.0}
        fields["retention"] = self._by_length(pattern.retention, True)
        if pattern.discard_mortality:
            fields["discard_mortality"] = self._by_length(pattern.discard_mortality, False)
        return fields

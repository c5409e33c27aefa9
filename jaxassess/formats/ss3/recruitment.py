"""The stock-recruit curve, its deviations, and the shares of sexes and areas."""

from functools import partial

import numpy as np

from ...biology import Recruitment
from ...parameters import Estimate, NumericField, Varying
from ..expressions import product
from ..imported import Point
from .components import Ss3BevertonHolt, Ss3Deviations, Ss3Survival
from .estimates import exp, is_fixed_at
from .translation import THOUSAND, Fields, Translation

_RECRUITMENT = 10  # As a lambda's component.
_DEFAULTS = {
    "early_phase": -1.0,
    "forecast_phase": 0.0,
    "late_weight": 1.0,
    "greatest_bias": 1.0,
    "lower": -5.0,
    "upper": 5.0,
}


def _is_late_estimated(translation: Translation, phase: float) -> bool:
    """A phase of 0 is the one after all others."""
    estimates, control = translation.estimates, translation.control
    if phase == 0:
        phases = [each.line["phase"] for each in estimates.parameters]
        phases += [each.line["deviation_phase"] for each in estimates.parameters if each.spread]
        phases += [control.main["phase"], control.advanced["early_phase"] if control.advanced else 0]
        phase = max(each for each in (0, *phases) if estimates.is_in_phase(each)) + 1
    return translation.files.forecast.kind >= 0 and estimates.is_in_phase(phase)


def _bias(translation: Translation, phases: dict[int, float]) -> Fields:
    control = translation.control
    if control.advanced is None:
        return {
            "uncorrected": tuple(
                year for year in phases if year not in control.main_years or phases[year] < 0
            )
        }
    if (greatest := control.advanced["greatest_bias"]) < 0:
        translation.refusals.unconfirmed("a negative code for the greatest bias correction")
        return {"greatest_bias": float(greatest > -3)}
    ramp = tuple(control.advanced[f"ramp_{corner}"] for corner in range(1, 5))
    uncorrected = tuple(year for year, phase in phases.items() if phase < 0)
    return {"bias_ramp": ramp, "greatest_bias": greatest, "uncorrected": uncorrected}


def _deviations(
    translation: Translation, sd: NumericField, autocorrelation: NumericField
) -> Ss3Deviations | None:
    control, estimates, calendar = translation.control, translation.estimates, translation.calendar
    main, settings = control.main_years, _DEFAULTS | dict(control.advanced.named if control.advanced else {})
    if not translation.refusals.unless(control.deviation_option, (0, 1, 2)) or not control.deviation_option:
        return None
    if not main:
        translation.refusals.add(control.main.place, "the main deviations have no years within the model's.")
        return None
    if control.cycles or translation.lambda_of(_RECRUITMENT) != 1:
        translation.refusals.add(
            control.main.place, "cycles of recruitment, and a lambda on it, are not supported."
        )
    has_forecast = translation.files.forecast.kind >= 0
    late = range(main.stop, translation.years[-1] + 1)
    groups = (
        (control.early_years, settings["early_phase"], estimates.is_in_phase(settings["early_phase"])),
        (main, control.main["phase"], estimates.is_in_phase(control.main["phase"])),
        (
            late,
            settings["forecast_phase"] if has_forecast else -1,
            _is_late_estimated(translation, settings["forecast_phase"]),
        ),
    )
    first = translation.years[0] - len(translation.ages) + 1  # Earlier ones are older than the plus group.
    phases = {year: phase for years, phase, _ in groups for year in years if year >= first}
    is_free = np.array([is_free for years, _, is_free in groups for year in years if year >= first])
    start = np.array(
        [control.deviations.get(year, 0.0) * (has_forecast or year not in late) for year in phases]
    )
    values: NumericField = start
    if is_free.any():
        lower, upper = (np.where(is_free, settings[end], start) for end in ("lower", "upper"))
        values = Estimate(np.clip(start, lower, upper), lower, upper, name="RecrDev")
    if not is_fixed_at(autocorrelation, 0) and has_forecast and not groups[2][2]:
        translation.refusals.add(
            control.main.place,
            "autocorrelated recruitment needs the forecast's deviations to be estimated. Give them a phase of 0.",
        )
    return Ss3Deviations(
        min(phases),
        max(phases),
        sd,
        values,
        autocorrelation=autocorrelation,
        centred=control.deviation_option == 1 and groups[1][2],
        main=(main[0], main[-1]),
        late_weight=settings["late_weight"],
        lag=calendar.lag,
        lag_from=min(phases) if calendar.min_age else translation.years[0],
        **_bias(translation, phases),
    )


def _area_shares(translation: Translation) -> Fields | None:
    """In proportion to exp(p), of the areas in which fish settle."""
    biology, areas = translation.biology, translation.areas
    if len(areas) == 1:
        return None
    parameters, shares = biology.parameters["sharing", 0], dict.fromkeys(areas, 0.0)
    for at, settlement in enumerate(biology.settlements):
        area = int(settlement["area"]) - 1
        if area not in range(len(areas)) or not is_fixed_at(shares[areas[area]], 0) or biology.sharing == 4:
            translation.refusals.add(
                settlement.place, "each settlement needs an area, and a share, of its own."
            )
        else:
            own = parameters[biology.patterns + area if biology.sharing == 2 else at]
            shares[areas[area]] = exp(translation.estimates.value(own, translation.calendar.lag))
    return shares


def initial_regime(translation: Translation) -> NumericField:
    return translation.estimates.by_block(translation.control.recruitment[-2])[translation.years[0] - 1]


def _lines(translation: Translation, deviations: Ss3Deviations | None, point: Point) -> dict[str, float]:
    """The forecast's deviations are not in the model. SS3 has them at their mode, unless they are given."""
    if deviations is None:
        return {"Recruitment": 0.0, "Forecast_Recruitment": 0.0}
    filled, control = point.value(deviations), translation.control
    main, late = filled.terms()
    later = [value for year, value in control.deviations.items() if year > translation.years[-1]]
    given = np.sum(np.square(later)) / (2 * filled.sd**2) * (filled.autocorrelation == 0)
    return {
        "Recruitment": float(main),
        "Forecast_Recruitment": float(late + given * (translation.files.forecast.kind >= 0)),
    }


def recruitment(translation: Translation) -> Recruitment:
    control, estimates, lag = translation.control, translation.estimates, translation.calendar.lag
    log_r0, *shape, sd, regime, autocorrelation = control.recruitment
    deviations = _deviations(translation, estimates.constant(sd), estimates.constant(autocorrelation))
    translation.lines.append(partial(_lines, translation, deviations))
    by_year = estimates.value(regime, lag)
    if isinstance(by_year, Varying):  # SS3's forecast has the base value, whatever the last year has.
        blocks = {**by_year.base, str(translation.years[-1] + lag + 1): estimates.own(regime)}
        by_year = Varying(blocks, future="process")
    options: Fields = {
        "r0": product(exp(estimates.constant(log_r0)), THOUSAND),
        "deviations": deviations,
        "regime": by_year,
        "area_shares": _area_shares(translation),
        "lag": lag,
    }
    if translation.data.sexes == 2:
        options["female_share"] = estimates.constant(translation.biology.parameters["female_share", 0][0])
    if not is_fixed_at(estimates.own(regime), 0):
        translation.refusals.add(
            regime.line.place, "the regime's base value must be fixed at 0. Vary it by blocks."
        )
    values = [estimates.constant(each) for each in shape]
    if translation.refusals.unless(control.curve, (3, 6, 7)) and control.curve == 7:
        return Ss3Survival(*values, **options)
    return Ss3BevertonHolt(
        values[0] if control.curve in (3, 6) else 1.0, flat_top=control.curve == 6, **options
    )

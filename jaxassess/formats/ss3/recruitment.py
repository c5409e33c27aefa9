"""The stock-recruit curve, its deviations, and the shares of sexes and areas."""

from dataclasses import replace
from functools import partial
from typing import Literal, cast

import numpy as np

from ...biology import Group, Recruitment
from ...model import AgeStructuredModel
from ...parameters import Estimate, NumericField, start_of
from ..expressions import product
from ..imported import Point
from .components import Ss3BevertonHolt, Ss3Deviations, Ss3LaterRecruits, Ss3Survival
from .components.spans import resolved
from .estimates import as_varying, exp, is_fixed_at
from .translation import THOUSAND, Fields, Translation

_RECRUITMENT = 10  # As a lambda's component.
_ROOM = 10.0  # Bounds on deviations from R0 are this much wider as bounds on those from the curve.
_BASES: dict[int, Literal["curve", "r0", "mean"]] = {1: "curve", 2: "r0", 3: "mean", 4: "mean"}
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
    if (
        not translation.refusals.unless(control.deviation_option, (0, 1, 2), (3,))
        or not control.deviation_option
    ):
        return None
    if not main:
        translation.refusals.add(control.main.place, "the main deviations have no years within the model's.")
        return None
    if control.cycles:
        translation.refusals.add(control.main.place, "cycles of recruitment are not supported.")
    if (weight := translation.lambda_of(_RECRUITMENT)) != 1:
        translation.refusals.unconfirmed("a lambda on recruitment")
    has_forecast = translation.files.forecast.kind >= 0
    late = range(main.stop, translation.years[-1] + 1)
    is_main_free = estimates.is_in_phase(control.main["phase"])
    is_late_free = _is_late_estimated(translation, settings["forecast_phase"])
    groups = (
        (control.early_years, settings["early_phase"], estimates.is_in_phase(settings["early_phase"])),
        (main, control.main["phase"], is_main_free),
        (late, settings["forecast_phase"] if has_forecast else -1, is_late_free),
    )
    first = translation.years[0] - len(translation.ages) + 1  # Earlier ones are older than the plus group.
    phases = {year: phase for years, phase, _ in groups for year in years if year >= first}
    is_free = np.array([is_free for years, _, is_free in groups for year in years if year >= first])
    start = np.array(
        [control.deviations.get(year, 0.0) * (has_forecast or year not in late) for year in phases]
    )
    values: NumericField = start
    if is_free.any():
        room = _ROOM * (control.deviation_option == 3)
        lower, upper = (
            np.where(is_free, end, start) for end in (settings["lower"] - room, settings["upper"] + room)
        )
        values = Estimate(np.clip(start, lower, upper), lower, upper, name="RecrDev")
    is_held = ~is_free & np.isin(list(phases), range(translation.years[0], main.stop))
    if control.deviation_option == 3 and (is_held.any() or main[-1] + calendar.lag > translation.years[-1]):
        why = "deviations of option 3 must be estimated, and their fish must settle within the model's years."
        translation.refusals.add(control.deviation_option.place, why)
    later = later_recruits(translation)
    given = [control.deviations.get(year, 0.0) for year in translation.forecast_years]
    if not is_fixed_at(autocorrelation, 0) and has_forecast and not is_late_free:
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
        centred=control.deviation_option == 1 and is_main_free,
        main=(main[0], main[-1]),
        corrected_from=translation.years[0] if control.deviation_option == 3 else None,
        corrects_late=not (later and later.base == "mean"),
        weight=weight,
        counts_log_sd=bool(control.counts_log_sd),
        to_come=tuple(given) if any(given) and not is_late_free else (),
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
        if (area := int(settlement["area"]) - 1) in range(len(areas)) and biology.sharing != 4:
            own = parameters[biology.patterns + area if biology.sharing == 2 else at]
            shares[areas[area]] = exp(translation.estimates.value(own, translation.calendar.lag))
    return shares


def settlement_groups(translation: Translation) -> dict[str, Group] | None:
    """One for each time of settlement, with a share in proportion to exp(p)."""
    biology, calendar, rows = translation.biology, translation.calendar, translation.biology.settlements
    areas = {row["area"] for row in rows}
    is_crossed = (
        len({(row["area"], row["month"]) for row in rows})
        == len(rows)
        == len(areas) * len(calendar.settlements)
    )
    by_effects = (
        biology.sharing == 2
        or len(rows) == 1
        or (biology.sharing == 3 and len(rows) in (len(areas), len(calendar.settlements)))
    )
    if not (is_crossed and by_effects and areas <= set(range(1, len(translation.areas) + 1))):
        why = "each area with recruits must have each time of settlement once; and with several of both, method 2."
        translation.refusals.add(rows[-1].place, why)
    if len(calendar.settlements) == 1 or not (is_crossed and by_effects):
        return None
    parameters = biology.parameters["sharing", 0][-len(calendar.settlements) :]
    return {
        each.name: Group(exp(translation.estimates.value(own, calendar.lag)), step=calendar.step_of(each))
        for each, own in zip(calendar.settlements.values(), parameters, strict=True)
    }


def later_recruits(translation: Translation) -> Ss3LaterRecruits | None:
    """The forecast's option, which SS3 applies from the end of the main deviations. None for the plain curve."""
    forecast = translation.files.forecast
    if forecast.recruitment not in _BASES or (forecast.recruitment, forecast.recruitment_multiplier) == (
        1,
        1,
    ):
        return None
    return Ss3LaterRecruits(
        translation.control.main_years.stop,
        _BASES[forecast.recruitment],
        1.0 if forecast.recruitment == 3 else forecast.recruitment_multiplier,
        years=forecast.years.get("recruitment", (translation.years[0], 0)),
    )


def _late_years(translation: Translation) -> Fields:
    """What that option makes of the model's own last years."""
    later, years, lag = later_recruits(translation), translation.years, translation.calendar.lag
    first, last = resolved(later.years, years) if later and later.base == "mean" else (0, 0)
    if later and last >= later.first_year and (first >= later.first_year or last + lag > years[-1]):
        why = "the years of mean recruitment must begin within the main deviations, and their fish must have settled."
        translation.refusals.add(translation.files.forecast.recruitment_place, why)
    if later is None or later.first_year + lag > years[-1]:
        return {}
    translation.refusals.unconfirmed("the forecast's option for recruitment in the model's last years")
    is_level = {
        year: float(later.base != "curve" and later.first_year + lag <= year <= years[-1])
        for year in (*years, years.stop)
    }
    return {"later": replace(later, last_year=years[-1] - lag), "level": as_varying(is_level, years[-1])}


def as_residuals(translation: Translation, model: AgeStructuredModel) -> AgeStructuredModel:
    """Option 3's deviations are from R0. Those from the curve that give the same recruits are the same model.

    Each pass makes at least one more year's recruits right.
    """
    curve, years = cast(Recruitment, model.recruitment), translation.years
    deviations = cast(Ss3Deviations, curve.deviations)
    given, lag = start_of(deviations.values), translation.calendar.lag
    own = (deviations.years >= years[0]) & (deviations.years <= deviations.main[1])
    wanted, values = start_of(curve.r0) * np.exp(given[own]), np.array(given)
    for _ in years:
        recruits = np.asarray(model.outputs({"RecrDev": values})["recruitment"])
        values[own] += (gaps := np.log(wanted / recruits[deviations.years[own] + lag - years[0]]))
        if abs(gaps).max() < 1e-12:
            break
    return model.with_start({"RecrDev": values})


def initial_regime(translation: Translation) -> NumericField:
    return translation.estimates.before_the_first_year(translation.control.regime)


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
    options: Fields = {
        "r0": product(exp(estimates.constant(log_r0)), THOUSAND),
        "deviations": deviations,
        "regime": estimates.value(regime, lag),
        "area_shares": _area_shares(translation),
        "lag": lag,
        **_late_years(translation),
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

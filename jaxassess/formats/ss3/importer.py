"""From SS3's files to a model."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from ...errors import Findings
from ...fishery.fleet import CATCH
from ...model import AgeStructuredModel, Penalty
from ...observations.fitted_catches import NAME as CATCHES
from ...tables import Records, read_table
from ..imported import Imported, Point
from .advice import advice
from .components import Ss3Catches, Ss3RegimePenalty
from .compositions import compositions
from .estimates import PRIORS, is_fixed_at
from .files import read_files
from .fishery import CATCH_LAMBDA, Fishery
from .life_history import LifeHistory
from .notes import notes, ssb_units, youngest_spawners
from .objective import COMPONENTS, catch_lines, component_of, parameter_lines
from .recruitment import as_residuals, initial_regime, recruitment, settlement_groups
from .rows import fleet_numbers
from .series import series
from .tags import tags
from .translation import Fields, Translation

_DEVIATIONS, _REGIME = 12, 18  # As lambdas' components.


def _refuse_the_rest(translation: Translation) -> None:
    refusals = translation.refusals
    refusals.unless(translation.control.counts_log_sd, (1,), (0,))
    if (offset := translation.files.starter.retrospective) and offset < translation.years[-1]:
        refusals.add(
            offset.place, "a retrospective year is not supported. Make it 0, and use model.until(year)."
        )
    for row in translation.control.lambdas:
        allowed = {PRIORS: (0, 1), _DEVIATIONS: (1,)}.get(component := int(row["component"]))
        if allowed and translation.lambda_of(component) not in allowed:
            refusals.add(
                row.place,
                "this lambda on the priors or on parameters' deviations is not supported. Make it 1.",
            )


def _fitted_catches(translation: Translation, fishery: Fishery) -> Fields:
    weights = {translation.lambda_of(CATCH_LAMBDA, fleet) for fleet, _, _ in fishery.fitted_cells}
    if len(weights) > 1:
        translation.refusals.add(
            translation.control.f_method.place, "the catches' lambdas must be alike. Change their se."
        )
    if not weights:
        return {}
    translation.lines.append(partial(catch_lines, CATCHES, fleet_numbers(translation)))
    return {CATCHES: Ss3Catches(weight=weights.pop())}


def _regime_penalty(translation: Translation, life_history: LifeHistory) -> dict[str, Penalty]:
    regime, weight = initial_regime(translation), translation.lambda_of(_REGIME)
    if is_fixed_at(regime, 0) or not weight:
        return {}
    sd = translation.estimates.own(translation.control.sigma_r)
    penalty = Ss3RegimePenalty(regime, life_history.middle_aged_mortality(), sd, multiplier=weight)

    def lines(point: Point) -> dict[str, float]:
        return {"InitEQ_Regime": float(point.value(penalty)(point.filled, {}))}

    translation.lines.append(lines)
    return {"initial_regime": penalty}


def _fields(translation: Translation) -> Fields:
    """The model's arguments, as far as they can be translated."""
    control, life_history, fishery = translation.control, LifeHistory(translation), Fishery(translation)
    _refuse_the_rest(translation)
    fields = translation.attempt(control.biology.mortality.place, life_history.fields) or {}
    fields["recruitment"] = translation.attempt(control.curve.place, partial(recruitment, translation))
    fields |= {"groups": settlement_groups(translation), **fishery.fields()}
    fields["observations"] = (
        series(translation, fishery) | compositions(translation) | _fitted_catches(translation, fishery)
    )
    fields["observations"] |= (
        translation.attempt(translation.data.tags.place, partial(tags, translation)) or {}
    )
    fields["advice"] = advice(translation, fishery)
    fields["penalties"] = translation.attempt(
        control.curve.place, partial(_regime_penalty, translation, life_history)
    )
    translation.lines.append(partial(parameter_lines, translation))
    return fields | {
        "first_year": translation.years[0],
        "last_year": translation.years[-1],
        "min_age": translation.ages[0],
        "max_age": translation.ages[-1],
        "sexes": translation.data.sexes,
        "areas": tuple(translation.areas),
        "cycle": translation.calendar.steps(bool(control.biology.moves)),
    }


def import_ss3(path: Path, parameters: Path | None = None) -> Imported:
    """From a starter file, or one `InputError` that lists all that is unsupported, with file and line.

    `parameters` is a par file, whose values replace those of the control file.
    """
    translation = Translation(read_files(path, parameters))
    fields, findings = _fields(translation), Findings()
    translation.refusals.findings.raise_problems()
    with findings.collecting(path.name):
        catch = read_table(fields.pop("catch"), CATCH, "catch")
        model = AgeStructuredModel(
            title=f"{path.resolve().parent.name} (from Stock Synthesis)",
            description=f"Imported from {path.name}.",
            catch=Records(catch.columns, catch.source, catch.rows, notes(translation, fields)),
            **fields,
        )
        model.check()
        model = as_residuals(translation, model) if translation.control.deviation_option == 3 else model
        if said := youngest_spawners(translation, model):
            model = replace(
                model,
                catch=Records(catch.columns, catch.source, catch.rows, [*notes(translation, fields), said]),
            )
    findings.raise_problems()
    return Imported(model, tuple(translation.lines), component_of, COMPONENTS, ssb_units(translation))

"""Releases and recaptures of tags."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import pandas as pd
from scipy.special import expit

from ...observations import Observation
from ...parameters import NumericField
from ...tables import SEXES
from ..expressions import LogisticBetween
from .components import Ss3TagShares, Ss3TagTotals
from .files import Parameter, Row
from .objective import tag_lines
from .translation import Fields, Translation

_SHARES, _TOTALS = 15, 16  # As lambdas' components.
_AS_BEFORE = -1000  # As a phase. Below it, -1000 - n takes the parameter of number n.


def _share(logit: NumericField) -> NumericField:
    return float(expit(logit)) if isinstance(logit, float) else LogisticBetween(logit, 0, 1)


def _values(translation: Translation, kind: str) -> list[NumericField]:
    """By group or fleet. A fleet's number n counts through all the tags' parameters."""
    by_kind = translation.control.tag_parameters
    own, everyone = by_kind[kind], [each for group in by_kind.values() for each in group]
    taken: list[Parameter] = []
    for parameter in own:
        number, others = (
            _AS_BEFORE - int(parameter.line["phase"]),
            everyone if kind.endswith("fleet:") else own,
        )
        if number > len(others) or (number == 0 and not taken):
            translation.refusals.add(parameter.line.place, "its phase names a parameter that does not exist.")
            number = -1
        taken.append(parameter if number < 0 else others[number - 1] if number else taken[-1])
    return [translation.estimates.constant(each) for each in taken]


def _by_group(values: Iterable[NumericField], kept: list[int]) -> NumericField:
    own = {f"group_{number}": value for number, value in enumerate(values, 1) if number in kept}
    first = next(iter(own.values()))
    return first if all(isinstance(each, float) and each == first for each in own.values()) else own


def _when(translation: Translation, row: Row, group: float) -> Fields:
    translation.refusals.unless(row.option("season"), range(1, translation.data.seasons + 1))
    step = translation.calendar.names[(int(row["season"]) - 1) % translation.data.seasons]
    if row["year"] not in translation.years:
        translation.refusals.add(
            row.place, "tags outside the model's years are not supported. Delete the row."
        )
    return {"group": f"group_{group:g}", "year": int(row["year"]), "step": step}


def _releases(translation: Translation, kept: list[int]) -> pd.DataFrame:
    rows, areas = [], translation.areas
    for number in kept:
        row = translation.data.releases[number - 1]
        translation.refusals.unless(row.option("area"), range(1, len(areas) + 1))
        translation.refusals.unless(row.option("sex"), range(translation.data.sexes + 1))
        sex = ("", *SEXES)[int(row["sex"]) % 3] * (translation.data.sexes == 2)
        own = {
            "area": areas[(int(row["area"]) - 1) % len(areas)],
            "sex": sex,
            "age": row["age"],
            "count": row["count"],
        }
        rows.append(_when(translation, row, number) | own)
    return pd.DataFrame(rows)


def _recaptures(translation: Translation, kept: list[int]) -> pd.DataFrame:
    rows = [
        _when(translation, row, row["group"])
        | {
            "fleet": translation.fleet_name(
                int(row["fleet"]), (int(row["season"]) - 1) % translation.data.seasons
            ),
            "count": row["count"],
        }
        for row in translation.data.recaptures
        if row["group"] in kept
    ]
    return pd.DataFrame(rows, columns=["group", "year", "step", "fleet", "count"])


def _kept(translation: Translation) -> list[int]:
    """The groups that have enough recaptures after the time allowed for mixing."""
    data, found = translation.data, defaultdict[int, float](float)
    for row in data.recaptures:
        release = data.releases[int(row["group"]) - 1]
        elapsed = (row["year"] - release["year"]) * data.seasons + row["season"] - release["season"]
        found[int(row["group"])] += row["count"] * (elapsed >= data.tag_settings["first_period"])
    kept = [number for number in range(1, len(data.releases) + 1) if found[number] >= data.least_recaptures]
    if len(kept) < len(data.releases):
        translation.refusals.note(
            f"As in SS3, {len(data.releases) - len(kept)} tag groups have too few recaptures to be fitted."
        )
    return kept


def tags(translation: Translation) -> dict[str, Observation]:
    data, refusals = translation.data, translation.refusals
    if not (kept := _kept(translation)):
        return {}
    fishing = [number for number in data.fleets if translation.fishes(number)]
    if not translation.control.tag_parameters or fishing[-1] != len(fishing):
        refusals.add(
            data.tags.place,
            "tags need their parameters in the control file, and the fleets that fish before the surveys. For "
            "parameters that SS3 generates, use its control.ss_new.",
        )
        return {}
    if data.areas > 1 or translation.control.f_method == 1:
        refusals.unconfirmed("tags with areas, or with Pope's method")

    def by_fleet(values: Iterable[NumericField]) -> Fields:
        pairs = zip(fishing, values, strict=True)
        return {
            translation.fleet_name(fleet, at): value for fleet, value in pairs for at in range(data.seasons)
        }

    fields: Fields = {
        "first_period": int(data.tag_settings["first_period"]),
        "last_period": int(data.tag_settings["last_period"]),
        "last_year": translation.years[-1],
        "initial_loss": _by_group(map(_share, _values(translation, "loss_init")), kept),
        "chronic_loss": _by_group(map(_share, _values(translation, "loss_chronic")), kept),
        "reporting": by_fleet(map(_share, _values(translation, "report_fleet:"))),
        "reporting_decay": by_fleet(_values(translation, "rpt_decay_fleet:")),
    }
    releases, recaptures = _releases(translation, kept), _recaptures(translation, kept)
    shares, totals = (
        releases.assign(weight=[translation.lambda_of(component, number) for number in kept])
        for component in (_SHARES, _TOTALS)
    )
    overdispersion = _by_group(_values(translation, "overdispersion"), kept)
    translation.lines.append(partial(tag_lines, "tag_totals", "tag_shares"))
    return {
        "tag_totals": Ss3TagTotals(totals, recaptures, overdispersion=overdispersion, **fields),
        "tag_shares": Ss3TagShares(shares, recaptures, **fields),
    }

"""Compositions by length, age and size, and mean lengths at age."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...observations import DirichletMultinomial, Multinomial, Observation
from ...parameters import NumericField
from .components import Ss3Ages, Ss3Lengths, Ss3Sizes, Ss3SizesAtAge
from .components.compositions import Folded
from .composition_cells import (
    Sample,
    ageing_error_of,
    cells_of,
    length_range,
    readings_of,
    sexes_of,
    table_of,
)
from .estimates import exp
from .files import Row
from .files.data import Sampled
from .objective import composition_lines, size_lines
from .rows import fitted, fleet_numbers, occasion, super_periods
from .translation import Fields, Translation

_SIZES, _SIZE_ADJUSTMENT = 7, 6  # As a lambda's component, and as a kind of adjustment.
_IN_KG_OR_CM = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}  # By the code for kg, pounds, cm and inches.
Named = Iterator[tuple[str, Observation]]


class _Form(NamedTuple):
    """A kind of composition, and its numbers in the control file."""

    name: str
    label: str
    kind: type[Folded]
    component: int  # Of its lambdas.
    adjustment: int
    method: int | None = None


_LENGTHS = _Form("lengths", "Length_comp", Ss3Lengths, 4, 4)
_AGES = _Form("ages", "Age_comp", Ss3Ages, 5, 5)


class _Alike(NamedTuple):
    """What the samples of one observation share."""

    name: str
    weight: float
    is_dirichlet: bool
    constant: float
    combined_bins: int


@dataclass
class _Gathered:
    """`multipliers` and `thetas` are by fleet."""

    samples: list[Sample] = field(default_factory=list)
    pooled: list[Fields] = field(default_factory=list)
    multipliers: Fields = field(default_factory=dict)
    thetas: Fields = field(default_factory=dict)


def _with_periods(translation: Translation, sampled: Sampled, what: str) -> Iterator[tuple[Row, list[Row]]]:
    """Each row that is fitted, and the others of its super-period."""
    alone, periods = super_periods(translation, sampled.rows)
    yield from ((row, []) for row in fitted(translation, alone, what, with_periods=True))
    for period in periods:
        translation.refusals.unconfirmed("a super-period of compositions")
        own, *others = sorted(period, key=lambda row: -row["fleet"])
        if any(
            row.named.get(name) != own.named.get(name) for row in others for name in ("sex", "ageing_error")
        ):
            translation.refusals.add(
                own.place, "the rows of a super-period must have one sex and ageing error."
            )
        yield own, others


def _gathered(translation: Translation, sampled: Sampled, form: _Form) -> dict[_Alike, _Gathered]:
    gathered, counts, refusals = (
        defaultdict[_Alike, _Gathered](_Gathered),
        Counter[tuple[int, str]](),
        translation.refusals,
    )
    for row, others in _with_periods(translation, sampled, form.name):
        fleet, columns = int(row["fleet"]), occasion(translation, row)
        if (controls := sampled.controls.get((fleet, int(row["partition"])))) is None:
            refusals.add(row.place, "its fleet and partition have no settings for compositions.")
            continue
        refusals.unless(controls.option("error"), (0, 1))
        if (cells := cells_of(translation, row, controls, sampled.edges)) is None:
            refusals.note(f"{row.place}: the sample has no fish, so it is not fitted.")
            continue
        if form is _AGES:
            columns |= {"ageing_error": ageing_error_of(translation, row)} | length_range(translation, row)
        is_dirichlet, multiplier = controls["error"] > 0, translation.adjustment(form.adjustment, fleet)
        name, weight = (
            "ages_at_length" if "from_length_cm" in columns else form.name,
            translation.lambda_of(form.component, fleet, form.method),
        )
        own = gathered[_Alike(name, weight, is_dirichlet, controls["constant"], int(controls["combined"]))]
        least = 0.0 if is_dirichlet and form is _LENGTHS else controls["least_size"]
        size, *shares = (max(each["size"] * multiplier, least) for each in (row, *others))
        own.multipliers[columns["fleet"]] = multiplier or 1.0
        if is_dirichlet:
            parameter = translation.control.selectivity.dirichlet[int(controls["parameter"]) - 1]
            own.thetas[columns["fleet"]] = exp(translation.estimates.constant(parameter))
        counts[key := (columns["year"], columns["fleet"])] += 1
        own.samples.append(
            (columns | {"sample": counts[key], "sample_size": size / (multiplier or 1.0)}, cells)
        )
        of_sample = {"fleet": columns["fleet"], "sample_year": columns["year"], "sample": counts[key]}
        own.pooled += [
            occasion(translation, other) | of_sample | {"share": share}
            for other, share in zip(others, shares, strict=True)
        ]
    return gathered


def _compositions(translation: Translation, sampled: Sampled, form: _Form, **options: NumericField) -> Named:
    names = Counter[str]()
    for alike, own in _gathered(translation, sampled, form).items():
        names[alike.name] += 1
        name = alike.name + f"_{names[alike.name]}" * (names[alike.name] > 1)
        table = table_of(own.samples, "age" if form is _AGES else "length_cm")
        fields: Fields = {
            "likelihood": DirichletMultinomial(theta=own.thetas) if alike.is_dirichlet else Multinomial(),
            "sample_size_multiplier": 1.0 if set(own.multipliers.values()) == {1.0} else own.multipliers,
            "pooled": pd.DataFrame(own.pooled).dropna(axis=1, how="all") if own.pooled else None,
            "edges": tuple(sampled.edges.tolist()),
            "constant": alike.constant,
            "combined_bins": alike.combined_bins,
            "subseasons": translation.calendar.subseasons,
            "weight": alike.weight,
        }
        if form is _AGES:
            fields["ageing_error"] = readings_of(translation, table["ageing_error"])
        translation.lines.append(partial(composition_lines, form.label, name, fleet_numbers(translation)))
        if made := translation.attempt(sampled.rows[0].place, partial(form.kind, table, **fields, **options)):
            yield name, made


def _size_frequencies(translation: Translation) -> Named:
    """They have no folded tails, combined sexes or least sample size."""
    data, refusals = translation.data, translation.refusals
    for method, (settings, sampled) in enumerate(data.sizes, 1):
        refusals.unconfirmed("generalised size compositions")
        if not (
            refusals.unless(settings.option("scale"), _IN_KG_OR_CM)
            and refusals.unless(settings.option("units"), (1, 2))
        ):
            continue
        edges, by_weight = abs(sampled.edges) * _IN_KG_OR_CM[int(settings["scale"])], settings["scale"] < 3
        ends = [translation.edges]
        if by_weight:
            ends = [
                a.value * translation.edges**b.value
                for a, b in (translation.biology.parameters["weight", sex] for sex in range(data.sexes))
            ]
        if any(np.diff(np.searchsorted(edges[1:], each - 1e-9)).max() > 1 for each in ends):
            refusals.add(
                settings.place,
                f"method {method} has bins that are narrower than the population's. Widen them.",
            )
        unfolded = {"tail": -1.0, "combined": 0.0, "pooled": 0.0, "least_size": 0.0}
        controls = replace(
            settings, named={**settings.named, **unfolded, "constant": max(settings["constant"], 0.0)}
        )
        yield from _compositions(
            translation,
            Sampled(
                edges, {(fleet, part): controls for fleet in data.fleets for part in range(3)}, sampled.rows
            ),
            _Form(f"sizes_method_{method}", "SizeFreq", Ss3Sizes, 6, 7, method),
            by="weight" if by_weight else "length",
            counts="biomass" if settings["units"] == 1 else "numbers",
            keeps_small=bool(sampled.edges[0] < 0),
        )


def _sizes_at_age(translation: Translation) -> Named:
    data, edges = translation.data, translation.data.ages.edges
    by_weight: dict[float, list[Sample]] = defaultdict(list)
    for row in fitted(translation, data.sizes_at_age, "sizes at age"):
        fleet, (means, counts) = int(row["fleet"]), row.values.reshape(2, data.sexes, -1)
        columns = occasion(translation, row) | {"ageing_error": ageing_error_of(translation, row)}
        for at, sex in sexes_of(translation, row):
            sizes = counts[at] * translation.adjustment(_SIZE_ADJUSTMENT, fleet)
            if (seen := (means[at] > 0) & (sizes > 0)).any():
                cells = {"bin": edges[seen], "length_cm": means[at, seen], "sample_size": sizes[seen]}
                by_weight[translation.lambda_of(_SIZES, fleet)].append((columns | {"sex": sex}, cells))
    for number, (weight, samples) in enumerate(by_weight.items(), 1):
        if not translation.control.counts_log_sd:
            translation.refusals.add(
                translation.control.counts_log_sd.place, "with sizes at age the sd offset must be 1."
            )
        name, table = "sizes_at_age" + f"_{number}" * (number > 1), table_of(samples, "age")
        translation.lines.append(partial(size_lines, name, fleet_numbers(translation)))
        yield (
            name,
            Ss3SizesAtAge(
                table,
                edges=tuple(edges.tolist()),
                ageing_error=readings_of(translation, table["ageing_error"]),
                subseasons=translation.calendar.subseasons,
                weight=weight,
            ),
        )


def compositions(translation: Translation) -> dict[str, Observation]:
    data = translation.data
    return dict(
        [
            *_compositions(translation, data.lengths, _LENGTHS),
            *_compositions(translation, data.ages, _AGES),
            *_size_frequencies(translation),
            *_sizes_at_age(translation),
        ]
    )

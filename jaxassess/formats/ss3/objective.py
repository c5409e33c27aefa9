"""The objective as SS3 reports it, by component and fleet. It leaves out constants that the engine keeps."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np
from numpyro import distributions as dist
from scipy.special import xlogy

from ...distributions import CountDistribution, LogStudentT
from ...parameters import start_of
from ..imported import Point
from . import priors
from .components import Ss3Series
from .files import Parameter
from .translation import Translation

COMPONENTS = (
    "Catch",
    "Equil_catch",
    "Recruitment",
    "InitEQ_Regime",
    "Forecast_Recruitment",
    "Parm_priors",
    "Parm_devs",
)


def component_of(line: str) -> str:
    return line.partition("->")[0]


def _weights(name: str, point: Point) -> float:
    return cast(float, point.filled.observations[name].weight)


def _by_fleet(label: str, fleets: Iterable[int], scores: np.ndarray) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for fleet, score in zip(fleets, scores, strict=True):
        totals[f"{label}->{fleet}"] += score
    return totals


def _fleets(name: str, numbers: Mapping[str, int], point: Point) -> list[int]:
    return [numbers[each.partition(":")[0]] for each in np.ravel(point.problem.samples[name].labels["fleet"])]


def series_lines(line: str, name: str, counts_log_sd: bool, point: Point) -> dict[str, float]:
    """z^2/2, or the kernel of Student's t, and ln(sd) if that counts."""
    series, (law, observed) = cast(Ss3Series, point.filled.observations[name]), point.distributions[name]
    if series.errors == "damped":
        return {line: -point.log_likelihoods[name].sum()}
    centre, sd = (
        (law.centre, law.scale)
        if isinstance(law, LogStudentT)
        else (cast(dist.Normal, law).loc, cast(dist.Normal, law).scale)
    )
    squares = (((observed if series.errors == "normal" else np.log(observed)) - centre) / sd) ** 2
    freedom = series.degrees_of_freedom
    kernel = squares / 2 if freedom is None else (freedom + 1) / 2 * np.log1p(squares / freedom)
    return {line: _weights(name, point) * np.sum(kernel + counts_log_sd * np.log(sd))}


def composition_lines(label: str, name: str, numbers: Mapping[str, int], point: Point) -> dict[str, float]:
    """A multinomial's is n times the sum of o ln(o/e). A Dirichlet-multinomial keeps all its constants."""
    law, counts = point.distributions[name]
    scores = -point.log_likelihoods[name]
    if cast(CountDistribution, law).concentration is None:
        scores = _weights(name, point) * (xlogy(counts, counts) - xlogy(counts, law.mean)).sum(1)
    return _by_fleet(label, _fleets(name, numbers, point), scores)


def size_lines(name: str, numbers: Mapping[str, int], point: Point) -> dict[str, float]:
    scores = -point.log_likelihoods[name] - _weights(name, point) * np.log(2 * np.pi) / 2
    return _by_fleet("Size_at_age", _fleets(name, numbers, point), scores)


def tag_lines(totals: str, shares: str, point: Point) -> dict[str, float]:
    """The split among fleets has no multinomial constant."""
    law, counts = point.distributions[shares]
    of_shares = point.problem.samples[shares]["own_weight"]
    return {
        "Tag_negbin": -point.log_likelihoods[totals].sum(),
        "Tag_comp": -of_shares @ xlogy(counts, cast(CountDistribution, law).probabilities).sum(1),
    }


def catch_lines(name: str, numbers: Mapping[str, int], point: Point) -> dict[str, float]:
    return _by_fleet("Catch", _fleets(name, numbers, point), -point.log_likelihoods[name])


def hybrid_lines(numbers: Mapping[str, int], point: Point) -> dict[str, float]:
    """`numbers` are those of the fleets that fish, by the engine's names."""
    scores = dict(zip(point.problem.layout.fleets, point.penalties, strict=True))
    return _by_fleet("Catch", numbers.values(), np.array([scores[place] for place in numbers]))


def _deviations_score(parameter: Parameter, point: Point) -> float:
    own = np.array(parameter.deviations)
    if (fitted := point.values.get(parameter.deviations_label)) is not None:
        is_walk = parameter.line["deviation_link"] % 20 == 3
        own[: len(fitted)] = np.diff(fitted, prepend=0) if is_walk else fitted
    return float(own @ own / 2)


def _surfaces_score(translation: Translation, point: Point) -> float:
    """Its constant counts the bins of the years in which the fleet has ages."""
    total = 0.0
    for surface in translation.control.selectivity.surfaces:
        line, sd = surface.line, surface.sds[0].value
        deviations = point.values.get(surface.label, surface.deviations)
        sampled = {row["year"] for row in translation.data.ages.rows if row["fleet"] == line["fleet"]}
        count = deviations.shape[1] * sum(line["first_year"] <= year <= line["last_year"] for year in sampled)
        total += np.sum((deviations / sd) ** 2) / 2 + translation.control.counts_log_sd * count * np.log(
            np.sqrt(2 * np.pi) * sd
        )
    return total


def parameter_lines(translation: Translation, point: Point) -> dict[str, float]:
    estimates = translation.estimates

    def value(parameter: Parameter) -> float:
        if name := translation.floated.get(parameter):
            return float(np.log(point.outputs[f"catchability_{name}"]))
        return float(start_of(point.values.get(parameter.label, parameter.value)))

    lines = {
        f"Parm_priors->{each.label}": priors.prior_score(each.line, value(each))
        for each in filter(estimates.counts_prior, estimates.parameters)
        if each not in translation.floated or translation.files.starter.counts_fixed_priors
    }
    if translation.files.starter.soft_bounds:
        bounded = filter(estimates.is_estimated, estimates.softly_bounded)
        lines["Parm_softbounds"] = sum(
            priors.symmetric_beta_score(each.line, priors.SOFT_BOUNDS, value(each)) for each in bounded
        )
    deviations = sum(_deviations_score(each, point) for each in estimates.parameters if each.spread)
    return lines | {"Parm_devs": deviations + _surfaces_score(translation, point)}

"""What goes into a depletion model and what is made of it, as in FIFD (2016), sections 2.3 and 2.6."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from numpyro import distributions as dist

from ..errors import require
from ..inference import Fit, Posterior, draws_of, fit, solution_of
from ..inference.posterior.mixing import summarise
from ..model import Model, problem_of
from ..parameters import Estimate
from .daily_removals import Removals
from .depletion import DailyCatch, DepletionModel


class SurveyPrior(NamedTuple):
    """The steps from a survey to a prior on catchability. `estimate` goes in `DailyCatch`."""

    biomass_sd_t: float
    numbers: float
    numbers_cv: float
    numbers_on_first_day: float
    catchability: float
    cv: float

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.catchability, prior=dist.Normal(self.catchability, self.catchability * self.cv))


def survey_prior(
    *,
    biomass_t: float,
    biomass_sd_t: float,
    mean_weight_kg: float,
    weight_cvs: tuple[float, ...] = (),
    net_escapement: float = 0.0,
    days_before: float = 0.0,
    natural_mortality: float = 0.0,
    first_catch_t: float,
    first_weight_kg: float,
    first_effort: float,
    first_catch_cv: float = 0.0,
) -> SurveyPrior:
    """A normal prior on q: the first day's catch in numbers, over its effort and the surveyed numbers.

    `net_escapement` is added to the survey's CV. The `weight_cvs` and `first_catch_cv` (among vessels) are then
    added in quadrature. The numbers lose `natural_mortality` a day over the `days_before` fishing starts.
    """
    require(
        min(biomass_t, mean_weight_kg, first_catch_t, first_weight_kg, first_effort) > 0,
        "biomass, weights, catch and effort must be above zero.",
    )
    biomass_cv = biomass_sd_t / biomass_t + net_escapement
    numbers, numbers_cv = 1000 * biomass_t / mean_weight_kg, float(np.linalg.norm([biomass_cv, *weight_cvs]))
    later = float(numbers * np.exp(-natural_mortality * days_before))
    catchability = 1000 * first_catch_t / first_weight_kg / (later * first_effort)
    return SurveyPrior(
        biomass_cv * biomass_t,
        numbers,
        numbers_cv,
        later,
        catchability,
        float(np.hypot(numbers_cv, first_catch_cv)),
    )


def depletion_cv(root_mean_square: float, mean_catch: float, weight_cv: float) -> float:
    return float(np.hypot(root_mean_square / mean_catch, weight_cv))


def cv_weighted_fit(model: DepletionModel, weight_cv: float | Mapping[str, float] = 0.0) -> Fit:
    """The report's weighting, in which each of the catches and the prior on q is weighted by the other's CV.

    The catches' CV is the root mean square error of a fit without the prior, over the mean catch, with
    `weight_cv` (a number, or a dict by area) added in quadrature. The likelihood has the report's factor
    (n - 2)/n too. A plain `fit` is the ordinary Bayesian one, and its standard errors are the safer.
    """
    areas = cast(Mapping[str, DailyCatch], model.observations)
    for name, area in areas.items():
        require(
            isinstance(getattr(area.catchability, "prior", None), dist.Normal),
            f"{name}: catchability needs a normal prior; see `survey_prior`.",
        )
    alone = fit(
        model.set(
            {
                f"observations.{name}.catchability": replace(area.catchability, prior=None)
                for name, area in areas.items()
            }
        )
    )
    require(alone.converged, f"the fit without the prior failed. {alone.verdict}")
    changes = {}
    for name, (law, observed) in problem_of(alone.model).distributions(solution_of(alone).vector).items():
        assert isinstance(law, Removals)
        fished, prior = np.asarray(law.fished), areas[name].catchability.prior
        errors = (np.exp(law.lognormal.loc) - observed)[fished]
        own = depletion_cv(
            np.sqrt(np.mean(errors**2)),
            float(np.mean(observed[fished])),
            weight_cv[name] if isinstance(weight_cv, Mapping) else weight_cv,
        )
        changes[f"observations.{name}.weight"] = float((1 - 2 / fished.sum()) * prior.scale / prior.loc / own)
    return fit(model.set(changes), alone.values)


def _cpue_correlation(model: Model) -> np.ndarray:
    rates = {}
    for name, samples in problem_of(model).samples.items():
        fished = samples["effort"] > 0
        rates[name] = pd.Series(
            (samples["observed"] * samples["weight"])[fished] / samples["effort"][fished],
            samples.labels["day"][fished],
        )
    return np.nan_to_num(pd.DataFrame(rates).corr().to_numpy())


def escapement(
    posterior: Posterior, threshold_t: float = 10_000, correlation: float | None = None, seed: int = 0
) -> pd.DataFrame:
    """Escapement and immigration summed over areas, with the `risk` that escapement is below `threshold_t`.

    The areas' posteriors are independent, so their draws are paired by a Gaussian copula with this
    `correlation`; by default that between the areas' daily catch rates. Returns name, mean, sd, lower,
    median, upper and risk.
    """
    require(
        isinstance(posterior, Posterior) and isinstance(posterior.model, DepletionModel),
        "escapement needs the posterior of a DepletionModel.",
    )
    outputs = solution_of(posterior.fit).catalogue.unpack(draws_of(posterior)[1])
    draws, areas = outputs["escapement_by_area"].shape
    require(
        correlation is None or -1 / max(areas - 1, 1) <= correlation <= 1,
        "that correlation is impossible for this many areas.",
    )
    matrix = (
        _cpue_correlation(posterior.model)
        if correlation is None
        else np.full((areas, areas), float(correlation))
    )
    np.fill_diagonal(matrix, 1)
    ranks = (
        np.random.default_rng(seed)
        .multivariate_normal(np.zeros(areas), matrix, draws, check_valid="ignore")
        .argsort(0)
        .argsort(0)
    )
    totals = np.stack(
        [
            np.take_along_axis(np.sort(outputs[f"{name}_by_area"], 0), ranks, 0).sum(1)
            for name in ("escapement", "immigration")
        ],
        1,
    )
    return pd.DataFrame(
        {
            "name": ["escapement", "immigration"],
            **summarise(totals),
            "risk": [np.mean(totals[:, 0] < threshold_t), np.nan],
        }
    )

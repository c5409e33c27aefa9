"""The annual cycle, growth, mortality, maturity and movement."""

import numpy as np

import jaxassess as ja

from ..options import binned, spatial
from ..recipes import Part
from .axes import COUNTS, EDGES, MAX_AGE, areas_of, by_sex, estimate

SPREADS = {
    "normal": Part("NormalSpread", cv=0.16),
    "by_length": Part("NormalSpread", cv=0.2, cv_oldest=0.12, by="length"),
    "by_age": Part("NormalSpread", cv=0.2, cv_oldest=0.12, by="age"),
    "truncated": Part("NormalSpread", cv=0.18, truncation=2.5),
    "lognormal_sd": Part("LognormalSpread", sd=0.17),
    "lognormal_cv": Part("LognormalSpread", cv=0.2, cv_oldest=0.13),
}


def cycle(o):
    """Fleets fish in the step named "year", and in "late" where there is one."""
    how = {
        "interpolation": "linear" if o.interpolation == "linear" else None,
        "spawning_interpolation": "total" if o.interpolation == "total" else None,
    }

    def step(name, **fields):
        return Part("Step", name=name, **fields, **how)

    if o.cycle == "seasons":
        return (
            step("year", mortality=0.6, recruitment=True, fishing_time=0.3, movement=True, tag_loss=0.45),
            step("late", mortality=0.4, spawning=0.4, growth=0.5, ageing=True, tag_loss=0.55),
        )
    if o.cycle == "ageing_first":
        return (
            step("birthday", ageing=True),
            step("year", mortality=1.0, recruitment=True, spawning=0.7, movement=True, growth=0.25),
        )
    if o.cycle == "spawning_first":
        return (
            step("spring", mortality=0.2, spawning=0.5, movement=True),
            step("year", mortality=0.8, recruitment=True, fishing_time=0.8, growth=0.4, ageing=True),
        )
    if o.interpolation == "geometric":
        return None
    return (step("year", mortality=1.0, recruitment=True, spawning=0.6, movement=True, ageing=True),)


def growth(o, random):
    def one(longest, k):
        shared = {
            "k": k,
            "spread": SPREADS[o.spread],
            "increment_cv": 0.4 if o.increments == "variable" else None,
        }
        if o.growth_form == "richards":
            return Part("Richards", l_inf=longest, t0=-2.4, shape=1.6, **shared)
        if o.growth_form == "mean_lengths":
            lengths = longest * np.array([0.11, 0.39, 0.62, 0.81, 0.93])
            return Part("MeanLengths", ages=(-1, 1, 3, 6, 10), lengths=lengths, **shared).but(k=None)
        if o.growth == "von_bertalanffy":
            return Part("VonBertalanffy", l_inf=longest, t0=-1.1, **shared)
        return Part(
            "Schnute", length_1=36.0, length_2=0.85 * longest, age_1=1, age_2=7, exponent=0.7, **shared
        )

    return by_sex(o, one(random.uniform(92, 100), random.uniform(0.21, 0.26)), one(88.0, 0.28))


def natural_mortality(o, random):
    rate, ages = random.uniform(0.22, 0.34), np.arange(COUNTS[o.min_age], MAX_AGE + 1)
    estimated = estimate("mortality", rate, 0.02, 0.05, 0.8)
    return {
        "number": estimated,
        "list": rate * (0.9 + 0.6 / (1 + ages)),
        "curve": Part("Values", at=(1, 5), values=np.array([1.4, 0.95]), by="age", scale=estimated),
        "by_sex": {
            "female": estimated,
            "male": Part("WeightedSum", first=estimated, second=0.03, weights=(1, 2)),
        },
        "log": Part(
            "Exp",
            log=ja.Estimate(
                np.log(rate), *np.log([0.8 * rate, 1.25 * rate]), ja.UniformExp(), name="mortality"
            ),
        ),
    }[o.mortality]


def movement(o, random):
    if not spatial(o) or o.movement == "none":
        return None
    rates = {
        origin: {other: random.uniform(0.03, 0.15) for other in areas_of(o) if other != origin}
        for origin in areas_of(o)
    }
    moving = estimate("moving", rates["west"]["east"], 0.02, 0.001, 0.5)
    by_age = Part("Logistic", at_50=4.0, to_95=3.0, by="age", scale=moving)
    rates["west"]["east"] = by_age if o.movement == "by_age" else moving
    return Part("Movement", rates=rates)


def biology(o, random):
    """Fields of the model."""
    mature = (4.0, 2.0, "age") if o.maturity == "by_age" else (60.0, 15.0, "length")
    fecundity = {
        "curve": Part("Values", at=(2, 8), values=np.array([0.001, 0.007]), below=0.0, by="age"),
        "power": Part("LengthWeight", a=2e-9, b=3.4),
    }
    young = Part("LengthWeight", a=2e-5, b=3.2) if o.recruit_form == "survival_of_young" else None
    return {
        "areas": areas_of(o) if spatial(o) else None,
        "sexes": COUNTS[o.sexes],
        "min_age": COUNTS[o.min_age],
        "max_age": MAX_AGE,
        "plus_group": o.plus_group != "none",
        "plus_group_growth": o.plus_group == "growing" or None,
        "length_edges": EDGES if binned(o) else None,
        "length_tails": o.lengths if binned(o) else None,
        "mean_weight": None if o.mean_weight == "default" else o.mean_weight,
        "cycle": cycle(o),
        "growth": growth(o, random),
        "length_weight": by_sex(
            o, Part("LengthWeight", a=1e-8, b=3.0), Part("LengthWeight", a=1.4e-8, b=2.9)
        ),
        "natural_mortality": natural_mortality(o, random),
        "maturity": Part("Logistic", at_50=mature[0], to_95=mature[1], by=mature[2]),
        "fecundity": young or fecundity.get(o.fecundity),
        "spawners": o.spawners,
        "movement": movement(o, random),
    }

"""The annual cycle, growth, mortality, maturity and movement."""

import numpy as np

import jaxassess as ja

from ..options import binned, has_growth, spatial, two_sexes
from ..recipes import Part
from .axes import COUNTS, EDGES, MAX_AGE, areas_of, by_sex, estimate, grid
from .groups import by_group, groups, names_of
from .varying import changes, future, varying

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

    first = one(random.uniform(92, 100), varying(o, "growth", random.uniform(0.21, 0.26)))
    return by_group(o, by_sex(o, first, one(88.0, 0.28)), one(84.0, 0.22))


def given_sizes(o):
    """Fields of the model, which may take the place of its growth."""
    ages, found = np.arange(COUNTS[o.min_age], MAX_AGE + 1), {} if has_growth(o) else {"growth": None}
    if o.given_sizes in ("weights", "weights_alone"):
        by_year = changes(o, 0.08)
        table = grid(year=list(by_year), sex=["male", "female"] if two_sexes(o) else None, age=ages)
        kilograms = (0.2 + 0.35 * table["age"] ** 1.4) * table["year"].map(by_year) ** (1 + table["age"] / 8)
        table["weight_kg"] = kilograms * np.where(table.get("sex") == "male", 0.85, 1)
        found["weight_at_age"] = Part("Varying", table=table, future=future(o))
    if o.given_sizes == "weights_alone":
        found["length_weight"] = None
    if o.given_sizes == "lengths":
        shares = [
            np.exp(-abs(np.arange(len(EDGES) - 1) - pace * ages[:, None]) * 1.5) for pace in (0.62, 0.55)
        ]
        found["length_at_age"] = by_sex(o, *(each / each.sum(1, keepdims=True) for each in shares))
    if o.lengths_by_year == "yes":
        by_year = changes(o, 0.08)
        sexes = ["male", "female"] if two_sexes(o) else None
        table = grid(year=list(by_year), sex=sexes, age=ages, length_cm=EDGES[:-1])
        pace = np.where(table.get("sex") == "male", 0.55, 0.62) * table["year"].map(by_year)
        shares = np.exp(-abs(np.searchsorted(EDGES, table["length_cm"]) - pace * table["age"]) * 1.5)
        totals = shares.groupby(np.arange(len(table)) // (len(EDGES) - 1)).transform("sum")
        found["length_at_age"] = Part(
            "Varying", table=table.assign(proportion=shares / totals), future=future(o)
        )
    return found


def natural_mortality(o, random):
    rate, ages = random.uniform(0.22, 0.34), np.arange(COUNTS[o.min_age], MAX_AGE + 1)
    estimated = estimate("mortality", rate, 0.02, 0.05, 0.8)
    varied = varying(o, "mortality", estimated)
    if o.mortality_form == "lorenzen":
        return Part("Lorenzen", rate=varied, age=5, exponent=0.7)
    logarithm = ja.Estimate(
        np.log(rate), *np.log([0.8 * rate, 1.25 * rate]), ja.UniformExp(), name="mortality"
    )
    return {
        "number": varied,
        "list": varying(o, "mortality", rate * (0.9 + 0.6 / (1 + ages))),
        "curve": Part("Values", at=(1, 5), values=np.array([1.4, 0.95]), by="age", scale=varied),
        "by_sex": {
            "female": varied,
            "male": Part("WeightedSum", first=estimated, second=0.03, weights=(1, 2)),
        },
        "log": varying(o, "mortality", Part("Exp", log=logarithm)),
    }[o.mortality]


def movement(o, random):
    if not spatial(o) or o.movement == "none":
        return None
    rates = {
        origin: {other: random.uniform(0.03, 0.15) for other in areas_of(o) if other != origin}
        for origin in areas_of(o)
    }
    moving = estimate("moving", rates["west"]["east"], 0.02, 0.001, 0.5)
    moving = varying(o, "movement", moving, proportion=True)
    by_age = Part("Logistic", at_50=4.0, to_95=3.0, by="age", scale=moving)
    rates["west"]["east"] = by_age if o.movement == "by_age" else moving
    first, second = (
        Part("Movement", rates=rates),
        Part("Movement", rates={"east": {"west": 0.2}, "west": {"east": 0.04}}),
    )
    if o.movers == "group":
        return first.but(group=names_of(o)[0]), second.but(group=names_of(o)[1], ages=(3, MAX_AGE))
    return {
        "all": first,
        "ages": (second.but(ages=(2, 3)), first.but(ages=(4, MAX_AGE))),
        "sex": (first.but(sex="female"), second.but(sex="male", ages=(3, 6))),
    }[o.movers]


def biology(o, random):
    """Fields of the model."""
    mature = (4.0, 2.0, "age") if o.maturity == "by_age" else (60.0, 15.0, "length")
    fecundity = {
        "curve": Part("Values", at=(2, 8), values=np.array([0.001, 0.007]), below=0.0, by="age"),
        "power": Part("LengthWeight", a=2e-9, b=3.4),
    }
    maturity = Part("Logistic", at_50=varying(o, "maturity", mature[0]), to_95=mature[1], by=mature[2])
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
        "natural_mortality": by_group(o, natural_mortality(o, random), 0.31),
        "maturity": by_group(o, maturity, 0.0) if o.structure == "stages" else maturity,
        "fecundity": young or fecundity.get(o.fecundity),
        "spawners": o.spawners,
        "movement": movement(o, random),
        "groups": groups(o),
    } | given_sizes(o)

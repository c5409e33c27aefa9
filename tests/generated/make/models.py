"""Whole models, with their penalties and advice."""

import numpy as np

from ..options import aged, sampled, tagged
from ..plain import history_of
from ..plain.expected import expected, is_lognormal
from ..plain.index import catchabilities, followed, given_variance
from ..recipes import Part, with_values
from . import fishery, observations
from .axes import FIRST, LAST, estimate
from .biology import biology
from .groups import STOCKS
from .recruitment import recruitment, scale, year_classes
from .tags import tags

DRAWS = 10  # Of every projection and loop, which then share compiled code.
HORIZON = 6


def age_structured(o, random):
    recipe = Part(
        "AgeStructuredModel",
        first_year=FIRST,
        last_year=LAST,
        **biology(o, random),
        recruitment=recruitment(o, random),
        fleets=fishery.fleets(o),
        fishing=fishery.fishing(o),
    )
    return recipe.but(initial=fishery.fished_start(o, recipe))


def production(o, random):
    kind, exponent = {"schaefer": ("Schaefer", None), "fox": ("Fox", None)}.get(
        o.production, ("PellaTomlinson", 1.8)
    )
    rate = estimate("rate", random.uniform(0.35, 0.6), 0.04, 0.05, 1.2)
    return Part(
        "ProductionModel",
        production=Part(kind, r=rate, k=scale(o, 4000.0), exponent=exponent),
        first_year=FIRST,
        last_year=LAST,
        initial_biomass=3000.0 if o.initial_biomass == "given" else None,
        deviations=year_classes(o, random),
    )


def penalties(o):
    stock = f".{STOCKS[0]}" * (o.structure == "stocks")
    owner = (f"recruitment{stock}.deviations" if aged(o) else "deviations") + ".0" * (
        o.year_classes == "two_sets"
    )
    path = f"{owner}.{'logits' if o.year_classes == 'simplex' else 'values'}"
    penalty = {
        "mean": Part("MeanPenalty", parameter=path, target=float(o.year_classes in ("strengths", "haist"))),
        "smoothness": Part("SmoothnessPenalty", parameter=path, order=1),
        "range": Part("RangePenalty", output="depletion", upper=0.6),
    }.get(o.penalty)
    return penalty and {"penalty": penalty.but(multiplier=2.0)}


def advice(o, catch):
    fleets = list(fishery.homes(o))
    fixed = {fleets.pop(): round(catch["catch_t"].median() / 2, 1)} if o.split == "fixed" else None
    shares = np.array([5.0, 2.0, 2.5, 1.0])[: len(fleets)]
    return Part(
        "Advice",
        rule=Part("CCAMLRRule", years=HORIZON)
        if o.rule == "ccamlr"
        else Part("FalklandsRule", horizon=HORIZON),
        split=dict(zip(fleets, shares / shares.sum(), strict=True)) if o.split == "given" else None,
        fixed=fixed,
        recruitment={
            "lognormal": Part("LognormalRecruitment", sd=0.2, autocorrelation=0.3),
            "resampled": Part("ResampledRecruitment"),
            "redrawn": Part("LognormalRecruitment", redraw_from=LAST - 2),
        }.get(o.future),
        draws=DRAWS,
    )


def with_likely_values(recipe, random):
    """What is solved for comes from the data before any are simulated, so those must be near the truth."""
    history, parts = history_of(with_values(recipe)), dict(recipe["observations"])
    index = with_values(parts["index"])
    table = index["data"]
    medians = catchabilities(history, {"catchability": 0.002} | index) * followed(history, index)
    sd = np.sqrt(given_variance(index)).clip(max=0.15)
    parts["index"] = parts["index"].but(data=table.assign(value=medians * random.lognormal(0, sd)))
    if is_lognormal(parts.get("samples", {})):
        table = parts["samples"]["data"]
        shares = expected(history, with_values(parts["samples"]), table.assign(sex=table.get("sex", "")))
        counts = 200 * shares * random.lognormal(0, 0.04 / np.sqrt(shares))
        parts["samples"] = parts["samples"].but(data=table.assign(count=counts))
    return recipe.but(observations=parts)


def recipe_for(o, seed):
    random = np.random.default_rng(seed)
    recipe = (age_structured if aged(o) else production)(o, random)
    catch, data = fishery.catches(o, recipe, random), {"index": observations.index(o)}
    if sampled(o):
        data["samples"] = observations.samples(o)
    if tagged(o):
        data["tags"] = tags(o)
    for name, make in (("catch_data", observations.catch_data), ("age_data", observations.age_data)):
        if getattr(o, name) not in (None, "none"):
            data[name] = make(o)
    recipe = recipe.but(**catch, observations=data, penalties=penalties(o), advice=advice(o, catch["catch"]))
    return with_likely_values(recipe, random)

"""Fleets, and catches that suit the stock."""

import numpy as np
import pandas as pd

from ..options import aged, discards, spatial
from ..plain import history_of
from ..plain.stock import places_of
from ..recipes import Part, with_values
from .axes import COUNTS, FIRST, LAST, MAX_AGE, areas_of, by_sex, estimate
from .groups import by_group
from .varying import varying

MAIN = "line"  # The fleet that most options act on.


def homes(o):
    """The fleets that fish, and their areas."""
    fleets = dict(zip((MAIN, "trawl", "pot"), areas_of(o), strict=False))
    return fleets | ({"gillnet": "west"} if o.fleets == "several" else {})


def gillnet_places(o):
    """Its lists of areas and steps, if it has any."""
    lists = {
        "area": areas_of(o)[:2] if spatial(o) else None,
        "step": ("year", "late") if o.cycle == "seasons" else None,
    }
    return {key: names for key, names in lists.items() if names and o.places == "several"}


def sampling_fleets(o, of_one_step=True):
    """Those that land samples and release tags. Tags and pairs hold the fleets of one step."""
    alone = (o.cycle == "seasons" and of_one_step) or o.part == "discarded"
    fleets = [name for name in homes(o) if name != "gillnet" or not o.gillnet.startswith("bycatch")]
    return [name for name in fleets if name != "gillnet" or not gillnet_places(o)][: 1 if alone else 2]


def curve(name, by, middle):
    """A curve that is about half way up at `middle`."""
    width = 2.0 if by == "age" else 16.0
    usual = 3.5 if by == "age" else 52.0
    knots = {
        "at": tuple(usual + width * np.array([-1.2, 0, 0.7, 2])),
        "values": np.array([0.1, 0.6, 1.0, 0.7]),
    }
    kind, fields = {
        "logistic": ("Logistic", {"at_50": middle, "to_95": width}),
        "log_logistic": ("LogLogistic", {"at_50": middle, "exponent": 5.0}),
        "double_logistic": (
            "DoubleLogistic",
            {"up_50": middle, "up_to_95": width, "down_50": usual + 2.2 * width, "down_to_95": 2 * width},
        ),
        "declining_logistic": (
            "DecliningLogistic",
            {"at_50": middle, "to_95": width, "decline": 0.3 / width, "decline_from": usual + width},
        ),
        "generalised_gamma": ("GeneralisedGamma", {"mode": middle, "exponent": 2.0}),
        "double_normal": ("DoubleNormal", {"mode": middle, "left": width, "right": 2.5 * width}),
        "half_normal": ("DoubleNormal", {"mode": middle, "left": width}),
        "knife_edge": ("KnifeEdge", {"edge": usual - width, "scale": 0.9}),
        "values": (
            "Values",
            {"at": (usual - width, usual, usual + width), "values": np.array([0.2, 1.1, 0.8])},
        ),
        "constant": ("Constant", {"scale": 0.8}),
        "producing": ("LogisticProducing", {"at_50": middle, "to_95": width, "first": 1, "last": 6}),
        "spline": ("Spline", knots),
        "sloped_spline": ("Spline", knots | {"first_slope": 2 / width, "last_slope": 0.0}),
        "double_exponential": (
            "DoubleExponential",
            {
                "first": 0.4 * usual,
                "middle": 1.3 * usual,
                "last": usual + 2 * width,
                "at_first": 0.1,
                "at_middle": 1.0,
                "at_last": 0.6,
            },
        ),
    }[name]
    return Part(kind, **fields, by=by)


def selectivity(o):
    by, middle = o.selectivity_by, 3.4 if o.selectivity_by == "age" else 50.0
    name = o.selectivity if o.selectivity_form == "same" else o.selectivity_form
    selected = estimate("selected", middle, middle / 20, middle / 2, middle * 2)
    own, by_age = curve(name, by, selected), o.varying_selectivity == "by_age"
    if o.varying_selectivity in ("yes", "by_age"):
        key = next((key for key, value in own.items() if value is selected and not by_age), "scale")
        own = own.but(**{key: varying(o, "selectivity", own.get(key, 0.9), by_age=by_age)})
    other = curve(
        "logistic", by, estimate("selected_otherwise", 1.2 * middle, middle / 20, middle / 2, middle * 2)
    )
    return {
        "no": by_group(o, own, other),
        "by_sex": by_sex(o, own, other),
        "blocks": {str(FIRST + 2): own, str(FIRST + 5): other},
        "last_year": {str(FIRST): own, str(LAST): other},
    }[o.selectivity_varies]


def handling(o):
    """The main fleet's discarding, and its own weights."""
    ages = np.arange(COUNTS[o.min_age], MAX_AGE + 1)
    tonnes = 3e-4 + 4e-4 * ages**1.3
    kept = {
        "number": estimate("retained", 0.75, 0.02, 0.3, 0.95),
        "by_age": by_sex(
            o, Part("Logistic", at_50=estimate("retained", 3.0, 0.1, 1, 5), to_95=4.0, by="age"), 0.8
        ),
        "by_length": {
            str(FIRST): Part(
                "Logistic", at_50=estimate("retained", 46.0, 1, 30, 60), to_95=30.0, by="length"
            ),
            str(FIRST + 4): Part("Logistic", at_50=50.0, to_95=35.0, by="length"),
        },
    }
    dying = {"number": 0.4, "curve": Part("Values", at=(2, 6), values=np.array([0.7, 0.3]), by="age")}
    return {
        "retention": kept[o.retention] if discards(o) else None,
        "discard_mortality": dying.get(o.discard_mortality),
        "weight_at_age": by_sex(o, tonnes, 0.9 * tonnes)
        if o.given_sizes in ("fleet_weights", "weights_alone")
        else None,
    }


def gillnet(o):
    fields = gillnet_places(o)
    if o.gillnet in ("bycatch", "bycatch_rate"):
        fields |= {"retention": 0.0, "discard_mortality": 0.7}
    if o.gillnet in ("rate", "bycatch_rate"):
        fields["rate"] = varying(o, "rate", estimate("own_rate", 0.03, 0.003, 0.005, 0.1), proportion=True)
    return fields


def fleets(o):
    unreported = {
        "none": {},
        "illegal": {"illegal_catch": 0.3},
        "depredation": {"depredation": estimate("depredation", 0.25, 0.02, 0, 1)},
        "blocks": {
            "illegal_catch": {str(FIRST + 3): 0.4, str(FIRST + 7): 0.1},
            "depredation": {str(FIRST + 5): 0.2},
        },
        "last_year": {"depredation": {str(FIRST): 0.1, str(LAST): 0.45}},
    }[o.unreported]
    found = {}
    for number, (name, area) in enumerate(homes(o).items()):
        fields = {"selectivity": curve("logistic", "age", 4.4 - 0.5 * number)}
        if name == MAIN:
            fields = {"selectivity": selectivity(o), **unreported, **handling(o)}
        elif o.cycle == "seasons" and number == 1:
            fields["step"] = "late"
        fields |= gillnet(o) if name == "gillnet" else {}
        found[name] = Part("Fleet", **{"area": area if spatial(o) else None, "step": "year"} | fields)
    if o.survey == "yes":
        where = {"area": areas_of(o)[-1] if spatial(o) else None, "step": "year"}
        found = {
            "survey": Part("Fleet", selectivity=curve("logistic", "age", 2.5), survey=True, **where)
        } | found
    return found


def fishing(o):
    limits = {
        "default": {},
        "low": {"threshold": 0.4, "ceiling": 0.7},
        "by_fleet": {
            "threshold": {name: 0.4 if name == MAIN else 0.5 for name in homes(o)},
            "ceiling": {name: 0.65 if name == MAIN else 0.75 for name in homes(o)},
        },
    }[o.cap]
    if o.fishing == "baranov":
        return Part("Baranov", **limits, catch_sd={"all": 0.05, "one_fleet": {MAIN: 0.04}}.get(o.catch_error))
    return Part("HarvestRates", cap="age" if o.fishing == "pulse_by_age" else None, **limits)


def fished_start(o, recipe):
    if o.start == "unfished":
        return None
    if o.start == "rates":
        return Part("FishedStart", rates=dict.fromkeys(homes(o), 0.04))
    start = Part("FishedStart", rates={MAIN: estimate("first_rate", 0.06, 0.03, 0.001, 0.3)}, catch_sd=0.05)
    history = history_of(with_values(recipe.but(initial=start)), run=False)
    return start.but(catch={MAIN: history.reported(FIRST - 1, MAIN)})


def effort(o, year):
    """The sum of the rates in an area."""
    if o.catches == "gaps" and year in (FIRST, FIRST + 6, LAST):
        return 0.0
    if o.catches == "spike" and year == FIRST + 4:
        # Just above the cap, or under Baranov far above where a pulse would meet it.
        if o.cap in ("low", "by_fleet"):
            return 0.75 if o.fishing == "baranov" else 0.55
        return {"baranov": 2.2, None: 0.55}.get(o.fishing, 0.84)
    return 0.24 if o.catches == "heavy" else 0.09


def counted_years(o):
    """Those in which the main fleet's catch is in numbers."""
    return range(FIRST + 3, LAST + 1) if o.catch_units == "numbers" else ()


def catches(o, recipe, random):
    """The model's tables of the landed catches that the stock would yield at those rates, were there no cap."""
    recipe, rows = with_values(recipe), []
    fleets = {name: {"area": area} for name, area in homes(o).items()}
    if aged(o):
        recipe = recipe.but(fishing=recipe["fishing"].but(threshold=0.98, ceiling=0.99))
        fleets = {
            place: part for name in fleets for place, part in places_of(name, recipe["fleets"][name]).items()
        }
    history, areas = history_of(recipe, run=False), [fleet.get("area") for fleet in fleets.values()]
    for year in range(FIRST, LAST + 1):
        rates = {
            name: effort(o, year)
            / areas.count(fleet.get("area"))
            * (random.uniform(0.7, 1.2) if effort(o, year) < 0.5 else 1)
            for name, fleet in fleets.items()
        }
        history.advance(rates, by_rate=True)
        for name in (name for name, fleet in fleets.items() if "rate" not in fleet):
            owner, *place = name.split(":")
            counted = name == MAIN and year in counted_years(o)
            amount = round(float(history.reported(year, name, in_numbers=counted)), 2)
            where = dict(zip(gillnet_places(o), place or ("", ""), strict=False))
            rows.append({"year": year, "fleet": owner, **where, "count" if counted else "catch_t": amount})
    table = pd.DataFrame(rows)
    if o.catch_units != "numbers":
        return {"catch": table}
    return {
        "catch": table.drop(columns="count").dropna(),
        "catch_numbers": table[["year", "fleet", "count"]].dropna(),
    }

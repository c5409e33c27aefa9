"""Fleets, and catches that suit the stock."""

import numpy as np
import pandas as pd

from ..options import spatial
from ..plain import history_of
from ..recipes import Part, with_values
from .axes import FIRST, LAST, areas_of, by_sex, estimate

MAIN = "line"  # The fleet that most options act on.


def homes(o):
    """The fleets that fish, and their areas."""
    fleets = dict(zip((MAIN, "trawl", "pot"), areas_of(o), strict=False))
    return fleets | ({"gillnet": "west"} if o.fleets == "several" else {})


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
    own = curve(name, by, estimate("selected", middle, middle / 20, middle / 2, middle * 2))
    other = curve(
        "logistic", by, estimate("selected_otherwise", 1.2 * middle, middle / 20, middle / 2, middle * 2)
    )
    return {
        "no": own,
        "by_sex": by_sex(o, own, other),
        "blocks": {str(FIRST + 2): own, str(FIRST + 5): other},
        "last_year": {str(FIRST): own, str(LAST): other},
    }[o.selectivity_varies]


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
            fields = {"selectivity": selectivity(o), **unreported}
        elif o.cycle == "seasons" and number == 1:
            fields["step"] = "late"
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
        return Part("Baranov", **limits)
    return Part("HarvestRates", cap="age" if o.fishing == "pulse_by_age" else None, **limits)


def fished_start(o, recipe):
    if o.start == "unfished":
        return None
    if o.start == "rates":
        return Part("FishedStart", rates=dict.fromkeys(homes(o), 0.04))
    start = Part("FishedStart", rates={MAIN: estimate("first_rate", 0.06, 0.03, 0.001, 0.3)}, catch_sd=0.05)
    history = history_of(with_values(recipe.but(initial=start)), run=False)
    return start.but(
        catch={MAIN: history.initial_removals[MAIN] / history.removals_per_tonne_landed(MAIN, FIRST)}
    )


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


def catches(o, recipe, random):
    """The landed catches that the stock would yield at those rates, were there no cap."""
    recipe, rows = with_values(recipe), []
    if o.kind == "ages":
        recipe = recipe.but(fishing=recipe["fishing"].but(threshold=0.98, ceiling=0.99))
    history, areas = history_of(recipe, run=False), list(homes(o).values())
    for year in range(FIRST, LAST + 1):
        rates = {
            name: effort(o, year)
            / areas.count(area)
            * (random.uniform(0.7, 1.2) if effort(o, year) < 0.5 else 1)
            for name, area in homes(o).items()
        }
        for name, tonnes in history.advance(rates, by_rate=True).items():
            rows.append((year, name, round(float(tonnes / history.removals_per_tonne_landed(name, year)), 2)))
    return pd.DataFrame(rows, columns=["year", "fleet", "catch_t"])

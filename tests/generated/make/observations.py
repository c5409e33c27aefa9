"""An index, and samples of ages or lengths."""

import numpy as np

import jaxassess as ja

from ..options import aged, two_sexes
from ..recipes import Part
from .axes import COARSE_EDGES, COUNTS, EDGES, FIRST, LAST, MAX_AGE, estimate, grid
from .fishery import MAIN, effort, gillnet_places, sampling_fleets
from .varying import varying

ZERO_BLOCK = (FIRST + 4, FIRST + 5)


def sampled_years(o, first=FIRST + 1):
    return list(range(LAST, first - 1, -2 if o.sampling == "alternate" else -1))[::-1]


def weight(o):
    return {"number": 0.6, "zero_block": {str(ZERO_BLOCK[0]): 0.0, str(ZERO_BLOCK[-1] + 1): 1.5}}.get(
        o.weights
    )


def timing(o):
    return {"time": 0.35} if o.timing == "within_step" else {}


def index(o):
    catchability = {
        "prior": {"catchability_prior": ja.LognormalByMean(0.002, 0.5)},
        "bounded": {"catchability_bounds": (1e-9, 1.0)},
        "estimated": {
            "catchability": varying(o, "catchability", estimate("catchability", 0.002, 3e-4, 1e-5, 1))
        },
        "blocks": {
            "catchability": {
                str(FIRST + 3): varying(o, "catchability", 0.002),
                str(LAST): estimate("catchability", 0.003, 3e-4, 1e-5, 1),
            }
        },
    }.get(o.catchability, {})
    columns, error = {
        "cv": ({"cv": 0.12}, {}),
        "sd_log": ({"sd_log": 0.1}, {}),
        "sd": ({"cv": 0.05}, {"sd": estimate("index_sd", 0.1, 0.02, 0.01, 1)}),
        "process": ({"cv": 0.08}, {"process_cv": 0.1}),
        "solved": ({}, {}),
    }[o.index_error]
    # A production model's deviations can meet every value, however many there are. So can two stocks'.
    flexible = o.structure == "stocks" or (not aged(o) and o.year_classes not in ("none", "numbers"))
    if o.index_error == "solved" and flexible:
        columns = {"cv": 0.12}
    # Year classes can meet a few values exactly, and a likelihood whose sd is solved for then has no maximum.
    years = list(range(FIRST + 1, LAST + 1)) if o.index_error == "solved" else sampled_years(o)
    return Part(
        "Index",
        data=grid(year=years, value=1.0, **columns),
        fleet=None if o.index_of == "stock" or not aged(o) else "survey" if o.survey == "yes" else MAIN,
        units=o.index_part
        if o.index_part in ("ssb", "recruits")
        else "numbers"
        if o.index_of == "numbers"
        else None,
        ages=(3, 5) if o.index_part == "ages" else None,
        power=estimate("power", 0.9, 0.02, 0.3, 2) if o.index_power == "yes" else None,
        error=None if o.index_law == "lognormal" else o.index_law,
        degrees_of_freedom=5.0 if o.index_law == "student_t" else None,
        step="late" if o.cycle == "seasons" and o.timing == "within_step" else None,
        bias_corrected=o.index_mean == "mean",
        weight=weight(o),
        **catchability | error | timing(o),
    )


def ageing_error(o):
    ages = np.arange(COUNTS[o.min_age], MAX_AGE + 1)
    chances = np.exp(-np.abs(ages - ages[:, None] - 0.2) * 2)
    return {
        "normal": Part("NormalAgeingError", cv=varying(o, "reading", 0.15), bias=0.1, exact_below=2),
        "matrix": Part("AgeingErrorMatrix", probabilities=chances / chances.sum(1, keepdims=True)),
    }.get(o.ageing_error)


def sample_rows(o, years, **columns):
    sexes = ["female", "male"] if o.sample_sexes in ("joined", "apart") else None
    return grid(year=years, fleet=sampling_fleets(o, o.samples == "pairs"), sex=sexes, **columns)


def likelihood(o):
    if o.dirichlet_form == "linear":
        return Part("DirichletMultinomial", theta=estimate("theta", 0.7, 0.1, 0.05, 10))
    if o.lognormal_form in ("logistic", "correlated"):
        more = {"autocorrelation": estimate("bin_correlation", 0.5, 0.1, -0.9, 0.9), "reference_size": 100}
        sd = estimate("sample_sd", 0.1, 0.02, 0.02, 1)
        return Part("LogisticNormal", sd=sd, **more if o.lognormal_form == "correlated" else {})
    return {
        "multinomial": Part("Multinomial"),
        "dirichlet": Part("DirichletMultinomial", phi=estimate("phi", 2.5, 0.3, 1.1, 10)),
        "punt_kennedy": Part("PuntKennedy", sd=0.04),
        "punt_kennedy_solved": Part("PuntKennedy"),
    }[o.likelihood]


def compositions(o):
    lognormal = o.likelihood.startswith("punt_kennedy")
    # A lognormal needs fish in every bin.
    bins = "coarse" if lognormal and o.sample_bins == "model" else o.sample_bins
    shared = {
        "likelihood": likelihood(o),
        "sexes": "apart" if o.sample_sexes == "apart" else None,
        "minus_group": bins != "cut",
        "plus_group": bins != "cut",
        "sample_size_multiplier": 0.5 if o.sample_multiplier == "yes" else None,
    }
    years = sampled_years(o, FIRST + 3)
    if o.likelihood == "punt_kennedy_solved":
        # With fewer proportions than year classes they can be met exactly, and the likelihood has no maximum.
        years = list(range(FIRST + 1, LAST + 1))
    if o.samples == "ages":
        span = {} if bins == "model" else {"min_age": 3, "max_age": 6}
        data = sample_rows(o, years, age=range(3, 7), count=30)
        return Part("AgeCompositions", data=data, ageing_error=ageing_error(o), **span, **shared)
    edges = {"model": EDGES, "coarse": COARSE_EDGES, "cut": EDGES[2:-1]}[bins]
    if o.size_bins == "weights":
        edges = (0.3, 1.2, 2.5, 4.0, 9.0)
        data = sample_rows(o, years, weight_kg=edges[:-1], count=30)
        return Part("WeightCompositions", data=data, weight_edges=edges, **shared)
    if o.size_bins == "split":
        bins, edges, shared = "split", (30.0, 50.0, 61.0, 70.0, 90.0), shared | {"split_bins": True}
    return Part(
        "LengthCompositions",
        data=sample_rows(o, years, length_cm=edges[:-1], count=30),
        length_edges=None if bins == "model" else edges,
        spread=Part("LognormalSpread", sd=0.2) if o.own_spread == "yes" else None,
        **shared,
    )


def age_at_length(o):
    edges = EDGES[2:5] if o.sample_bins == "model" else COARSE_EDGES[1:-1]
    return Part(
        "AgeAtLength",
        data=sample_rows(o, sampled_years(o, FIRST + 3), length_cm=edges, age=4, count=20),
        ageing_error=ageing_error(o),
        length_edges=None if o.sample_bins == "model" else COARSE_EDGES,
        sample_size_multiplier=0.5 if o.sample_multiplier == "yes" else None,
        **({"min_age": 3, "max_age": 6} if o.sample_bins == "cut" else {}),
    )


def pairs(o):
    data = sample_rows(o, sampled_years(o, FIRST + 3), length_cm=[48.5, 61.0, 73.2], age=4)
    data["age"] = (data["length_cm"] / 12).astype(int)
    return Part("AgeLengthPairs", data=data, ageing_error=ageing_error(o), sampling=o.pairs_by)


def samples(o):
    make = {"ages": compositions, "lengths": compositions, "age_at_length": age_at_length, "pairs": pairs}
    return make[o.samples](o).but(weight=weight(o), part=o.part, **timing(o))


def catch_data(o):
    """Discards are the main fleet's. Effort and mean weights are the gillnet's if it has several places or a rate."""
    own = o.catch_data in ("effort", "mean_weights") and (o.places == "several" or o.gillnet == "rate")
    own = own and (o.catch_data == "effort" or not o.gillnet.startswith("bycatch"))
    years = [year for year in sampled_years(o) if effort(o, year)]
    data = grid(year=years, **gillnet_places(o) if own else {}, value=1.0, cv=0.1)
    kind, fields = {
        "discards": ("Discards", {}),
        "discard_numbers": ("Discards", {"units": "numbers"}),
        "discard_share": ("Discards", {"units": "share", "data": data.assign(value=0.2)}),
        "mean_weights": (
            "MeanWeights",
            {"part": None if own else o.part, "data": data.rename(columns={"value": "weight_kg"})},
        ),
        "effort": ("Index", {"units": "rate", "catchability": estimate("effort", 50.0, 5, 10, 200)}),
    }[o.catch_data]
    return Part(kind, **{"data": data} | fields, fleet="gillnet" if own else MAIN, weight=weight(o))


def age_data(o):
    """From the gillnet's places if it has several."""
    where = {
        "fleet": MAIN,
        "sex": ["female", "male"] if two_sexes(o) and o.sample_sexes != "unsexed" else None,
    }
    if places := gillnet_places(o):
        where |= {"fleet": "gillnet"} | places
        if "step" in places and o.age_data == "migrating":
            where["step"] = "year"
    kind, column, value = {
        "length": ("MeanSizeAtAge", "length_cm", 60.0),
        "weight": ("MeanSizeAtAge", "weight_kg", 2.0),
    }.get(o.age_data, ("SharesAtAge", "proportion", 0.5))
    return Part(
        kind,
        data=grid(
            year=sampled_years(o, FIRST + 5), **where, age=["3", "4", "6+"], **{column: value}, sample_size=40
        ),
        measure=o.age_data,
        ageing_error=ageing_error(o),
        part=("all" if o.gillnet.startswith("bycatch") else None) if places else o.part,
        step="spring" if o.age_data == "migrating" and o.cycle == "spawning_first" else None,
        weight=weight(o),
        **timing(o),
    )

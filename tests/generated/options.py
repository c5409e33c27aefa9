"""The options of a generated model, and how a seed chooses among them."""

import random
from collections.abc import Callable
from types import SimpleNamespace as Options
from typing import NamedTuple

Condition = Callable[[Options], object]


class Option(NamedTuple):
    """`values` are equally likely, so one that is repeated is commoner.

    Conditions see the options above this one. Unless `when` holds the option is None, and a value
    is drawn only if what it `needs` holds.
    """

    values: str
    when: Condition = lambda _: True
    needs: dict[str, Condition] = {}


def aged(o):
    return o.kind == "ages"


def spatial(o):
    return o.areas in ("two", "three")


def binned(o):
    return o.lengths not in (None, "none")


def two_sexes(o):
    return o.sexes == "two"


def varied(o):
    return o.year_classes != "none"


def normal_deviations(o):
    return o.year_classes in ("deviations", "numbers", "random", "two_sets")


def penalised(o):
    """A dense Laplace fit with tags, or with areas under Baranov or correlated, takes up to half an hour."""
    return o.year_classes != "random"


def sampled(o):
    return o.data in ("samples", "both")


def composed(o):
    return o.samples in ("ages", "lengths")


def tagged(o):
    return o.data in ("tags", "both")


def several_fleets(o):
    return o.fleets == "several" or spatial(o)


def may_be_normal(o):
    """A table cannot hold the negative values that one sd would give a depleted stock's index."""
    if o.catchability == "prior" or o.index_mean == "mean" or o.index_error == "sd_log":
        return False
    if o.index_error in ("sd", "solved") and o.catches in ("heavy", "spike"):
        return False
    return o.index_error != "sd" or catchability_given(o)


def catchability_given(o):
    return o.catchability in ("estimated", "blocks")


def untimed(o):
    """An index of SSB or recruits has no time or selectivity, so must not displace a test of those."""
    return o.timing == "with_fishing" and o.selectivity_varies != "last_year"


CURVES = (
    "logistic log_logistic double_logistic declining_logistic generalised_gamma double_normal "
    "half_normal knife_edge values constant producing"
)

OPTIONS = {
    "kind": Option("ages " * 6 + "production"),
    # Production models
    "production": Option("schaefer fox pella_tomlinson", lambda o: not aged(o)),
    "initial_biomass": Option("k given", lambda o: not aged(o)),
    # Axes and the annual cycle
    "areas": Option("one one two two three", aged),
    "sexes": Option("one two", aged),
    "cycle": Option("one_step one_step seasons ageing_first spawning_first", aged),
    "interpolation": Option("geometric linear total", aged),
    "min_age": Option("zero one two", aged),
    "lag": Option("of_cycle of_cycle given", aged),
    "plus_group": Option("kept growing none", aged),
    "lengths": Option("none fold fold drop plus_group", aged),
    # Biology
    "growth": Option("von_bertalanffy schnute", aged),
    "growth_form": Option("same same same richards mean_lengths", aged),
    "spread": Option("normal by_length by_age truncated lognormal_sd lognormal_cv", aged),
    "mean_weight": Option("default default mean_length cv_corrected", aged),
    "mortality": Option("number list curve by_sex log", aged, {"by_sex": two_sexes}),
    "maturity": Option("by_age by_length", aged, {"by_length": binned}),
    "fecundity": Option("weight weight curve power", aged),
    "spawners": Option("female both", two_sexes),
    "movement": Option("none rates rates by_age", spatial),
    # Recruitment
    "stock_recruit": Option("beverton_holt beverton_holt ricker mean", aged),
    "scale": Option("r0 ssb0", aged),
    "recruit_form": Option(
        "same same hockey_stick survival survival_of_young",
        lambda o: o.stock_recruit == "beverton_holt",
        {"survival_of_young": lambda o: o.scale == "r0"},
    ),
    "area_shares": Option("equal remainder weights", spatial),
    "year_classes": Option(
        "none deviations deviations deviations numbers random two_sets strengths haist simplex simplex",
        needs=dict.fromkeys(("two_sets", "strengths", "haist", "simplex"), aged),
    ),
    "first_class": Option("inside before_start", varied, {"before_start": aged}),
    "last_class": Option("last_year earlier held", varied, {"held": lambda o: o.year_classes != "numbers"}),
    "bias_correction": Option("full part ramp", normal_deviations),
    "autocorrelation": Option("no yes", normal_deviations),
    "centred": Option("no no yes", normal_deviations),
    "classes_by_area": Option(
        "no correlated correlated", lambda o: normal_deviations(o) and spatial(o), {"correlated": penalised}
    ),
    # The fishery
    "fleets": Option("fewest several"),
    "survey": Option("no yes", aged),
    "fishing": Option(
        "pulse pulse_by_age baranov baranov", aged, {"baranov": lambda o: penalised(o) or not spatial(o)}
    ),
    "cap": Option("default default low by_fleet", aged, {"by_fleet": lambda o: o.fishing != "pulse_by_age"}),
    "start": Option("unfished unfished rates catch", aged),
    "selectivity_by": Option("age length", aged, {"length": binned}),
    "selectivity": Option(CURVES, aged, {"producing": lambda o: o.selectivity_by == "age"}),
    "selectivity_form": Option("same " * 9 + "spline sloped_spline double_exponential", aged),
    "selectivity_varies": Option("no by_sex blocks last_year", aged, {"by_sex": two_sexes}),
    "unreported": Option("none illegal depredation blocks last_year", aged),
    "catches": Option("light heavy spike gaps"),
    # Data
    "sampling": Option("yearly yearly alternate"),
    "catchability": Option("solved solved prior bounded estimated blocks"),
    "index_error": Option(
        "cv sd_log sd process solved solved", needs={"solved": lambda o: o.catchability != "prior"}
    ),
    "index_mean": Option("median mean", needs={"mean": lambda o: o.index_error != "solved"}),
    "index_of": Option("fleet stock numbers", needs={"numbers": aged}),
    "timing": Option("with_fishing within_step"),
    "index_part": Option(
        "all all all ages ssb recruits",
        aged,
        # Year classes can meet an index of recruits exactly, and a solved sd then has no maximum.
        {"ssb": untimed, "recruits": lambda o: untimed(o) and o.index_error != "solved"},
    ),
    "index_power": Option("no no no yes"),
    "index_law": Option(
        "lognormal lognormal normal student_t student_t",
        needs={
            "normal": may_be_normal,
            "student_t": lambda o: (
                catchability_given(o) and o.index_error != "solved" and o.index_mean != "mean"
            ),
        },
    ),
    # Each data set lengthens a dozen compilations, and they do not act on each other, so few models have all.
    "data": Option(
        "index " + "samples " * 4 + "tags " * 4 + "both", aged, dict.fromkeys(("tags", "both"), penalised)
    ),
    "samples": Option(
        "ages ages lengths lengths age_at_length pairs",
        sampled,
        {"lengths": binned, "age_at_length": binned, "pairs": lambda o: o.plus_group != "growing"},
    ),
    "likelihood": Option("multinomial dirichlet punt_kennedy punt_kennedy_solved", composed),
    "dirichlet_form": Option("phi linear", lambda o: o.likelihood == "dirichlet"),
    "lognormal_form": Option("same logistic correlated", lambda o: o.likelihood == "punt_kennedy"),
    "sample_sexes": Option("unsexed joined apart", lambda o: sampled(o) and two_sexes(o)),
    "sample_bins": Option("model coarse cut", lambda o: composed(o) or o.samples == "age_at_length"),
    "sample_multiplier": Option("no yes", lambda o: composed(o) or o.samples == "age_at_length"),
    "own_spread": Option("no yes", lambda o: o.samples == "lengths"),
    "ageing_error": Option("none normal matrix", lambda o: sampled(o) and o.samples != "lengths"),
    "pairs_by": Option(
        "age random length",
        lambda o: o.samples == "pairs",
        dict.fromkeys(("age", "random"), lambda o: o.selectivity_by == "age"),
    ),
    "tags": Option("brownie brownie petersen counts", tagged, {"brownie": binned}),
    "releases": Option(
        "by_length by_length by_age total",
        tagged,
        {"by_length": binned, "by_age": lambda o: o.tags != "brownie"},
    ),
    "tag_loss": Option("none single double blocks", tagged),
    "reporting": Option("all part blocks", tagged),
    "tag_years": Option("all limited ended unrecorded", tagged),
    "tag_dispersion": Option("no yes", tagged),
    "tag_detail": Option("coarse fine", tagged),
    "increments": Option("exact variable", lambda o: o.tags == "brownie"),
    "weights": Option("one number zero_block"),
    # The rest of the objective, and advice
    "scale_prior": Option("lognormal by_mean uniform_log uniform"),
    "penalty": Option(
        "none none mean smoothness range",
        # Differences run along one list, which deviations by year and area are not.
        needs={"mean": varied, "smoothness": lambda o: varied(o) and o.classes_by_area != "correlated"},
    ),
    "rule": Option("ccamlr falklands"),
    "split": Option("default given fixed", several_fleets),
    "future": Option("own own lognormal resampled redrawn", needs={"resampled": varied, "redrawn": varied}),
}


def draw(seed):
    """Each option has its own random numbers, so adding one leaves the other choices of a seed alone."""
    chosen = Options()
    for name, option in OPTIONS.items():
        value = None
        if option.when(chosen):
            needs = option.needs
            allowed = [each for each in option.values.split() if each not in needs or needs[each](chosen)]
            value = random.Random(f"{seed} {name}").choice(allowed)
        setattr(chosen, name, value)
    return chosen


def describe(options):
    return " ".join(f"{name}={value}" for name, value in vars(options).items() if value is not None)

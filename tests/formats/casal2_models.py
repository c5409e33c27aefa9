"""Small invented Casal2 models, each with several features whose values make a misreading show.

`MODELS` holds the text of each entry file, and `PARAMETERS` a `-i` file that moves every estimated value. The data
are arbitrary numbers of about the right size. Blocks are written here in a short form, which `model` writes out.
"""

import numpy as np

from tests.formats.plain_casal2.files import Setup
from tests.formats.plain_casal2.parameters import Parameters


def model(*layers):
    """Casal2 text from layers of blocks, in which `|` or a new line parts subcommands and `/` parts table rows.

    A block named again is edited: its subcommands replace the earlier ones, `-key` drops one and `-` drops the block.
    """
    blocks = {}
    for text in "\n".join(layers).split("@")[1:]:
        header, *entries = filter(None, map(str.strip, text.replace("\n", "|").split("|")))
        block = blocks.setdefault(header, {})
        for entry in entries:
            words = entry.split()
            if entry == "-":
                del blocks[header]
            elif entry.startswith("-"):
                del block[entry[1:]]
            elif words[0] == "table":
                block[words[1]] = entry.replace(" / ", "\n") + "\nend_table"
            else:
                block[words[0]] = entry
    return "".join("\n".join([f"@{header}", *block.values(), "\n"]) for header, block in blocks.items())


def text_of(blocks):
    """Parsed blocks, written out again."""
    lines = []
    for block in blocks:
        lines += [f"@{block.kind} {block.label}"]
        lines += [" ".join([key, *words]) for key, (words, _) in block.entries.items()]
        for name, rows in block.tables.items():
            lines += [f"table {name}", *(" ".join(words) for words, _ in rows), "end_table"]
    return "\n".join(lines)


def joined(values):
    return " ".join(f"{value:.8g}" for value in values)


def table(name, rows, header=""):
    return " / ".join([f"table {name}", *filter(None, [header]), *map(joined, rows)])


def catches(**by_fishery):
    """A table for 2001-2010. Each fishery has a list, or a level about which its catch varies."""
    pattern = np.array([0.5, 0.8, 1.2, 1.3, 1, 1.1, 0.7, 0.9, 1.4, 0.6])
    columns = [c if np.ndim(c) else c * np.roll(pattern, 3 * i) for i, c in enumerate(by_fishery.values())]
    return table("catches", zip(range(2001, 2011), *columns, strict=True), f"year {' '.join(by_fishery)}")


def methods(*rows, extra=""):
    return " / ".join([f"table method / method category selectivity u_max time_step penalty {extra}", *rows])


def index(level, years=(2002, 2004, 2005, 2008, 2010)):
    rows = [
        (y, round(level * (1.1 - 0.04 * (y - 2000) + 0.1 * np.sin(y)), 2), 0.1 + y % 3 / 20) for y in years
    ]
    return f"years {joined(years)} | {table('obs', rows)}"


def shares(bins, years=(2003, 2006, 2009), errors=(40, 25, 60), total=1000):
    """Proportions in thousandths, none of them zero."""
    random = np.random.default_rng([bins, *years])
    rows = [(y, *(1 + random.multinomial(total - bins, random.dirichlet([6] * bins))) / 1000) for y in years]
    sizes = [(y, *np.atleast_1d(error)) for y, error in zip(years, errors, strict=True)]
    return f"years {joined(years)} | {table('obs', rows)} | {table('error_values', sizes)}"


def recaptures(years, bins=5):
    random = np.random.default_rng([bins, *years])
    scanned = [(y, *random.integers(10, 40, bins) * 1e5) for y in years]
    found = [(y, *random.integers(0, 12, bins)) for y in years]
    return f"years {joined(years)} | {table('recaptured', found)} | {table('scanned', scanned)}"


def estimate(parameter, lower, upper, prior="uniform", label=""):
    label = label or "".join(c if c.isalnum() else "_" for c in parameter)
    return f"@estimate {label} | parameter {parameter} | lower_bound {lower} | upper_bound {upper} | type {prior}"


def lengths(linf, years):
    """A table of mean length at ages 2-9, with a pattern by year and by age."""
    ages = np.arange(2, 10)
    rows = [
        (y, *np.round(linf * (1 - np.exp(-0.22 * ages)) * (1 + 0.05 * np.sin(y + ages / 3)), 1))
        for y in years
    ]
    return table("data", rows, "year 2 3 4 5 6 7 8 9")


MULTIPLIERS = "1.1 1.5 0.6 1.2 0.8 1.9 0.5 1 1.3 0.7"
CURVES = """
@selectivity One | type constant | c 1
@selectivity mature_m | type logistic | a50 4 | ato95 2
@selectivity mature_f | type all_values_bounded | l 3 | h 7 | v 0.1 0.3 0.6 0.9 0.95
@selectivity trawl_m | type logistic | a50 4.2 | ato95 2.5 | alpha 0.8
@selectivity trawl_f | type double_normal | mu 5.6 | sigma_l 2 | sigma_r 6
@selectivity line | type logistic | a50 5.5 | ato95 3
@selectivity survey_m | type all_values_bounded | l 2 | h 6 | v 0.15 0.3 0.55 0.7 0.85
@selectivity survey_f | type all_values | v 0.1 0.2 0.4 0.6 0.8 0.9 0.95 0.7
@age_length grow_m | type von_bertalanffy | linf 70 | k 0.22 | t0 -0.5 | cv_first 0.13 | cv_last 0.09
    time_step_proportions 0.1 0.5 | length_weight weight_m
@age_length grow_f | type von_bertalanffy | linf 85 | k 0.16 | t0 -0.4 | cv_first 0.15 | cv_last 0.1
    time_step_proportions 0.1 0.5 | by_length false | length_weight weight_f
@length_weight weight_m | type basic | units tonnes | a 1e-8 | b 3
@length_weight weight_f | type basic | units kgs | a 0.7e-5 | b 3.1
@penalty taken | type process | log_scale true | multiplier 100
@catchability q | type free | q 0.2
@ageing_error reader | type normal | cv 0.12
@initialisation_phase start | type derived
@process Age | type ageing | categories *
@model | start_year 2001 | final_year 2010 | min_age 2 | max_age 9 | age_plus true | base_weight_units tonnes
    initialisation_phases start | time_steps early late | length_bins 20 32 44 56 68
"""
B0 = estimate("process[Rec].b0", 2000, 200000, "uniform_log", "B0")
TRAWL = ("trawl male trawl_m 0.7 early taken", "trawl female trawl_f 0.7 early taken")

# Two sexes, two time steps and two fisheries.
SEXED = f"""{CURVES}
@categories | format sex | names male female | age_lengths grow_m grow_f
@time_step early | processes Age Rec Mort
@time_step late | processes Mort
@process Rec | type recruitment_beverton_holt | categories male female | proportions 0.45 0.55 | b0 10000 | age 2
    steepness 0.7 | ssb SSB | recruitment_multipliers {MULTIPLIERS} | standardise_years 2002:2008
@process Mort | type mortality_instantaneous | categories male female | m 0.25 0.2 | relative_m_by_age One
    time_step_proportions 0.7 0.3 | {catches(trawl=600, line=250)}
    {methods(*TRAWL, "line * line 0.6 late taken")}
@derived_quantity SSB | type biomass | time_step late | time_step_proportion 0.4 | categories male female
    selectivities mature_m mature_f
@observation survey | type biomass | time_step early | time_step_proportion 0.3 | categories male+female
    selectivities survey_m survey_f | catchability q | likelihood lognormal | process_error 0.1 | {index(1800)}
@observation survey_ages | type proportions_at_age | time_step late | time_step_proportion 0.6 | min_age 3 | max_age 8
    categories male female | selectivities survey_m survey_f | ageing_error reader | likelihood multinomial
    {shares(12)}
@observation trawl_ages | type process_removals_by_age | mortality_process Mort | method_of_removal trawl
    time_step early | categories male+female | min_age 2 | max_age 7 | plus_group false | likelihood multinomial
    {shares(6)}
@observation line_lengths | type process_removals_by_length | mortality_process Mort | method_of_removal line
    time_step late | categories male female | likelihood multinomial | {shares(10)}
{B0}
"""
NO_REMOVALS = "@observation trawl_ages | - @observation line_lengths | -"

# Two stocks that share a nursery. The western one spawns away from home and then returns.
STOCKS = f"""{CURVES}
@categories | format stock.area | names west.nursery west.home west.ground east.nursery east.ground
    age_lengths grow_f*3 grow_m*2
@time_step early | processes Return Age RecW RecE Settle Mort
@time_step late | processes Spawn Mort
@process RecW | type recruitment_beverton_holt | categories stock=west | proportions 0.9 0.1 0 | b0 9000 | age 2
    steepness 0.8 | ssb SSB_W | recruitment_multipliers {MULTIPLIERS} | standardise_years 2002:2008
@process RecE | type recruitment_beverton_holt | categories stock=east | proportions 1 0 | b0 4000 | age 2
    steepness 0.6 | ssb SSB_E | recruitment_multipliers 0.7 0.9 1.6 0.8 1.3 0.6 1.2 1.4 0.9 1.1
    standardise_years 2001:2009
@process Return | type transition_category | from west.ground east.ground | to west.home east.nursery
    proportions 1 0.9 | selectivities One One
@process Settle | type transition_category | from west.nursery | to west.home | proportions 0.8 | selectivities settle
@process Spawn | type transition_category | from west.home east.nursery | to west.ground east.ground
    proportions 0.9 0.7 | selectivities mature_f mature_m
@selectivity settle | type all_values_bounded | l 2 | h 5 | v 0.2 0.35 0.6 0.9
@process Mort | type mortality_instantaneous | categories * | m 0.2 0.22 0.24 0.3 0.27 | relative_m_by_age One
    time_step_proportions 0.6 0.4 | {catches(mixed=300, summer=100, western=500, eastern=200)}
    {
    methods(
        "mixed west.nursery trawl_f 0.7 early taken",
        "mixed east.nursery trawl_m 0.7 early taken",
        "summer west.nursery trawl_f 0.7 late taken",
        "summer east.nursery trawl_m 0.7 late taken",
        "western west.ground line 0.7 late taken",
        "eastern east.ground line 0.7 late taken",
    )
}
@derived_quantity SSB_W | type biomass | time_step late | categories west.ground | selectivities One
@derived_quantity SSB_E | type biomass | time_step late | categories east.ground | selectivities One
@observation nursery | type biomass | time_step early | categories west.nursery+east.nursery | catchability q
    selectivities survey_f survey_m | likelihood lognormal | {index(1100)}
@observation nursery_catch | type process_removals_by_age | mortality_process Mort | method_of_removal mixed summer
    time_step early late | categories west.nursery+east.nursery | min_age 2 | max_age 7 | ageing_error reader
    likelihood multinomial | {shares(6)}
@observation leaving | type process_proportions_migrating | process Spawn | time_step late | categories west.home
    min_age 3 | max_age 6 | plus_group true | ageing_error reader | likelihood lognormal | years 2004 2007
    table obs / 2004 0.15 0.3 0.5 0.8 / 2007 0.1 0.25 0.6 0.9 | table error_values / 2004 0.25 / 2007 0.3 0.2 0.15 0.1
"""

STAGES = f"""
@categories | format sex.stage | names male,female.immature,mature | age_lengths grow_m*2 grow_f*2
@time_step early | processes Age Rec Ripen Mort
@process Rec | categories * | proportions 0.45 0 0.55 0
@process Ripen | type maturation | from stage=immature | to stage=mature | selectivities ripen_m ripen_f
    years 2001:2010 | rates 0.8*10
@selectivity ripen_m | type logistic_producing | l 3 | h 8 | a50 4.2 | ato95 2.5
@selectivity ripen_f | type logistic_producing | l 2 | h 7 | a50 5 | ato95 3 | alpha 0.9
@process Mort | categories * | m 0.25 0.3 0.2 0.22
    {
    methods(
        "trawl sex=male trawl_m 0.7 early taken",
        "trawl sex=female trawl_f 0.7 early taken",
        "line stage=mature line 0.6 late taken",
    )
}
@derived_quantity SSB | categories stage=mature | selectivities One
@observation survey | categories *+ | selectivities survey_m*2 survey_f*2
@observation survey_ages | categories male.immature+male.mature female.immature+female.mature
    selectivities survey_m*2 survey_f*2
@observation trawl_ages | categories *+
@observation line_lengths | categories male.mature female.mature
"""

# Two cohorts of tags in a stock so large that they are a few millionths of it.
TAGGED = f"""
@categories | format sex.tag | names male,female.untagged,2003,2005 | age_lengths grow_m*3 grow_f*3
@process Rec | categories * | proportions 0.45 0 0 0.55 0 0 | b0 1e6
@estimate B0 | upper_bound 1e7
@process Mort | categories * | m 0.25*3 0.2*3 | {catches(trawl=60000, line=25000)}
    {
    methods(
        "trawl sex=male trawl_m 0.7 early taken",
        "trawl sex=female trawl_f 0.7 early taken",
        "line * line 0.6 late taken",
    )
}
@derived_quantity SSB | categories * | selectivities mature_m*3 mature_f*3
@observation survey | categories *+ | selectivities survey_m*3 survey_f*3 | {index(180000)}
@observation survey_ages | categories male.untagged female.untagged
@observation trawl_ages | categories *+
@observation line_lengths | categories male.untagged female.untagged
@observation found_2003 | type tag_recapture_by_length | tagged_categories male.2003+female.2003 | categories *+
    selectivities One | tagged_selectivities One | time_step early | time_step_proportion 0.7 | detection 0.9
    likelihood binomial | dispersion 1.6 | {recaptures((2004, 2005, 2006, 2008))}
@observation found_2005 | type tag_recapture_by_length | tagged_categories male.2005+female.2005 | categories *+
    selectivities One | tagged_selectivities One | time_step late | detection 0.8 | likelihood binomial
    {recaptures((2006, 2007, 2009))}
"""
BY_LENGTH = """
@process Tag2003 | type tag_by_length | years 2003 | from male.untagged+female.untagged | to male.2003 female.2003
    selectivities trawl_m trawl_f | initial_mortality 0.15 | n 2000 | table proportions / 2003 0.1 0.3 0.35 0.2 0.05
@process Tag2005 | type tag_by_length | years 2005 | from male.untagged+female.untagged | to male.2005 female.2005
    selectivities line survey_f | initial_mortality 0.05 | n 1500 | table proportions / 2005 0 0.2 0.4 0.3 0.1
"""

MODELS = {}

MODELS["elements_and_their_priors"] = model(
    SEXED,
    estimate("process[Mort].m{male}", 0.05, 0.6, "lognormal | mu 0.2 | cv 0.3 | mcmc_fixed true"),
    estimate("selectivity[mature_f].v{2:3}", "0.01 0.02", "1 0.9", "normal | mu 0.4 0.5 | cv 0.2 0.4"),
    estimate("selectivity[survey_f].v{4}", 0.01, 2, "normal_log | mu -0.3 | sigma 0.4 | estimation_phase 2"),
    estimate(
        "process[Rec].recruitment_multipliers{2002:2007}",
        "0.1 0.1 1.2 0.1 0.1 0.1",
        "9 9 1.2 9 9 9",
        "lognormal | mu 1 1.1 0.9 1 1.2 0.8 | cv 0.5 0.6 0.7 0.8 0.9 1",
    ),
    estimate("process[Rec].steepness", 0.3, 0.95, "beta | mu 0.75 | sigma 0.1 | a 0.2 | b 1"),
    """
    @additional_prior on_males | type lognormal | parameter process[Mort].m{male} | mu 0.15 | cv 0.2
    @additional_prior on_fixed | type lognormal | parameter process[Mort].m{female} | mu 0.3 | cv 0.25
    @additional_prior on_curve | type lognormal | parameter selectivity[mature_f].values{3} | mu 0.4 | cv 0.15
    @additional_prior mean | type vector_average | parameter process[Rec].recruitment_multipliers | k 1 | multiplier 30
    @additional_prior mean_log | type vector_average | parameter process[Rec].recruitment_multipliers | method l
        k 0.2 | multiplier 20
    @additional_prior log_mean | type vector_average | parameter process[Rec].recruitment_multipliers | method m
        k 0.3 | multiplier 10
    @additional_prior smooth | type vector_smoothing | parameter process[Rec].recruitment_multipliers | r 2
        lower_bound 2 | upper_bound 7 | log_scale true | multiplier 0.7
    """,
)

MODELS["ties"] = model(
    SEXED,
    "@process Mort | m 0.22 @process Rec | -standardise_years",
    estimate("process[Mort].m", "0.05 0.06", "0.6 0.5", "normal_by_stdev | mu 0.3 0.15 | sigma 0.05 0.04"),
    estimate("selectivity[trawl_m].a50", 1, 9, "normal | mu 5 | cv 0.2")
    + " | same selectivity[trawl_f].mu selectivity[line].a50",
    estimate(
        "selectivity[survey_m].v{2:4}", "0.01*3", "1*3", "uniform_log | same selectivity[survey_f].v{3:5}"
    ),
    estimate("age_length[grow_m].k", 0.1, 0.4, "uniform | same age_length[grow_f].k"),
    estimate("observation[survey].process_error", 0.01, 1),
    """
    @additional_prior on_tied | type lognormal | parameter selectivity[line].a50 | mu 6 | cv 0.1
    @additional_prior on_tied_element | type uniform_log | parameter selectivity[survey_f].v{4}
    @additional_prior alike | type element_difference | parameter selectivity[survey_m].v{1:3}
        second_parameter selectivity[mature_f].v{2:4} | multiplier 15
    """,
)

MODELS["students_t_and_a_column_of_rates"] = model(
    SEXED,
    f"""
    @process Rec | ssb_offset 4
    @process Mort | {catches(trawl=600, line=0.08)}
    {methods(*(f"{row} false" for row in TRAWL), "line * line 0.6 late taken true", extra="u")}
    """,
    estimate("catchability[q].q", 0.01, 1, "students_t | mu 0.3 | sigma 0.05 | df 3"),
    estimate("selectivity[line].a50", 1, 9, "students_t | mu 4 | sigma 0.7 | df 4"),
    estimate("selectivity[line].ato95", 1, 9, "students_t | mu 2 | sigma 0.6"),
)

MODELS["caps_in_kilograms"] = model(
    SEXED,
    f"""
    @model | base_weight_units kgs
    @length_weight weight_m | units grams | a 0.01
    @penalty natural | type process | multiplier 2e-5
    @process Mort | {
        catches(
            trawl=[300, 400, 9000, 300, 200, 200, 300, 0, 100, 200],
            line=[100, 200, 150, 100, 5000, 100, 0, 100, 200, 100],
            pot=[50, 60, 70, 0, 0, 60, 50, 4000, 50, 0],
        )
    }
    {
        methods(
            "trawl male trawl_m 0.35 early taken",
            "trawl female trawl_f 0.35 early taken",
            "line * line 0.3 late natural",
            "pot female survey_f 0.25 late none",
        )
    }
    """,
    estimate("selectivity[trawl_m].alpha", 0.1, 3),
)

MODELS["catch_as_numbers_and_rates"] = model(
    SEXED,
    f"""
    @process Mort | {catches(trawl=400, line=150000, pot=0.06)}
    {
        methods(
            *(f"{row} true false" for row in TRAWL),
            "line * line 0.6 late taken false false",
            "pot male survey_m 0.6 early taken true true",
            extra="biomass u",
        )
    }
    @observation counted | type abundance | time_step late | time_step_proportion 1 | categories female
        selectivities survey_f | catchability q | likelihood normal | process_error 0.15 | {index(700000)}
    """,
    estimate("catchability[q].q", 0.01, 1, "uniform_log"),
)

MODELS["ricker_without_a_plus_group"] = model(
    SEXED,
    f"""
    @model | age_plus false | length_plus false
    @time_step early | processes Rec Mort
    @time_step late | processes Age Mort
    @process Rec | type recruitment_ricker | steepness 0.9
    @process Mort | biomass false | {catches(trawl=400000, line=150000)}
    @derived_quantity SSB | time_step_proportion_method weighted_product
    @age_length grow_m | type schnute | -linf | -k | -t0 | y1 28 | y2 60 | tau1 2 | tau2 9 | a 0.2 | b 1.3
        distribution lognormal | time_step_proportions 0.6 0
    @age_length grow_f | time_step_proportions 0.6 0
    @observation survey_ages | min_age 4 | max_age 9 | plus_group false
    @observation line_lengths | {shares(8)}
    """,
    estimate("age_length[grow_m].y2", 50, 80),
)

MODELS["events_in_a_row"] = model(
    SEXED,
    NO_REMOVALS,
    """
    @time_step early | processes Age Rec HalfM Trawl Line
    @time_step late | processes Pot HalfM
    @process Mort | -
    @process HalfM | type mortality_constant_rate | categories male female | m 0.12 0.1 | relative_m_by_age One older
    @selectivity older | type all_values | v 1.6 1.3 1.1 1 1 1 1.1 1.2
    @process Trawl | type mortality_event_biomass | categories male female | selectivities trawl_m trawl_f
        years 2001:2004 2007:2010 | catches 400 700 9000 500 300 400 600 300 | u_max 0.4 | penalty taken
    @process Line | type mortality_event | categories female | selectivities line | years 2002 2004:2009
        catches 1e5 2e5 1e5 5e6 1e5 5e4 1e5 | u_max 0.3
    @process Pot | type mortality_event_biomass | categories male | selectivities survey_m | years 2003:2010
        catches 80 90 100 110 120 100 90 80
    """,
    estimate("process[HalfM].m{female}", 0.02, 0.3),
)

MODELS["retained_catch_by_length"] = model(
    SEXED,
    f"""
    @process Mort | type mortality_instantaneous_retained | {catches(trawl=450, line=200)}
    {
        methods(
            *(f"{row} legal dying" for row in TRAWL),
            "line * hook 0.6 late taken legal half",
            extra="retained_selectivity discard_mortality_selectivity",
        )
    }
    @selectivity hook | type double_normal | mu 52 | sigma_l 14 | sigma_r 25 | length_based true
    @selectivity legal | type logistic | a50 42 | ato95 9 | length_based true | intervals 7
    @selectivity dying | type inverse_logistic | a50 45 | ato95 25 | alpha 0.7 | length_based true | intervals 1
    @selectivity half | type constant | c 0.5
    @selectivity mature_m | a50 44 | ato95 12 | length_based true | intervals 3
    @age_length grow_f | distribution lognormal
    @observation trawl_ages | type process_removals_by_age_retained
    @observation line_lengths | type process_removals_by_length_retained_total
    @observation survey_lengths | type proportions_at_length | time_step early | categories male+female
        selectivities hook hook | length_bins 32 44 56 68 | plus_group false | likelihood multinomial | {
        shares(3)
    }
    """,
    estimate("selectivity[legal].a50", 30, 55),
    estimate("age_length[grow_m].linf", 60, 85),
    estimate("age_length[grow_f].cv_last", 0.03, 0.3),
)

MODELS["time_varying_gear"] = model(
    SEXED,
    """
    @time_varying steps | type constant | parameter selectivity[trawl_m].a50 | years 2003 2006 2007 | values 3 5 5.5
    @time_varying warmth | type exogenous | parameter selectivity[trawl_f].mu | years 2002:2009 | a 0.3
        exogenous_variable 11 14 12 9 15 13 10 16
    @time_varying creep | type linear | parameter catchability[q].q | years 2004:2010 | intercept 0.22 | slope 0.015
    @time_varying depth | type annual_shift | parameter selectivity[line].a50 | years 2005:2009 | values 1 3 6 7 6.5
        scaling_years 2005 2006 | a 0.9 | b 0.05 | c -0.004
    @time_varying mesh | type constant | parameter selectivity[line].ato95 | years 2005:2008 | values 6
    """,
    estimate("selectivity[trawl_f].mu", 2, 9),
    estimate("selectivity[trawl_m].a50", 2, 9),
    estimate("time_varying[steps].values{2006:2007}", "1 1", "9 9", "normal | mu 4 5 | cv 0.2 0.3"),
    estimate("time_varying[warmth].a", -1, 1, "normal_by_stdev | mu 0 | sigma 0.25"),
    estimate("time_varying[creep].slope", 0, 0.05),
)

MODELS["time_varying_biology"] = model(
    SEXED,
    """
    @time_varying die_off | type constant | parameter process[Mort].m{male} | years 2001 2005:2006 | values 0.4 0.5 0.1
    @time_varying shrinking | type linear | parameter age_length[grow_f].linf | years 2004:2010 | intercept 83
        slope -1.5
    @time_varying earlier | type constant | parameter selectivity[mature_m].a50 | years 2001:2004 | values 3.2
    """,
    estimate("process[Mort].m{male}", 0.05, 0.6),
    estimate("age_length[grow_f].linf", 70, 100),
)

FROM_TABLE = "type data | -linf | -k | -t0 | -time_step_proportions | by_length false"
MODELS["lengths_from_tables"] = model(
    SEXED,
    STAGES,
    f"""
    @age_length grow_m | {FROM_TABLE} | time_step_measurements_were_made early | {lengths(70, (2003, 2004, 2008))}
    @age_length grow_f | {FROM_TABLE} | time_step_measurements_were_made early | {lengths(80, (2002, 2005, 2009))}
        internal_gaps interpolate | external_gaps nearest_neighbour
    """,
    estimate("age_length[grow_m].cv_first", 0.05, 0.3),
)

MODELS["lengths_measured_late"] = model(
    SEXED,
    f"""
    @time_step early | processes Mort
    @time_step late | processes Age Rec Mort
    @derived_quantity SSB | time_step early
    @age_length grow_m | {FROM_TABLE} | time_step_measurements_were_made late | {lengths(70, range(2002, 2011))}
    @age_length grow_f | {FROM_TABLE} | time_step_measurements_were_made late | {lengths(80, (2003, 2006, 2009))}
        internal_gaps nearest_neighbour
    """,
)

MODELS["maturity_stages"] = model(
    SEXED,
    STAGES,
    """
    @observation ripe | type proportions_mature_by_age | time_step late | time_step_proportion 0.8 | min_age 3
        max_age 6 | plus_group true | categories female.mature | total_categories female.immature
        ageing_error reader | likelihood binomial | years 2004 2008
        table obs / 2004 0.1 0.25 0.4 0.9 / 2008 0.15 0.2 0.5 0.8 | table error_values / 2004 20 40 30 50 / 2008 60
    """,
    estimate("selectivity[ripen_f].a50", 3, 7),
    estimate("selectivity[ripen_m].ato95", 1.5, 5),
)

MODELS["rescaled_start"] = model(
    SEXED,
    STAGES,
    """
    @model | initialisation_phases start counted
    @initialisation_phase counted | type cinitial | categories male.immature+male.mature female.immature+female.mature
    """
    "table n / male.immature+male.mature 9e5 4e5 6e5 2e5 3e5 1e5 8e4 2e5"
    " / female.immature+female.mature 7e5 9e5 3e5 4e5 2e5 2e5 1e5 3e5",
)

MODELS["estimated_start"] = model(
    SEXED,
    """
    @model | initialisation_phases start counted
    @initialisation_phase counted | type cinitial | categories male+female
        table n / male+female 16e5 13e5 9e5 6e5 5e5 3e5 2e5 5e5
    """,
    estimate("initialisation_phase[counted].male+female{2:4}", "1e4*3", "1e7*3", "uniform_log"),
)

MODELS["given_start"] = model(
    SEXED,
    """
    @model | initialisation_phases start given
    @initialisation_phase start | -type | years 200 | exclude_processes Cull | convergence_years 120 150
        lambda 1e-9
    @time_step late | processes Mort Cull
    @process Cull | type mortality_event_biomass | categories male | selectivities line | years 2004 | catches 300
    @initialisation_phase given | type state_category_by_age | categories male female | min_age 2 | max_age 9
        table n / male 9e5 4e5 6e5 2e5 3e5 1e5 8e4 2e5 / female 7e5 9e5 3e5 4e5 2e5 2e5 1e5 3e5
    """,
)

# The last table in the file has no end_table.
MODELS["older_names_and_a_short_phase"] = "".join(
    model(
        SEXED,
        f"""
        @initialisation_phase start | type iterative | years 14
        @time_step early | processes Rec Age Mort
        @process Rec | - @process Age | - @process Mort | - @estimate B0 | - @observation survey | -
        @ageing Age | categories male female
        @recruitment Rec | type beverton_holt | categories male female | proportions 0.45 0.55 | r0 1e6 | age 2
            steepness 0.7 | ssb SSB | ycs_years 1999:2008 | ycs_values {MULTIPLIERS} | standardise_ycs_years 2000:2005
        @mortality Mort | type instantaneous | categories male female | m 0.12 0.1 | selectivities One One
            time_step_ratio 0.7 0.3 | {catches(trawl=600, line=250)} | {methods(*TRAWL, "line * line 0.6 late taken")}
        @observation cpue | type biomass | time_step late | categories male+female | catchability q
            selectivities [type=logistic; a50=4; ato95=2] [type=logistic; a50=5; ato95=3] | likelihood lognormal
            years 2003 2006 2009 | obs 1900 1500 1400 | error_value 0.1 0.2 0.15
        @observation survey_ages | min_age 4 | max_age 9
        @observation trawl_ages | -mortality_process | mortality_instantaneous_process Mort | min_age 3 | max_age 8
        @observation line_lengths | -mortality_process | mortality_instantaneous_process Mort
        """,
        estimate("process[Rec].r0", 1e5, 1e7, "uniform_log"),
        estimate(
            "process[Rec].ycs_values{2001:2003}", "0.1*3", "9*3", "lognormal | mu 1*3 | cv 0.6*3 | mcmc false"
        ),
        estimate("selectivity[cpue.two].a50", 2, 8),
    ).rsplit("end_table\n", 1)
)

RESTORED = "prior_applies_to_restored_parameters true"
MODELS["priors_on_restored_values"] = model(
    SEXED,
    f"""
    @estimate B0 | parameter parameter_transformation[size].log_parameter | lower_bound 8 | upper_bound 11
        type lognormal | mu 12000 | cv 0.4
    @parameter_transformation size | type log | parameters process[Rec].b0 | {RESTORED}
    @parameter_transformation per_q | type inverse | parameters catchability[q].q | {RESTORED}
    @parameter_transformation h | type logistic | parameters process[Rec].steepness | lower_bound 0.25
        upper_bound 0.95 | {RESTORED}
    @process Rec | -standardise_years | recruitment_multipliers 1.1 1.5 0.6 1.2 0.8 0.9 0.5 1 1.3 0.7
    @parameter_transformation classes | type simplex | parameters process[Rec].recruitment_multipliers{{2002:2006}}
        sum_to_one false | {RESTORED}
    @additional_prior on_transformed | type lognormal | parameter process[Rec].b0 | mu 8000 | cv 0.3
    """,
    estimate("parameter_transformation[per_q].inverse_parameter", 1, 20, "lognormal | mu 0.3 | cv 0.5"),
    estimate("parameter_transformation[h].logistic_parameter", -4, 4, "normal | mu 0.8 | cv 0.1"),
    estimate(
        "parameter_transformation[classes].simplex",
        "-10*5",
        "10*5",
        "lognormal | mu 1*5 | cv 0.5 0.6 0.7 0.8 0.9",
    ),
)

MODELS["priors_on_transformed_values"] = model(
    SEXED,
    """
    @estimate B0 | -
    @parameter_transformation both | type orthogonal | parameters process[Rec].b0 catchability[q].q
    @parameter_transformation deaths | type average_difference
        parameters process[Mort].m{male} process[Mort].m{female}
    @parameter_transformation root | type sqrt | parameters selectivity[line].ato95
    @parameter_transformation lag | type difference | parameters selectivity[line].a50 selectivity[trawl_m].a50
    @parameter_transformation left | type log | parameters selectivity[trawl_f].sigma_l
    @parameter_transformation rise | type log | parameters selectivity[trawl_m].ato95
    @additional_prior on_transformed | type lognormal | parameter process[Mort].m{female} | mu 0.15 | cv 0.2
    """,
    estimate("parameter_transformation[both].product_parameter", 500, 9000, "lognormal | mu 1500 | cv 0.5"),
    estimate("parameter_transformation[both].quotient_parameter", 1e4, 1e6, "uniform_log"),
    estimate("parameter_transformation[deaths].average_parameter", 0.1, 0.5, "normal | mu 0.2 | cv 0.1"),
    estimate(
        "parameter_transformation[deaths].difference_parameter",
        -0.1,
        0.1,
        "normal_by_stdev | mu 0 | sigma 0.05",
    ),
    estimate("parameter_transformation[root].sqrt_parameter", 1, 3, "lognormal | mu 1.5 | cv 0.2"),
    estimate(
        "parameter_transformation[lag].difference_parameter", -2, 3, "normal_by_stdev | mu 0.5 | sigma 0.6"
    ),
    estimate("parameter_transformation[left].log_parameter", -1, 2, "normal_by_stdev | mu 1 | sigma 0.3")
    + " | same parameter_transformation[rise].log_parameter",
)

MODELS["two_stocks"] = model(
    STOCKS,
    """
    @parameter_transformation sizes | type log_sum | parameters process[RecE].b0 process[RecW].b0
    @additional_prior alike | type element_difference | parameter process[RecE].recruitment_multipliers{2008}
        second_parameter process[RecW].recruitment_multipliers{2008} | multiplier 12
    """,
    estimate("parameter_transformation[sizes].log_total_parameter", 8.5, 11),
    estimate(
        "parameter_transformation[sizes].total_proportion_parameter",
        0.11,
        0.59,
        "beta | mu 0.35 | sigma 0.07 | a 0.1 | b 0.6",
    ),
    estimate("process[Mort].m{west.home}", 0.1, 0.4, "uniform | same process[Mort].m{east.ground}"),
    estimate(
        "process[RecE].recruitment_multipliers{2006:2008}", "0.1*3", "9*3", "lognormal | mu 1*3 | cv 0.9*3"
    ),
    estimate(
        "process[RecW].recruitment_multipliers{2007:2008}", "0.1*2", "9*2", "lognormal | mu 1*2 | cv 0.6*2"
    ),
    estimate("selectivity[settle].v", "0 0 0 0.9", "1 1 1 0.9"),
    estimate("selectivity[mature_m].a50", 2, 7),
)

MODELS["several_ways_out_of_an_area"] = model(
    STOCKS,
    """
    @process Settle | from west.nursery west.nursery west.home | to west.home west.ground west.nursery
        proportions 0.5 0.2 0.1 | selectivities settle line One
    @time_step late | processes Spawn Stray Mort
    @process Stray | type transition_category | from west.home | to west.nursery | proportions 0.3
        selectivities survey_m
    @process RecE | -b0 | r0 1.6e6
    """,
    estimate("process[RecW].b0", 2000, 90000, "uniform_log"),
    estimate("process[RecE].r0", 1e5, 1e7, "uniform_log"),
    estimate("process[Stray].proportions", 0.01, 0.9, "lognormal | mu 0.2 | cv 0.4"),
    estimate("process[Spawn].proportions{east.ground}", 0.1, 1),
)

MODELS["older_transformations"] = model(
    STOCKS,
    "@estimate_transformation sizes | type log_sum | theta_one east | theta_two west | transform_with_jacobian false",
    estimate("process[RecE].b0", 8.5, 11, "normal_by_stdev | mu 9 | sigma 0.4", "east"),
    estimate("process[RecW].b0", 0.11, 0.59, "beta | mu 0.35 | sigma 0.07 | a 0.1 | b 0.6", "west"),
    "@estimate east | prior_applies_to_transform true @estimate west | prior_applies_to_transform true",
)

MODELS["further_selectivities"] = model(
    SEXED,
    """
    @process Mort | m 1 0.9 | relative_m_by_age by_age by_age
    @selectivity by_age | type double_exponential | x0 5.4 | x1 2 | x2 8 | y0 0.18 | y1 0.4 | y2 0.3 | alpha 0.9
    @selectivity trawl_f | type double_normal_plateau | -mu | a1 4.3 | a2 2.2 | sigma_r 3 | alpha 0.9
    @selectivity trawl_m | beta 3
    @selectivity mature_m | type knife_edge | -a50 | -ato95 | e 5 | alpha 0.9
    @selectivity mature_f | type increasing | h 9 | v 0.1 0.3 0.4 0.5 0.2 0.6 0.7 | alpha 0.95
    @selectivity survey_m | type inverse_logistic | -l | -h | -v | a50 7 | ato95 4 | alpha 0.8
    @selectivity survey_f | type constant | -v | a 0.1 | b 0.8 | c 0.2
    @selectivity line | type multi_selectivity | -a50 | -ato95 | years 2003 2004 2009
        selectivity_labels small small large | default_selectivity usual
    @selectivity small | type logistic | a50 3.5 | ato95 2
    @selectivity large | type double_normal | mu 7.5 | sigma_l 2.5 | sigma_r 4
    @selectivity usual | type logistic | a50 5.5 | ato95 3
    """,
    estimate("selectivity[by_age].y0", 0.05, 0.4),
    estimate("selectivity[by_age].x0", 4, 7),
    estimate("selectivity[trawl_f].a2", 0.5, 4),
    estimate("selectivity[mature_f].v{2}", 0, 1),
    estimate("selectivity[survey_m].a50", 3, 12),
    estimate("selectivity[small].a50", 2, 6),
)

MODELS["stock_synthesis_curve"] = model(
    SEXED,
    """
    @selectivity line | type double_normal_stock_synthesis | -a50 | -ato95 | peak 4.6 | width -1 | ascending 1.2
        descending 2 | y0 -2.5 | y1 -0.8 | l 1 | h 9
    """,
    estimate("selectivity[line].peak", 3, 7),
    estimate("selectivity[line].y1", -5, 5),
)

MODELS["shared_nuisance_q"] = model(
    SEXED,
    f"""
    @catchability q | type nuisance | -q | lower_bound 1e-4 | upper_bound 10
    @additional_prior on_q | type lognormal | parameter catchability[q].q | mu 0.3 | cv 0.2
    @observation second | type biomass | time_step late | categories female | selectivities line | catchability q
        likelihood lognormal | likelihood_multiplier 0.2 | {index(1000, (2001, 2003, 2009))}
    @catchability flat | type nuisance | lower_bound 1e-9 | upper_bound 10
    @additional_prior on_flat | type uniform_log | parameter catchability[flat].q
    @observation third | type abundance | time_step late | categories male | selectivities One | catchability flat
        likelihood lognormal | process_error 0.2 | error_value_multiplier 3 | {index(50)}
    @catchability held | type nuisance | lower_bound 1e-6 | upper_bound 0.01
    @observation fourth | type biomass | time_step early | categories male+female | selectivities line line
        catchability held | likelihood lognormal | {index(120, (2003, 2007))}
    @catchability bare | type nuisance | lower_bound 1e-9 | upper_bound 10
    @observation fifth | type biomass | time_step early | categories male | selectivities trawl_m | catchability bare
        likelihood lognormal | {index(3, (2001, 2006, 2007))}
    """,
    estimate("selectivity[line].a50", 2, 8),
)

MODELS["further_likelihoods"] = model(
    SEXED,
    f"""
    @ageing_error reader | type off_by_one | -cv | p1 0.1 | p2 0.2 | k 4
    @likelihood clumped | type dirichlet_multinomial | theta 0.6
    @observation survey_ages | likelihood clumped
    @likelihood correlated | type logistic_normal | sigma 0.5 | rho 0.4
    @observation trawl_ages | likelihood correlated
    @observation line_lengths | likelihood lognormal | {shares(10, errors=(0.5, np.arange(3, 13) / 10, 0.8))}
        process_errors 0.2
    @observation survey | likelihood normal
    """,
    estimate("likelihood[clumped].theta", 0.01, 20, "uniform_log"),
    estimate("likelihood[correlated].sigma", 0.1, 2),
    estimate("likelihood[correlated].rho", 0, 0.9),
)

MODELS["weighted_samples_and_single_fish"] = model(
    SEXED,
    f"""
    @ageing_error reader | k 4
    @observation survey | likelihood_multiplier 0.6
    @observation survey_ages | process_errors 50 80 30 | error_value_multiplier 1.5 | likelihood_multiplier 0.7
    @ageing_error given | type data
        {table("data", 0.7 * np.eye(8) + 0.1 * np.eye(8, k=-1) + 0.2 * np.eye(8, k=1) + np.diag([0.1, *[0] * 6, 0.2]))}
    @observation trawl_ages | ageing_error given | {shares(6, total=900)} | sum_to_one true
    @observation line_lengths | delta 0.02
    @observation otoliths | type age_length | year 2005 | time_step late | categories male+female
        numerator_categories female | selectivities line | ageing_error reader | likelihood bernoulli
        ages 3 4 4 6 7 9 | lengths 35 41.5 47 52 61 70
    """,
    estimate("age_length[grow_f].k", 0.1, 0.3),
)

MODELS["unnormalised_proportions"] = model(
    SEXED,
    f"@observation trawl_ages | {shares(6, total=996)} @observation line_lengths | {shares(10, total=1004)}",
    estimate("selectivity[line].a50", 2, 8),
)

MODELS["tags_by_length"] = model(
    SEXED,
    TAGGED,
    BY_LENGTH,
    """
    @time_step early | processes Age Rec Tag2003 Mort Shed2003 Shed2005
    @time_step late | processes Tag2005 Shed2003 Shed2005 Mort
    @process Tag2005 | compatibility_option casal
    @process Shed2003 | type tag_loss | categories tag=2003 | year 2003 | tag_loss_rate 0.1 | selectivities One
        time_step_proportions 0.3 0.7
    @process Shed2005 | type tag_loss | categories tag=2005 | year 2005 | tag_loss_rate 0.35 | selectivities One
        time_step_proportions 0.3 0.7 | tag_loss_type double
    @observation found_2005 | dispersion 1.2 2 3
    """,
    estimate("selectivity[trawl_m].a50", 2, 7),
    estimate("process[Mort].m{male.untagged}", 0.1, 0.4)
    + " | same process[Mort].m{male.2003} process[Mort].m{male.2005}",
)

MODELS["tags_that_slow_growth"] = model(
    SEXED,
    TAGGED,
    BY_LENGTH,
    f"""
    @categories | age_lengths grow_m slow_m*2 grow_f slow_f*2
    @age_length slow_m | type von_bertalanffy | linf 70 | k 0.22 | t0 0 | cv_first 0.13 | cv_last 0.09
        time_step_proportions 0.1 0.5 | length_weight weight_m
    @age_length slow_f | type von_bertalanffy | linf 85 | k 0.16 | t0 0.1 | cv_first 0.15 | cv_last 0.1
        time_step_proportions 0.1 0.5 | by_length false | length_weight weight_f
    @time_step early | processes Age Rec Mort Shed
    @time_step late | processes Tag2003 Tag2005 Mort Shed
    @process Shed | type tag_loss | categories tag=2003,2005 | year 2003 | tag_loss_rate 0.3 | selectivities One
        time_step_proportions 0.5 0.5 | tag_loss_type double
    @observation found_2003 | selectivities line | tagged_selectivities line | length_bins 32 44 56
        {recaptures((2004, 2006), bins=3)}
    """,
)

MODELS["tags_shed_after_release"] = model(
    SEXED,
    TAGGED,
    BY_LENGTH,
    """
    @time_step early | processes Age Rec Mort Tag2003 Shed2003 Tag2005 Shed2005
    @time_step late | processes Mort Shed2003 Shed2005
    @process Shed2003 | type tag_loss | categories tag=2003 | year 2003 | tag_loss_rate 0.3 | selectivities One
        time_step_proportions 0.6 0.4
    @process Shed2005 | type tag_loss | categories tag=2005 | year 2005 | tag_loss_rate 0.5 | selectivities One
        time_step_proportions 0.6 0.4 | tag_loss_type double
    @selectivity Everyone | type constant | c 1
    @observation found_2003 | tagged_selectivities Everyone
    @initialisation_phase start | type iterative | years 5
    @initialisation_phase more | type iterative | years 195
    @model | initialisation_phases start more
    """,
    estimate("process[Shed2003].tag_loss_rate{male.2003}", 0.1, 0.6)
    + " | same process[Shed2003].tag_loss_rate{female.2003}",
)

MODELS["tags_by_age"] = model(
    SEXED,
    TAGGED,
    """
    @time_step early | processes Age Rec Males2003 Females2003 Females2005 Mort Shed2003 Shed2005
    @time_step late | processes Mort Shed2003 Shed2005
    @process Males2003 | type tag_by_age | years 2003 | from male.untagged | to male.2003 | selectivities One
        min_age 3 | max_age 6 | table numbers / year 3 4 5 6 / 2003 300 400 200 100
    @process Females2003 | type tag_by_age | years 2003 | from female.untagged | to female.2003 | selectivities One
        min_age 2 | max_age 4 | initial_mortality 0.2 | table numbers / year 2 3 4 / 2003 500 300 200
    @process Females2005 | type tag_by_age | years 2005 | from female.untagged | to female.2005 | selectivities One
        min_age 2 | max_age 5 | n 1800 | table proportions / year 2 3 4 5 / 2005 0.4 0.3 0.2 0.1
    @process Shed2003 | type tag_loss_empirical | categories tag=2003 | year 2003 | years_at_liberty 0 1 3
        tag_loss_rate 0.3 0.15 0.4 | selectivities One | time_step_proportions 0.6 0.4
    @process Shed2005 | type tag_loss | categories tag=2005 | year 2005 | tag_loss_rate 0.12 | selectivities One
        time_step_proportions 0.6 0.4
    """,
)


def moved(text):
    """A `-i` file in which each free value is some per cent from its start, within its bounds."""
    values, row = Parameters(setup := Setup(text)), {}
    for block in setup.all("estimate"):
        cells = values.named(block)
        bounds = (np.resize(block.numbers(key), len(cells)) for key in ("lower_bound", "upper_bound"))
        for cell, lower, upper in zip(cells, *bounds, strict=True):
            share = (0.11, -0.06, 0.08, -0.09, 0.05)[len(row) % 5]
            if block.flag("prior_applies_to_transform", False):  # The bounds are on another scale.
                row[cell.address] = cell.get() * (1 + share)
            elif lower < upper:
                row[cell.address] = cell.get() + share * min(abs(cell.get()), upper - lower)
                assert lower < row[cell.address] < upper and row[cell.address] != cell.get(), cell.address
    return f"{' '.join(row)}\n{joined(row.values())}\n"


PARAMETERS = {name: moved(text) for name, text in MODELS.items()}

"""Which options interact, and a few seeds that between them have each such pair.

`python -m tests.generated.coverage` looks for new seeds.
"""

import numpy as np

from .options import draw

CI_SEEDS = (7225, 9313, 10388, 22055, 36350)

# A feature is an option and the values that count as having it.
UNREPORTED = "unreported illegal depredation blocks last_year"
AREAS = "areas two three"
BARANOV = "fishing baranov"
STEPS = "cycle seasons ageing_first spawning_first"
BY_AREA = "classes_by_area correlated"
SIMPLEX = "year_classes simplex"
LATE_SELECTIVITY = "selectivity_varies last_year"
GAPS = "catches gaps"
FIXED = "split fixed"
FALKLANDS = "rule falklands"
ZERO_WEIGHT = "weights zero_block"
PENALTY = "penalty mean smoothness range"
FISHED_START = "start rates catch"
BROWNIE, PETERSEN, COUNTS = "brownie_by length", "tags petersen", "tags counts"
DISCARDING = "retention number by_age by_length"
DISCARDS = "catch_data discards discard_numbers discard_share"
STOCKS, STAGES, PLACES = "structure stocks", "structure stages", "places several"
ANY_TAGS = "tags brownie petersen counts"

# Two options interact if one piece of the engine must take account of both.
INTERACTIONS = {
    UNREPORTED: (
        BROWNIE,
        PETERSEN,
        COUNTS,
        BARANOV,
        GAPS,
        FIXED,
        FALKLANDS,
        AREAS,
        "start catch",
        "split default",
    ),
    "unreported last_year": ("split default given fixed",),
    BARANOV: (
        STEPS,
        AREAS,
        FIXED,
        FISHED_START,
        "fleets several",
        "catches spike",
        "cap low by_fleet",
        ANY_TAGS,
    ),
    "catches spike": ("fishing pulse", "fishing pulse_by_age"),
    STEPS: (
        BROWNIE,
        PETERSEN,
        COUNTS,
        "movement rates by_age",
        "timing within_step",
        "first_class before_start",
    ),
    AREAS: (
        BROWNIE,
        PETERSEN,
        FIXED,
        FISHED_START,
        "stock_recruit mean",
        "stock_recruit ricker",
        "split given",
    ),
    BY_AREA: ("autocorrelation yes", "future own", "future resampled redrawn", "first_class before_start"),
    "bias_correction ramp": ("future own", "autocorrelation yes"),
    "last_class held": ("future own",),
    SIMPLEX: ("last_class last_year held", "future own resampled"),
    PENALTY: ("last_class last_year", "year_classes strengths haist simplex"),
    "centred yes": ("last_class last_year held",),
    LATE_SELECTIVITY: (ANY_TAGS, "samples ages lengths", "index_of fleet numbers"),
    GAPS: ("split default", FALKLANDS, ANY_TAGS),
    FALKLANDS: (FIXED, "catches heavy"),
    ZERO_WEIGHT: ("index_error solved", "likelihood punt_kennedy_solved", ANY_TAGS),
    "catchability solved": ("year_classes deviations two_sets", "index_error solved"),
    "tag_years unrecorded": (BROWNIE, COUNTS),
    "tag_years ended": (ANY_TAGS,),
    "sampling alternate": (ANY_TAGS, "samples ages lengths age_at_length pairs"),
    "plus_group growing": ("selectivity_by length", "sexes two"),
    "sexes two": (BROWNIE, "samples age_at_length pairs"),
    "kind production": ("year_classes deviations random", "fleets several"),
    DISCARDING: (UNREPORTED, FISHED_START, COUNTS, FIXED, DISCARDS, "catches spike"),
    "catch_units numbers": (BARANOV, UNREPORTED),
    STOCKS: (AREAS, FISHED_START, FALKLANDS, "first_class before_start"),
    STAGES: (COUNTS, "movers group"),
    PLACES: (FIXED, FISHED_START, COUNTS),
    "given_sizes weights weights_alone": (DISCARDING, FISHED_START),
    "varying_mortality yes": (FISHED_START, COUNTS),
    "varying_movement yes": ("movers ages sex group", COUNTS),
    "varying_selectivity yes by_age": (DISCARDING, "varying_reporting yes"),
}
PAIRS = [(first, second) for first, others in INTERACTIONS.items() for second in others]


def has(options, feature):
    name, *values = feature.split()
    return getattr(options, name) in values


def covered_by(seed):
    options = draw(seed)
    return [has(options, first) and has(options, second) for first, second in PAIRS]


def search(candidates=40_000, tries=300):
    """The fewest seeds found that cover every pair. Each try is greedy, and favours the pairs that the last missed."""
    covers = np.array([covered_by(seed) for seed in range(candidates)], dtype=np.float32)
    assert covers.any(0).all(), f"no seed has {PAIRS[np.argmin(covers.any(0))]}"
    worth, best = 1 / np.sqrt(covers.mean(0)), range(candidates)
    for _ in range(tries):
        seeds, missing = [], np.ones(len(PAIRS), dtype=bool)
        while missing.any():
            seeds.append(int(np.argmax(covers @ (worth * missing))))
            last, missing = missing, missing & (covers[seeds[-1]] == 0)
        worth, best = np.where(last, 1.3 * worth, worth), min(best, seeds, key=len)
    return tuple(sorted(best))


if __name__ == "__main__":
    print(f"CI_SEEDS = {search()}")

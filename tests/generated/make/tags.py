"""The three kinds of tag data."""

from ..options import binned
from ..recipes import Part
from .axes import COARSE_EDGES, EDGES, FIRST, LAST, MAX_AGE, areas_of, estimate, grid
from .fishery import MAIN, sampling_fleets
from .observations import sampled_years, timing, weight
from .varying import varying

FIRST_RELEASE = FIRST + 2


def releases(o):
    return grid(
        year=sampled_years(o, FIRST_RELEASE),
        fleet=sampling_fleets(o),
        length_cm=EDGES[2:5] if o.releases == "by_length" else None,
        age=[3, 5, MAX_AGE - 1] if o.releases == "by_age" else None,
        count=450 if o.releases == "total" else 150,
    )


def losses(o):
    later = str(FIRST + 6)
    return {
        "none": {},
        "single": {"tagging_mortality": 0.1, "shedding": estimate("shedding", 0.1, 0.01, 0, 1)},
        "double": {"shedding": 0.25, "tags_per_fish": 2, "emigration": 0.05},
        "blocks": {"tagging_mortality": {later: 0.2}, "shedding": {later: 0.15}, "emigration": {later: 0.1}},
    }[o.tag_loss]


def window(o):
    return {
        "all": {},
        "limited": {"max_years_at_liberty": 3},
        "ended": {"last_year": LAST - 2},
        "unrecorded": {"unrecorded_years": (LAST - 3,)},
    }[o.tag_years]


def share_found(o):
    return {
        "part": varying(o, "reporting", 0.8, proportion=True),
        "blocks": {str(FIRST + 6): 0.6, str(LAST - 2): 0.85},
    }.get(o.reporting)


def no_recaptures(table, **columns):
    """One empty cell, which shows the detail that recaptures come in."""
    year = table["year"].min()
    return grid(release_year=year, year=year + 1, **columns, count=0)


def brownie(o, table):
    where = {
        "release_fleet": MAIN,
        "area": areas_of(o)[0] if o.areas != "one" and o.tag_detail == "fine" else None,
    }
    if o.brownie_by == "age":
        where["release_age"] = 5 if "age" in table and o.tag_detail == "fine" else None
    else:
        where["release_length_cm"] = EDGES[2] if "length_cm" in table else None
    return Part(
        "BrownieAgeTags" if o.brownie_by == "age" else "BrownieTags",
        recaptures=no_recaptures(table, **where),
        reporting=share_found(o),
        phi=estimate("tag_phi", 1.8, 0.2, 1.1, 10) if o.brownie_law == "phi" else None,
        size=estimate("tag_size", 8.0, 1, 2, 50) if o.brownie_law == "size" else None,
    )


def petersen(o, table):
    by_length = binned(o) and o.tag_detail == "fine"
    lengths = COARSE_EDGES[1:-1] if by_length else None
    return Part(
        "PetersenTags",
        recaptures=no_recaptures(table, length_cm=lengths),
        scanned=grid(year=range(FIRST_RELEASE + 1, LAST + 1), length_cm=lengths, count=30_000),
        fleet=None if o.index_of == "stock" else MAIN,
        scanned_length_edges=COARSE_EDGES if by_length else None,
        no_growth_period=0.5 if by_length else None,
        detection=share_found(o),
        dispersion={str(FIRST + 6): 2.0} if o.tag_dispersion == "yes" else None,
        **timing(o),
    )


def counts(o, table):
    return Part(
        "RecaptureCounts",
        recaptures=no_recaptures(table, age=5 if o.releases == "by_age" else None),
        reporting=share_found(o),
        pool_releases=o.tag_detail == "coarse",
        **({"size": 15.0, "dispersion": 1.5} if o.tag_dispersion == "yes" else {}),
    )


def tags(o):
    table = releases(o)
    own = {"brownie": brownie, "petersen": petersen, "counts": counts}[o.tags](o, table)
    return own.but(releases=table, weight=weight(o), **losses(o), **window(o))

"""Stocks and groups. The first of each has the biology that the other options give."""

from ..recipes import Part
from .axes import estimate

STOCKS = ("shelf", "bank")
GROUPS = ("quick", "slow")


def names_of(o):
    """Those by which biology differs."""
    return STOCKS if o.structure == "stocks" else GROUPS if o.structure != "single" else ()


def by_group(o, first, second):
    return dict(zip(names_of(o), (first, second), strict=True)) if names_of(o) else first


def groups(o):
    share = estimate("group_share", 0.6, 0.05, 0.1, 2)
    maturing = Part("LogisticProducing", at_50=3.0, to_95=2.0, first=1, last=6, by="age")
    late = "late" if o.cycle == "seasons" else None
    resting = late and {late: {GROUPS[1]: 0.1}}
    if o.groups_in_stocks == "yes":
        return {
            "early": Part("Group", stock=STOCKS[0]),
            "later": Part("Group", share=share, stock=STOCKS[0], step=late),
            "near": Part("Group", share=2.0, stock=STOCKS[1]),
            "far": Part("Group", stock=STOCKS[1]),
        }
    pair = {
        "growth_groups": (Part("Group"), Part("Group", share=share)),
        "cohorts": (Part("Group"), Part("Group", share=share, step=late)),
        "stages": (
            Part("Group", share=0.0, transitions=resting),
            Part("Group", becomes=GROUPS[0], rate=maturing, changes_in=late),
        ),
    }.get(o.structure)
    return pair and by_group(o, *pair)

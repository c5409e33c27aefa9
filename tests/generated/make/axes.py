"""The years, bins and names that generated models share, and small helpers."""

import itertools

import numpy as np
import pandas as pd
from numpyro import distributions as dist

import jaxassess as ja

FIRST, LAST = 2001, 2012
MAX_AGE = 8
EDGES = (12.0, 34.0, 46.0, 56.0, 66.0, 78.0, 105.0)
COARSE_EDGES = (12.0, 46.0, 66.0, 105.0)
COUNTS = {"zero": 0, "one": 1, "two": 2, "three": 3}


def areas_of(o):
    """Not in alphabetical order, which would hide a sort."""
    return ("west", "east", "north")[: COUNTS[o.areas or "one"]]


def estimate(name, value, sd, lower=-np.inf, upper=np.inf):
    """With a prior at the truth, so that a few years of data give a mode."""
    return ja.Estimate(value, lower, upper, dist.Normal(value, sd), name=name)


def grid(**columns):
    """Every combination of the columns' values. A single value is repeated, and None leaves a column out."""
    columns = {name: np.atleast_1d(values) for name, values in columns.items() if values is not None}
    return pd.DataFrame(itertools.product(*columns.values()), columns=list(columns))


def by_sex(o, female, male):
    return {"male": male, "female": female} if o.sexes == "two" else female

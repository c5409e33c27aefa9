"""The invented stock of notebooks/sam_example, as a native model and in Lowestoft files."""

import functools
import re
import runpy
import shutil

import numpy as np
import pandas as pd

import jaxassess as ja
from tests.stocks import ROOT

EXAMPLE = ROOT / "notebooks/sam_example"
TRUTH = runpy.run_path(str(EXAMPLE / "simulate.py"))


def at_age(values, first_year):
    return pd.DataFrame(values, columns=range(1, values.shape[1] + 1)).assign(
        year=first_year + np.arange(len(values))
    )


def stationary_stock(years, first_year=1800, seed=0):
    """It has 12 random effects a year."""
    catch, indices, _ = TRUTH["simulate"](years, seed)
    surveys = {
        name: ja.SurveyAtAge(at_age(index, first_year), time=TRUTH["SURVEYS"][name][0])
        for name, index in indices.items()
    }
    return ja.StateSpaceModel(
        first_year=first_year,
        last_year=first_year + years - 1,
        min_age=1,
        max_age=6,
        fbar_ages=(3, 5),
        natural_mortality=TRUTH["MORTALITY"],
        maturity=TRUTH["MATURITY"],
        stock_weight=TRUTH["WEIGHT_KG"],
        fishing=ja.FishingWalk(correlation=ja.Estimate(0.5, -0.999, 0.999)),
        observations={"catch": ja.CatchAtAge(at_age(catch, first_year)), **surveys},
    )


@functools.cache
def example_fit():
    return ja.fit(ja.load(EXAMPLE))


def edited(folder, **entries):
    """A copy of the example, with these entries in its configuration. A / starts a new row."""
    shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    text = (folder / "model.cfg").read_text()
    for key, value in entries.items():
        text = re.sub(rf"\${key}\n[^$]*", "", text) + f"${key}\n{str(value).replace('/', chr(10))}\n"
    (folder / "model.cfg").write_text(text)
    return folder

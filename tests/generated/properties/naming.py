"""Renaming or reordering areas, fleets or rows, or saving and loading, changes nothing."""

import re
import tempfile
from pathlib import Path

import jaxassess as ja

from ..case import assert_close
from ..edits import renamed
from ..loop import RULE
from ..make.models import HORIZON
from ..options import random_future
from ..recipes import build

# The new names sort differently, and hold capitals, spaces and digits.
NAMES = {
    "west": "Area 1",
    "east": "south bank",
    "north": "B",
    "line": "Z line",
    "trawl": "bottom trawl",
    "pot": "Traps",
    "gillnet": "net2",
    "survey": "acoustic",
    "index": "CPUE",
    "samples": "observer data",
    "tags": "marks",
    "catch_data": "logbooks",
    "age_data": "otoliths",
    "shelf": "Inner",
    "bank": "outer 2",
    "quick": "Type A",
    "slow": "autumn",
}


def check(case):
    with tempfile.TemporaryDirectory() as folder:
        a_renamed_model_is_the_same(case, Path(folder) / "model")
        a_saved_fit_is_the_same(case, Path(folder) / "fit.nc")


def a_renamed_model_is_the_same(case, folder):
    ja.save_model(build(renamed(case.recipe, NAMES, case.seed)), folder)
    other = ja.evaluate(ja.load(folder))
    results_agree(other, case.at_start)
    if random_future(case.options):
        case.leave_out("the renamed projection: deviations in another order would meet other random numbers")
        return
    reordered = case.options.classes_by_area == "correlated" or case.options.structure == "stocks"
    advice_agrees(other, case.at_start, NAMES, None if reordered else case.seed)


def a_saved_fit_is_the_same(case, path):
    case.fit.save(path)
    opened = ja.load_result(path)
    assert opened.quantities.equals(case.fit.quantities), "a saved fit opens with other quantities"
    joint = case.fit.objective - case.fit.components.get("laplace", 0)
    assert_close(ja.evaluate(opened.model, opened.values).objective, joint, "a saved fit's objective")
    advice_agrees(opened, case.fit, {}, case.seed)


def new_label(label):
    label = re.sub(
        r"movement\.(\d)", lambda found: f"movement.{1 - int(found[1])}", label
    )  # Two change places.
    for old, new in NAMES.items():
        label = re.sub(rf"(?<=[\[.,:]){old}(?=[\].,:])", new, label).replace(f"_{old}", f"_{new}")
    return NAMES.get(label, label)


def results_agree(other, original):
    assert set(other.components) == set(map(new_label, original.components))
    for name, value in original.components.items():
        assert_close(1 + other.components[new_label(name)], 1 + value, f"renamed, the objective's {name}")
    table = original.quantities
    table = table.assign(name=table["name"].map(new_label), area=table["area"].map(new_label))
    both = table.merge(other.quantities, "outer", ["name", "year", "area"], suffixes=("", "_other"))
    for name, rows in both.groupby("name"):
        assert_close(1 + rows["estimate_other"], 1 + rows["estimate"], f"renamed, {name}")


def advice_agrees(other, original, names, seed):
    """Without a seed, recruitment is steady: areas or stocks in another order would meet other random numbers."""

    def future(result):
        advice = result.model.advice
        recruitment = ja.LognormalRecruitment(sd=0) if seed is None else advice.recruitment
        plan = {
            "split": advice.split,
            "fixed": advice.fixed,
            "recruitment": recruitment,
            "draws": advice.draws,
        }
        return ja.project(result, HORIZON, rule=RULE, seed=seed or 0, **plan)

    found, wanted = future(other), future(original)
    order = [
        found.fleets.index(":".join(names.get(each, each) for each in fleet.split(":")))
        for fleet in wanted.fleets
    ]
    assert_close(found.ssb, wanted.ssb, "SSB projected from the copy")
    assert_close(found.catch_by_fleet[..., order], wanted.catch_by_fleet, "catches projected from the copy")

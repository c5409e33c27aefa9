"""Deleting and renaming things in a recipe, as a user would in the files. The engine has no part in it."""

import dataclasses

import numpy as np
import pandas as pd

import jaxassess as ja

from .recipes import Part, is_blocks, rewrite

BY_YEAR = {
    "Deviations": "values",
    "YearEffects": "values",
    "YearClassStrengths": "values",
    "SimplexStrengths": "logits",
}


def _indexed(values, index):
    if not isinstance(values, ja.Estimate):
        return values[index]
    return dataclasses.replace(
        values, start=values.start[index], lower=values.lower[index], upper=values.upper[index]
    )


def without_blocks_after(node, year):
    def drop(each):
        return (
            {start: value for start, value in each.items() if int(start) <= year} if is_blocks(each) else each
        )

    return rewrite(node, drop)


def ending_in(recipe, year):
    """The recipe that would have been written in `year`."""

    def cut(node):
        if isinstance(node, pd.DataFrame):
            return node[node["year"] <= year]
        if not isinstance(node, Part) or node.get("last_year", year) <= year:
            return node
        if name := BY_YEAR.get(node.kind):
            node = node.but(**{name: _indexed(node[name], slice(year - node["last_year"]))})
        if "standardise" in node:
            node = node.but(standardise=tuple(each for each in node["standardise"] if each <= year))
        return node.but(last_year=year)

    return rewrite(without_blocks_after(recipe, year), cut)


def without_years(observation, years):
    """An observation without the data that a weight in those years acts on."""
    if observation.kind == "RecaptureCounts":  # An absent cell would be a count of zero.
        observation = observation.but(unrecorded_years=(*observation.get("unrecorded_years", ()), *years))
    columns = {
        "BrownieTags": {"releases": "year", "recaptures": "release_year"},
        "BrownieAgeTags": {"releases": "year", "recaptures": "release_year"},
        "PetersenTags": {"scanned": "year", "recaptures": "year"},
        "RecaptureCounts": {"recaptures": "year"},
    }.get(observation.kind, {"data": "year"})
    return observation.but(
        **{
            name: observation[name][~observation[name][column].isin(years)]
            for name, column in columns.items()
        }
    )


def renamed(recipe, names, seed):
    """With other `names` for areas, fleets, stocks, groups and observations, and those and all rows reordered."""
    random = np.random.default_rng(seed)

    def turned(items):
        return [*items[1:], *items[:1]]

    def change(node):
        if isinstance(node, str):
            return ".".join(names.get(each, each) for each in node.split("."))
        if isinstance(node, pd.DataFrame):
            return node.replace(names).sample(frac=1, random_state=random)
        if type(node) is dict:
            return {names.get(key, key): value for key, value in turned(list(node.items()))}
        if isinstance(node, tuple) and all(getattr(each, "kind", None) == "Movement" for each in node):
            return tuple(turned(node))
        if isinstance(node, Part) and "areas" in node:
            if node.kind == "Deviations":
                columns = turned(range(len(node["areas"])))
                node = node.but(values=_indexed(node["values"], (slice(None), columns)))
            return node.but(areas=tuple(turned(node["areas"])))
        return node

    return rewrite(recipe, change)

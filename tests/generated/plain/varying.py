"""Numbers that vary by year."""

import numpy as np

from ..recipes import Part, is_blocks, pick


def ages_of(recipe):
    return np.arange(recipe["min_age"], recipe["max_age"] + 1)


def rows_in(table, year):
    """A year's rows hold until the next that is listed, and the first also serve before their time."""
    return table[table["year"] == max(table["year"].min(), table["year"][table["year"] <= year].max())]


def tabled(table, year, sex):
    rows = rows_in(table, year)
    rows = rows[rows["sex"] == sex] if "sex" in rows else rows
    if "length_cm" in rows:
        return rows.pivot(index="age", columns="length_cm", values="proportion").to_numpy()
    rows = rows.sort_values("age") if "age" in rows else rows
    return (rows["weight_kg"] / 1000 if "weight_kg" in rows else rows["value"]).to_numpy().squeeze()


def deviation(effects, year, recipe):
    if year < effects["first_year"]:
        return 0.0
    known = min(year, effects["last_year"])
    rho = 1.0 if effects.get("random_walk") else effects.get("autocorrelation", 0.0)
    value = effects["values"][known - effects["first_year"]] * rho ** (year - known)
    if "ages" not in effects:
        return value
    return value[ages_of(recipe).clip(*effects["ages"]) - effects["ages"][0]]


def varied(part, year, recipe, sex):
    """In the future of a process, deviations are at their expectation."""
    future = part.get("future", "last")
    if year > recipe["last_year"] and future != "process":
        first, last = (recipe["last_year"],) * 2 if future == "last" else future
        return np.mean([varied(part, each, recipe, sex) for each in range(first, last + 1)], 0)
    level = pick(part.get("base", 1.0), year=year) * (
        tabled(part["table"], year, sex) if "table" in part else 1
    )
    effect = deviation(part["deviations"], year, recipe) if "deviations" in part else 0.0
    for column, slope in part.get("slopes", {}).items():
        effect = effect + slope * rows_in(part["covariates"], year)[column].item()
    if part.get("link") == "identity":
        return level + effect
    if part.get("link") == "logit":
        odds = level / (1 - level) * np.exp(effect)
        return odds / (1 + odds)
    return level * np.exp(effect)


def in_year(node, year, recipe, sex=None):
    """A part of a model's `recipe`, with that year's number for each that varies."""
    if is_blocks(node):
        return in_year(pick(node, year=year), year, recipe, sex)
    if isinstance(node, Part) and node.kind == "Varying":
        return varied(node, year, recipe, sex)
    if not isinstance(node, dict):
        return node
    fields = {name: in_year(value, year, recipe, sex) for name, value in node.items()}
    return Part(node.kind, **fields) if isinstance(node, Part) else fields

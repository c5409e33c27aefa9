"""Models as plain data, which the engine and the plain loop each read in their own way."""

import numpy as np
import pandas as pd

import jaxassess as ja


class Part(dict):
    """A component's class name and the fields given to it. Fields that are None are left to their default."""

    def __init__(self, kind, /, **fields):
        super().__init__({name: value for name, value in fields.items() if value is not None})
        self.kind = kind

    def but(self, **changes):
        return Part(self.kind, **{**self, **changes})


def rewrite(node, change):
    """A copy made from the leaves up, with `change` applied to every node."""
    if isinstance(node, Part):
        node = Part(node.kind, **{name: rewrite(value, change) for name, value in node.items()})
    elif isinstance(node, dict):
        node = {key: rewrite(value, change) for key, value in node.items()}
    elif isinstance(node, tuple):
        node = tuple(rewrite(value, change) for value in node)
    return change(node)


def nodes(recipe, kind):
    """Everything of a Python type in a recipe."""
    found = []
    rewrite(recipe, lambda node: (found.append(node), node)[1])
    return [node for node in found if isinstance(node, kind)]


def build(recipe):
    """The engine's model."""
    return rewrite(recipe, lambda node: getattr(ja, node.kind)(**node) if isinstance(node, Part) else node)


def with_values(recipe, values=None):
    """With numbers for its estimates, by name or else their start values, and its expressions worked out."""

    def number(node):
        if isinstance(node, ja.Estimate):
            return np.asarray((values or {}).get(node.name, node.start))[()]
        if isinstance(node, Part) and node.kind == "Exp":
            return np.exp(node["log"])
        if isinstance(node, Part) and "catch_sd" in node and node.kind == "Baranov":
            return node.but(
                log_f=(values or {}).get("log_f")
            )  # The model makes it, and starts it at exact catches.
        if isinstance(node, Part) and node.kind == "WeightedSum":
            return node["weights"][0] * node["first"] + node["weights"][1] * node["second"]
        return node

    return rewrite(recipe, number)


def with_tables_of(recipe, model):
    """With the observations' tables of an engine's model, such as simulated ones."""

    def tables(name, part):
        held = [field for field, value in part.items() if isinstance(value, pd.DataFrame)]
        return part.but(**{field: getattr(model.observations[name], field).to_frame() for field in held})

    return recipe.but(
        observations={name: tables(name, part) for name, part in recipe["observations"].items()}
    )


def is_blocks(value):
    return type(value) is dict and bool(value) and all(key.isdigit() for key in value)


def pick(value, *labels, year=None, default=None):
    """The entry for a sex or fleet, and a year. Before the first block it is `default`, or else that block."""
    while type(value) is dict:
        if is_blocks(value):
            begun = [start for start in value if int(start) <= year]
            if not begun and default is not None:
                return default
            value = value[max(begun, key=int) if begun else min(value, key=int)]
        else:
            (label,) = set(labels) & set(value)
            value = value[label]
    return value


def field(part, name, default, *labels, year=None):
    """A field that has a default, for a sex or fleet and a year."""
    return pick(part.get(name, default), *labels, year=year, default=default)

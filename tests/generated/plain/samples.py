"""The expected ages and lengths of sampled fish. Each function returns one from a cell's labels to its share."""

import functools

import numpy as np
from scipy.special import ndtr


def reading(stock, error):
    """P(read age | true age)."""
    if error is None:
        return np.eye(len(stock.ages))
    if error.kind == "AgeingErrorMatrix":
        return error["probabilities"]
    matrix = np.eye(len(stock.ages))
    for row, age in enumerate(stock.ages):
        if age >= error["exact_below"]:
            below = ndtr((stock.ages[:-1] + 0.5 - age - error["bias"]) / (error["cv"] * age))
            matrix[row] = np.diff([0, *below, 1])
    return matrix


def grouping(lower_edges, edges, minus_group=True, plus_group=True):
    """For each of the data's bins, by its lower edge, which of the model's bins it holds."""
    bounds = [-np.inf if minus_group else edges[0], *edges[1:-1], np.inf if plus_group else edges[-1]]
    lower_edges = np.array(lower_edges)
    return {
        edge: (bounds[at] <= lower_edges) & (lower_edges < bounds[at + 1])
        for at, edge in enumerate(edges[:-1])
    }


def length_groups(stock, part, *ends):
    edges = stock.recipe["length_edges"]
    return grouping(edges[:-1], part.get("length_edges", edges), *ends)


def age_groups(stock, part, *ends):
    first, last = part.get("min_age", stock.ages[0]), part.get("max_age", stock.ages[-1])
    return grouping(stock.ages, range(first, last + 2), *ends)


def sampled(history, part, year, fleet):
    """The step, and numbers by sex and age where and when a fleet samples."""
    area, step = history.stock.place(fleet)
    step = history.stock.step_named(part["step"]) if "step" in part else step
    return step, history.numbers_at(year, step, part.get("time"))[area]


def of_sex(stock, sex):
    return np.array([sex in ("", each) for each in stock.sexes])


def composition_shares(history, part):
    stock, ends = history.stock, (part.get("minus_group", True), part.get("plus_group", True))
    by_age = part.kind == "AgeCompositions"
    groups = (age_groups if by_age else length_groups)(stock, part, *ends)

    @functools.cache
    def selected(year, fleet):
        step, numbers = sampled(history, part, year, fleet)
        if by_age:
            return numbers * stock.gear(fleet, year, step)[0] @ reading(stock, part.get("ageing_error"))
        return (
            numbers[..., None] * stock.selected_at_length(fleet, year, step, spread=part.get("spread"))
        ).sum(1)

    def share(cell):
        numbers = selected(cell["year"], cell["fleet"])
        own = numbers[of_sex(stock, cell["sex"])]
        whole = own if part.get("sexes") == "apart" else numbers
        in_bin = groups[cell["age" if by_age else "length_cm"]]
        return own[:, in_bin].sum() / whole[:, np.any(list(groups.values()), 0)].sum()

    return share


def age_at_length_shares(history, part):
    stock = history.stock
    lengths, ages = length_groups(stock, part), age_groups(stock, part)

    @functools.cache
    def read(year, fleet, sex, length):
        step, numbers = sampled(history, part, year, fleet)
        selected = (numbers[..., None] * stock.selected_at_length(fleet, year, step))[of_sex(stock, sex)]
        return selected[..., lengths[length]].sum((0, 2)) @ reading(stock, part.get("ageing_error"))

    def share(cell):
        numbers = read(cell["year"], cell["fleet"], cell["sex"], cell["length_cm"])
        return numbers[ages[cell["age"]]].sum() / numbers.sum()

    return share


def pair_means(history, part):
    """For fish chosen by length, the chance of each read age; otherwise a fish's mean read age or length."""
    stock, read = history.stock, reading(history.stock, part.get("ageing_error"))

    def mean(cell):
        year, fleet = cell["year"], cell["fleet"]
        step, numbers = sampled(history, part, year, fleet)
        numbers = (
            numbers * of_sex(stock, cell["sex"])[:, None] * stock.selected(fleet, year, "age", stock.ages)
        )
        sizes = list(stock.sizes(step).values())
        if part["sampling"] == "length":
            edges, length = sizes[0].edges, cell["length_cm"]
            midpoint = sizes[0].midpoints[np.sum(edges[1:-1] <= length)] if len(edges) else length
            numbers = numbers * stock.selected(fleet, year, "length", [midpoint])
            by_age = (numbers * [size.density(length) for size in sizes]).sum(0) @ read
            return by_age[stock.ages == cell["age"]].sum() / by_age.sum()
        if part["sampling"] == "age":
            numbers = numbers * read[:, part["data"]["age"].iloc[cell["sample"]] - stock.ages[0]]
        if cell["measure"] == "age":
            return numbers.sum(0) @ read @ stock.ages / numbers.sum()
        lengths = [size.lengths * np.exp(size.growth["spread"].get("sd", 0) ** 2 / 2) for size in sizes]
        return (numbers * lengths).sum() / numbers.sum()

    return mean

"""The expected ages and lengths of sampled fish. Each function returns one from a cell's labels to its share."""

import functools

import numpy as np
from scipy.special import ndtr

from .varying import in_year


def reading(stock, part, year):
    """P(read age | true age)."""
    error = in_year(part.get("ageing_error"), year, stock.recipe)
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


def overlaps(spans, edges, minus_group, plus_group):
    """The share of each span between `spans` that is in each of the data's bins, shape (span, bin)."""
    bounds = np.array(
        [-np.inf if minus_group else edges[0], *edges[1:-1], np.inf if plus_group else edges[-1]]
    )
    return np.diff(np.clip((bounds - spans[:-1, None]) / np.diff(spans)[:, None], 0, 1))


def length_groups(stock, part, *ends):
    edges = stock.recipe["length_edges"]
    return grouping(edges[:-1], part.get("length_edges", edges), *ends)


def age_groups(stock, part, *ends):
    first, last = part.get("min_age", stock.ages[0]), part.get("max_age", stock.ages[-1])
    return grouping(stock.ages, range(first, last + 2), *ends)


def sampled(history, part, year, fleet):
    """The step, and numbers by kind and age where and when a fleet samples."""
    area, step = history.stock.place(fleet)
    step = history.stock.step_named(part["step"]) if "step" in part else step
    return step, history.numbers_at(year, step, part.get("time"))[area]


def of_sex(stock, sex):
    return np.array([sex in ("", kind.sex) for kind in stock.kinds])


def composition_shares(history, part):
    stock, ends = history.stock, (part.get("minus_group", True), part.get("plus_group", True))
    column = {"AgeCompositions": "age", "LengthCompositions": "length_cm"}.get(part.kind, "weight_kg")
    which, lengths = part.get("part", "landed"), np.array(stock.recipe.get("length_edges", ()))
    groups = age_groups(stock, part, *ends)
    edges = part.get("weight_edges", part.get("length_edges", lengths))
    labels = list(groups if column == "age" else edges[:-1])

    @functools.cache
    def selected(year, fleet):
        """Shape (kind, bin of the data)."""
        step, numbers = sampled(history, part, year, fleet)
        if column == "age":
            read = numbers * stock.gear(fleet, year, step, which)[0] @ reading(stock, part, year)
            return read @ np.array(list(groups.values())).T
        at_length = stock.selected_at_length(fleet, year, step, which, spread=part.get("spread"))
        found = []
        for own, size in zip((numbers[..., None] * at_length).sum(1), stock.sizes(year, step), strict=True):
            spans = lengths if column == "length_cm" else size.kilograms(lengths)
            found.append(own @ overlaps(spans, edges, *ends))
        return np.array(found)

    def share(cell):
        numbers = selected(cell["year"], cell["fleet"])
        own = numbers[of_sex(stock, cell["sex"])]
        whole = own if part.get("sexes") == "apart" else numbers
        return own[:, labels.index(cell[column])].sum() / whole.sum()

    return share


def means_at_age(history, part):
    """The mean size of the fish of a read age, or how many of a sample of them are mature or migrate."""
    stock, which = history.stock, part.get("part", "landed")
    measure = part.get("measure", "length" if part.kind == "MeanSizeAtAge" else "mature")
    oldest = max(int(str(age).rstrip("+")) for age in part["data"]["age"])  # It is a plus group.
    (examined,) = set(part["data"]["sample_size"]) if part.kind == "SharesAtAge" else (1,)

    def mean(cell):
        year, fleet = cell["year"], cell["fleet"]
        step, numbers = sampled(history, part, year, fleet)
        ages = stock.ages >= oldest if cell["age"] == oldest else stock.ages == cell["age"]
        numbers = numbers * of_sex(stock, cell.get("sex", ""))[:, None] * (reading(stock, part, year) @ ages)
        area = stock.place(fleet)[0]
        values = {
            "length": lambda: [stock.midpoints[None]] * len(stock.kinds),
            "weight": lambda: [size.kilograms(stock.midpoints)[None] for size in stock.sizes(year, step)],
            "mature": lambda: stock.mature(year),
            "migrating": lambda: 1 - stock.movement(year)[area, area, ..., None],
        }[measure]()
        values = np.array(np.broadcast_arrays(*values))
        if values.shape[-1] > 1:
            fish = numbers[..., None] * stock.selected_at_length(fleet, year, step, which)
        else:
            fish = (numbers * stock.gear(fleet, year, step, which)[0])[..., None]
        return examined * (fish * values).sum() / fish.sum()

    return mean


def age_at_length_shares(history, part):
    stock = history.stock
    lengths, ages = length_groups(stock, part), age_groups(stock, part)

    @functools.cache
    def read(year, fleet, sex, length):
        step, numbers = sampled(history, part, year, fleet)
        at_length = stock.selected_at_length(fleet, year, step, part.get("part", "landed"))
        selected = (numbers[..., None] * at_length)[of_sex(stock, sex)]
        return selected[..., lengths[length]].sum((0, 2)) @ reading(stock, part, year)

    def share(cell):
        numbers = read(cell["year"], cell["fleet"], cell["sex"], cell["length_cm"])
        return numbers[ages[cell["age"]]].sum() / numbers.sum()

    return share


def pair_means(history, part):
    """For fish chosen by length, the chance of each read age; otherwise a fish's mean read age or length."""
    stock = history.stock

    def mean(cell):
        year, fleet = cell["year"], cell["fleet"]
        step, numbers = sampled(history, part, year, fleet)
        sizes, read = stock.sizes(year, step), reading(stock, part, year)
        length = (
            cell["length_cm"] if part["sampling"] == "length" else 0
        )  # The others are selected by age alone.
        selected = stock.selected_on_grid(fleet, year, part.get("part", "landed"))
        numbers = (
            numbers
            * of_sex(stock, cell["sex"])[:, None]
            * selected[..., np.sum(sizes[0].edges[1:-1] <= length)]
        )
        if part["sampling"] == "length":
            by_age = (numbers * [size.density(length) for size in sizes]).sum(0) @ read
            return by_age[stock.ages == cell["age"]].sum() / by_age.sum()
        if part["sampling"] == "age":
            numbers = numbers * read[:, part["data"]["age"].iloc[cell["sample"]] - stock.ages[0]]
        if cell["measure"] == "age":
            return numbers.sum(0) @ read @ stock.ages / numbers.sum()
        lengths = [size.lengths * np.exp(size.growth["spread"].get("sd", 0) ** 2 / 2) for size in sizes]
        return (numbers * lengths).sum() / numbers.sum()

    return mean

"""Addresses, parameter files, ties, transformations, time-varying values and priors."""

import re
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logit

from .curves import curve
from .files import Block, each, spread

# The names of the estimated values, the way to them, the way back, and what the objective gains if the prior is on
# the restored value.
TRANSFORMATIONS = {
    "log": (["log"], lambda x: [np.log(x)], lambda v: [np.exp(v)], lambda v: -v),
    "inverse": (["inverse"], lambda x: [1 / x], lambda v: [1 / v], lambda v: 2 * np.log(v)),
    "sqrt": (["sqrt"], lambda x: [np.sqrt(x)], lambda v: [v**2], None),
    "log_sum": (
        ["log_total", "total_proportion"],
        lambda x, y: [np.log(x + y), x / (x + y)],
        lambda t, p: [np.exp(t) * p, np.exp(t) * (1 - p)],
        None,
    ),
    "orthogonal": (
        ["product", "quotient"],
        lambda x, y: [x * y, x / y],
        lambda a, b: [np.sqrt(a * b), np.sqrt(a / b)],
        None,
    ),
    "average_difference": (
        ["average", "difference"],
        lambda x, y: [(x + y) / 2, x - y],
        lambda a, d: [a + d / 2, a - d / 2],
        None,
    ),
}


class Cell(NamedTuple):
    """One number of a block, with its address as a parameter file has it."""

    block: Block
    key: str
    position: int
    address: str

    def get(self):
        return self.block.values[self.key][self.position]

    def set(self, value):
        self.block.values[self.key][self.position] = value


def prior(block, x):
    """The negative log prior of each of x, without the constants that Casal2 leaves out."""
    mu, cv, sigma = (block.numbers(key, np.nan) for key in ("mu", "cv", "sigma"))
    match block.type:
        case "uniform":
            return 0 * x
        case "uniform_log":
            return np.log(x)
        case "lognormal":
            s = np.sqrt(np.log(1 + cv**2))
            return np.log(x) + 0.5 * (np.log(x / mu) / s + s / 2) ** 2
        case "normal":
            return 0.5 * ((x - mu) / (cv * mu)) ** 2
        case "normal_by_stdev":
            return 0.5 * ((x - mu) / sigma) ** 2
        case "normal_log":
            return np.log(x) + 0.5 * ((np.log(x) - mu) / sigma) ** 2
        case "beta":
            a, b = block.numbers("a"), block.numbers("b")
            nu, tau = (mu - a) / (b - a), (mu - a) * (b - mu) / sigma**2 - 1
            return (1 - tau * nu) * np.log(x - a) + (1 - tau * (1 - nu)) * np.log(b - x)
        case "students_t":  # Casal2 halves whole numbers, in the constant too.
            df = block.numbers("df", 3)
            constant = np.log(sigma) + gammaln(df // 2) - gammaln((df + 1) // 2)
            return constant + (df + 1) // 2 * np.log(1 + ((x - mu) / sigma) ** 2 / df)
    raise NotImplementedError(block.type)


class Parameters:
    def __init__(self, setup, file_text=None):
        self.setup, self.jacobians = setup, {}
        for block in setup.all("parameter_transformation"):
            self.transform(block)
        if file_text:
            addresses, values = [line.split() for line in file_text.splitlines() if line and line[0] != "*"][
                :2
            ]
            for address, value in zip(addresses, values, strict=True):
                (cell,) = self.cells(address)
                cell.set(float(value))
        for block in setup.all("estimate"):
            own, tied = self.named(block), self.named(block, "same")
            if tied:
                for source, cell in zip(each(own, len(tied)), tied, strict=True):
                    cell.set(source.get())
        for block in setup.all("parameter_transformation"):
            added = self.restore(block)
            on_restored = block.flag("prior_applies_to_restored_parameters", False)
            self.jacobians[f"jacobian->{block.label}"] = float(added) if on_restored else 0.0

    def elements(self, block, key):
        """The names of a list's elements, or None for a single value."""
        setup = self.setup
        if key in ("m", "proportions") or (key == "tag_loss_rate" and block.type == "tag_loss"):
            return [setup.names[c] for c in setup.listed(block, "to" if "to" in block else "categories")]
        if key == "recruitment_multipliers":
            return list(map(str, setup.years))
        if key == "ycs_values":
            return block.words["ycs_years"]
        if key in ("catches", "rates") or (key, block.kind) == ("values", "time_varying"):
            return block.words["years"]
        if key in ("v", "values", "simplex") or block.kind == "initialisation_phase":
            return [str(position + 1) for position in range(len(block.numbers(key)))]
        return None

    def cells(self, address):
        kind, label, key, wanted = re.fullmatch(r"(\w+)\[(.+)\]\.([^{]+)(?:\{(.+)\})?", address).groups()
        kind, key = kind.lower(), key.lower()
        block = self.setup.get("process" if kind in ("mortality", "recruitment") else kind, label)
        if (kind, key) == ("selectivity", "values"):
            block.values[key] = curve(block, self.setup.ages)
        elif kind == "initialisation_phase":
            block.words[key] = next(row[1:] for row in block.tables["n"] if row[0] == key)
        elif key == "alpha":
            block.words.setdefault(key, ["1"])
        elif block.type == "nuisance":
            block.words[key] = ["nan"]
        names = self.elements(block, key)
        block.values[key] = np.array(each(block.numbers(key), len(names or [key])))
        stem = f"{kind}[{label}].{key}"
        if names is None:
            return [Cell(block, key, 0, stem)]
        chosen = spread(wanted) if wanted else names
        return [Cell(block, key, names.index(name), f"{stem}{{{name}}}") for name in chosen]

    def named(self, block, key="parameter"):
        return [cell for address in block.words.get(key, []) for cell in self.cells(address)]

    def read(self, block, key="parameter"):
        return np.array([cell.get() for cell in self.named(block, key)])

    def transform(self, block):
        """Give a transformation its start values, from the written values of what it stands for."""
        x = self.read(block, "parameters")
        if block.type == "simplex":
            shares, size = x / x.sum(), len(x)
            start = [logit(shares[k] / shares[k:].sum()) + np.log(size - k - 1) for k in range(size - 1)]
            block.values["simplex"] = np.array(start)
        elif block.type == "logistic":
            low, high = block.number("lower_bound"), block.number("upper_bound")
            block.values["logistic_parameter"] = logit((x - low) / (high - low))
        elif block.type == "difference":
            block.values["difference_parameter"] = x[:1] - x[1:]
        else:
            names, forward, _, _ = TRANSFORMATIONS[block.type]
            for name, value in zip(names, forward(*x), strict=True):
                block.values[f"{name}_parameter"] = np.array([value])

    def restore(self, block):
        """Set what a transformation stands for, and return its Jacobian term."""
        cells, added = self.named(block, "parameters"), None
        if block.type == "simplex":
            x, left, added = [], 1.0, 0.0
            for k, v in enumerate(block.numbers("simplex")):
                z = expit(v - np.log(len(cells) - k - 1))
                added -= np.log(left * z * (1 - z))
                x.append(left * z)
                left -= x[-1]
            x = np.array([*x, left]) * (1 if block.flag("sum_to_one", True) else len(cells))
        elif block.type == "logistic":
            low, high = block.number("lower_bound"), block.number("upper_bound")
            g = expit(block.number("logistic_parameter"))
            x, added = [low + (high - low) * g], -np.log((high - low) * g * (1 - g))
        elif block.type == "difference":
            x = [cells[0].get(), cells[0].get() - block.number("difference_parameter")]
        else:
            names, _, back, jacobian = TRANSFORMATIONS[block.type]
            v = [block.number(f"{name}_parameter") for name in names]
            x, added = back(*v), jacobian and jacobian(*v)
        for cell, value in zip(cells, x, strict=True):
            cell.set(value)
        return added

    @contextmanager
    def of_year(self, year):
        """Put each time-varying block's value in place for one year."""
        own = []
        for block in self.setup.all("time_varying"):
            if year in block.integers("years"):
                for cell in self.named(block):
                    own.append((cell, cell.get()))
                    cell.set(varied(block, year, cell.get()))
        yield
        for cell, value in reversed(own):
            cell.set(value)

    def under_prior(self, estimate):
        """The values on which an estimate's prior acts."""
        owner = self.named(estimate)[0].block
        if owner.flag("prior_applies_to_restored_parameters", False):
            return self.read(owner, "parameters")
        if estimate.flag("prior_applies_to_transform", False):
            for older in self.setup.all("estimate_transformation"):
                keys = ("estimate_label", "theta_one", "theta_two")
                labels = [older.text(key) for key in keys if key in older]
                if estimate.label in labels:
                    x = [self.read(self.setup.get("estimate", label)) for label in labels]
                    return TRANSFORMATIONS[older.type][1](*x)[labels.index(estimate.label)]
        return self.read(estimate)

    def additional(self, block):
        x, multiplier = self.read(block), block.number("multiplier", 1)
        match block.type:
            case "element_difference":
                return multiplier * np.sum((x - self.read(block, "second_parameter")) ** 2)
            case "vector_average":
                mean = {"k": x.mean(), "l": np.log(x).mean(), "m": np.log(x.mean())}[
                    block.text("method", "k")
                ]
                return multiplier * (mean - block.number("k")) ** 2
            case "vector_smoothing":
                x = x[int(block.number("lower_bound", 1)) - 1 : int(block.number("upper_bound", len(x)))]
                x = np.log(x) if block.flag("log_scale", False) else x
                return multiplier * np.sum(np.diff(x, int(block.number("r", 2))) ** 2)
        return prior(block, x).sum()

    def scores(self):
        total = 0.0
        for block in self.setup.all("estimate"):
            is_free = block.numbers("lower_bound") != block.numbers("upper_bound")
            total += np.where(is_free, prior(block, self.under_prior(block)), 0).sum()
        extra = {
            f"additional_prior->{b.label}": self.additional(b) for b in self.setup.all("additional_prior")
        }
        return {"prior": total} | extra | self.jacobians


def varied(block, year, own):
    years = block.integers("years")
    position = years.index(year)
    match block.type:
        case "constant":
            return each(block.numbers("values"), len(years))[position]
        case "exogenous":
            x = block.numbers("exogenous_variable")
            return own + block.number("a") * (x[position] - x.mean())
        case "linear":
            return block.number("intercept") + block.number("slope") * (year - years[0])
        case "annual_shift":
            x = block.numbers("values")
            z = x[position] - np.mean([x[years.index(y)] for y in block.integers("scaling_years") or years])
            return block.number("a") * z + block.number("b") * z**2 + block.number("c") * z**3
    raise NotImplementedError(block.type)

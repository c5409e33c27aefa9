"""Selectivity, growth, weight and ageing error."""

import numpy as np
from scipy.special import expit, ndtr, ndtri
from scipy.stats import lognorm, norm

from .files import each

TONNES = {"tonnes": 1, "kgs": 1e-3, "kilograms": 1e-3, "grams": 1e-6}


def curve(block, points):
    """A selectivity at some ages or lengths."""
    if block.type == "all_values":
        return block.numbers("v").copy()
    return np.array([0.0 if x < block.number("beta", -np.inf) else _height(block, x) for x in points])


def _height(block, x):
    p, alpha = block.number, block.number("alpha", 1)

    def logistic(x):
        return expit(np.log(19) * (x - p("a50")) / p("ato95"))

    def dome(start, end):
        z = (x - start) / p("sigma_l") if x < start else max(x - end, 0) / p("sigma_r")
        return alpha * 2 ** -(z**2)

    match block.type:
        case "constant":
            return p("a", 0) * x ** p("b", 0) + p("c", 1)
        case "knife_edge":
            return alpha * (x >= p("e"))
        case "logistic":
            return alpha * logistic(x)
        case "inverse_logistic":
            return alpha * (1 - logistic(x))
        case "logistic_producing":
            if x <= p("l"):
                return alpha * logistic(x) * (x == p("l"))
            if x >= p("h") or logistic(x - 1) > 0.9999:
                return alpha
            return alpha * (logistic(x) - logistic(x - 1)) / (1 - logistic(x - 1))
        case "double_normal":
            return dome(p("mu"), p("mu"))
        case "double_normal_plateau":
            return dome(p("a1"), p("a1") + p("a2"))
        case "double_exponential":
            if x > p("x2"):
                return p("y2")
            end, height = (p("x1"), p("y1")) if x <= p("x0") else (p("x2"), p("y2"))
            return alpha * p("y0") * (height / p("y0")) ** ((x - p("x0")) / (end - p("x0")))
        case "all_values_bounded":
            return 0.0 if x < p("l") else block.numbers("v")[int(min(x, p("h")) - p("l"))]
        case "increasing":
            return _increasing(x, p("l"), block.numbers("v"), alpha)
        case "double_normal_stock_synthesis":
            return _stock_synthesis(p, x)
    raise NotImplementedError(block.type)


def _increasing(x, low, v, alpha):
    """As Casal2's code has it, an age behind its manual."""
    if not low <= x < low + len(v):
        return 0.0 if x < low else v[-1]
    value = v[0]
    for share in v[1 : int(x - low)]:
        value += max(alpha - value, 0) * share
    return value


def _stock_synthesis(p, x):
    """Two half-normal limbs and a top, joined smoothly. The falling limb reaches logistic(y1) at 40."""
    if x <= p("l"):
        return np.exp(p("y0"))
    start = p("peak")
    end = start + 1 + (p("h") - 0.01 - start) * expit(p("width"))
    first, last = expit(p("y0")), expit(p("y1"))
    rising = first + (1 - first) * np.exp(-((x - start) ** 2) / np.exp(p("ascending")))
    here, pinned = (1 - np.exp(-((at - end) ** 2) / np.exp(p("descending"))) for at in (x, 40))
    falling = 1 - (1 - last) * here / pinned
    past_start, past_end = (expit(20 * (x - at) / (1 + abs(x - at))) for at in (start, end))
    return rising * (1 - past_start) + past_start * (1 - past_end + falling * past_end)


class Biology:
    """Curves by age for a category and time step, in one year. Year None is the initialisation."""

    def __init__(self, setup, year):
        self.setup, self.year, self.known = setup, year, {}
        labels = each(setup.categories.words["age_lengths"], len(setup.names))
        self.growth = [setup.get("age_length", label) for label in labels]

    def selectivity(self, label, category, step):
        block = self.setup.get("selectivity", label)
        if block.type == "multi_selectivity":
            by_year = dict(zip(block.integers("years"), block.words["selectivity_labels"], strict=True))
            return self.selectivity(by_year.get(self.year, block.text("default_selectivity")), category, step)
        by_length = block.flag("length_based", False)
        key = (block, self.growth[category], step) if by_length else block
        if key not in self.known:
            if by_length:
                count = int(block.number("intervals", 5))
                lengths = self.quantiles(category, step, (np.arange(count) + 0.5) / count)
                self.known[key] = np.mean([curve(block, row) for row in lengths], axis=0)
            else:
                self.known[key] = curve(block, self.setup.ages)
        return self.known[key]

    def lengths(self, category, step):
        """The mean, the CV and the name of the distribution of length at age."""
        block, ages = self.growth[category], self.setup.ages
        if (block, step) not in self.known:
            p = block.number
            offsets = each(block.numbers("time_step_proportions", 0), len(self.setup.steps))
            offsets = dict(zip(self.setup.steps, offsets, strict=True))
            t = ages + offsets[step]
            if block.type == "von_bertalanffy":
                mean = np.maximum(p("linf") * (1 - np.exp(-p("k") * (t - p("t0")))), 0)
            elif block.type == "schnute":
                way = (1 - np.exp(-p("a") * (t - p("tau1")))) / (
                    1 - np.exp(-p("a") * (p("tau2") - p("tau1")))
                )
                mean = (p("y1") ** p("b") + (p("y2") ** p("b") - p("y1") ** p("b")) * way) ** (1 / p("b"))
            else:
                mean = self.from_table(block, step, offsets)
            along = mean if block.flag("by_length", True) else ages
            first = p("cv_first", 0)
            cv = first + (p("cv_last", first) - first) * (along - along[0]) / (along[-1] - along[0])
            self.known[block, step] = mean, cv, block.text("distribution", "normal")
        return self.known[block, step]

    def from_table(self, block, step, offsets):
        """Mean lengths between the cohort's last measurement and its next."""
        steps = self.setup.steps
        now, measured = (
            steps.index(step),
            steps.index(block.text("time_step_measurements_were_made", steps[0])),
        )
        ageing = next(
            i for i, s in enumerate(steps) if any(p.type == "ageing" for p in self.setup.processes[s])
        )
        if now == measured:
            return table_row(block, self.year)
        has_aged = int(0 < (ageing - measured) % len(steps) <= (now - measured) % len(steps))
        way = has_aged + offsets[step] - offsets[steps[measured]]
        year = self.year and self.year - (now < measured)
        return np.array(
            [self.on_line(block, year, age - has_aged, way) for age in range(len(self.setup.ages))]
        )

    def on_line(self, block, year, age, way):
        """`way` years on from a cohort's length at an age. At the table's edges its nearest two lengths serve."""
        oldest, years = len(self.setup.ages) - 1, self.setup.years
        for moved in (0, -1, 1) if year else ():
            if 0 <= age + moved < oldest and years[0] <= year + moved < years[-1]:
                before, after = (table_row(block, year + moved + k)[age + moved + k] for k in (0, 1))
                return before + (way - moved) * (after - before)
        means, inside = table_row(block, None), min(max(age, 0), oldest - 1)
        return means[inside] + (way + age - inside) * (means[inside + 1] - means[inside])

    def weight(self, category, step):
        mean, cv, distribution = self.lengths(category, step)
        block = self.setup.get("length_weight", self.growth[category].text("length_weight"))
        a, b = block.number("a"), block.number("b")
        units = TONNES[block.text("units")] / TONNES[self.setup.model.text("base_weight_units", "tonnes")]
        return units * a * mean**b * (1 if distribution == "none" else (1 + cv**2) ** (b * (b - 1) / 2))

    def quantiles(self, category, step, levels):
        """Lengths by level and age."""
        mean, cv, distribution = self.lengths(category, step)
        z, s = ndtri(levels)[:, None], np.sqrt(np.log(1 + cv**2))
        if distribution == "lognormal" and len(levels) > 1:
            return mean * np.exp(s * z - s**2 / 2)
        return mean * (1 + cv * z * (distribution == "normal"))

    def density(self, category, step, length):
        mean, cv, distribution = self.lengths(category, step)
        s = np.sqrt(np.log(1 + cv**2))
        if distribution == "lognormal":
            return lognorm.pdf(length, s, scale=mean * np.exp(-(s**2) / 2))
        return norm.pdf(length, mean, cv * mean)

    def bins(self, category, step, block):
        """P(bin | age) by age and bin, for a block's bins or else the model's. The tails are dropped."""
        model = self.setup.model
        edges = (block if "length_bins" in block else model).numbers("length_bins")
        if block.flag("plus_group", block.flag("length_plus", model.flag("length_plus", True))):
            edges = np.append(edges, np.inf)
        mean, cv, distribution = self.lengths(category, step)
        mean, cv = mean[:, None], cv[:, None]
        if distribution == "lognormal":
            s = np.sqrt(np.log(1 + cv**2))
            return np.diff(ndtr(np.log(edges / mean) / s + s / 2))
        return np.diff(ndtr((edges - mean) / (cv * mean)))


def table_row(block, year):
    rows = {int(row[0]): np.array(row[1:], float) for row in block.tables["data"][1:]}
    if year in rows:
        return rows[year]
    is_inside = year is not None and min(rows) < year < max(rows)
    rule = block.text("internal_gaps" if is_inside else "external_gaps", "mean")
    if year is None or rule == "mean":
        return np.mean(list(rows.values()), axis=0)
    if rule == "interpolate":
        return np.array([np.interp(year, list(rows), column) for column in np.array(list(rows.values())).T])
    return rows[min(rows, key=lambda other: abs(other - year))]


def misreading(setup, observation):
    """The chance of each age read (columns) for each true age (rows)."""
    ages, matrix = setup.ages, np.eye(len(setup.ages))
    block = setup.by_label.get(("ageing_error", observation.text("ageing_error", "")))
    if block is None or block.type == "none":
        return matrix
    if block.type == "data":
        return np.array(*block.tables.values(), float)
    for i, age in enumerate(ages):
        if age < block.number("k", 0):
            continue
        if block.type == "normal":
            edges = np.array([-np.inf, *ages[:-1] + 0.5, np.inf if setup.age_plus else ages[-1] + 0.5])
            matrix[i] = np.diff(ndtr((edges - age) / (block.number("cv") * age)))
        else:
            for read, chance in ((i - 1, block.number("p1")), (i + 1, block.number("p2"))):
                if 0 <= read < len(ages):
                    matrix[i, read] = chance
                if 0 <= read < len(ages) or (read > i and not setup.age_plus):
                    matrix[i, i] -= chance
    return matrix

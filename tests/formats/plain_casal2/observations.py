"""Expected values and negative log-likelihoods."""

import numpy as np
from scipy.special import gammaln

from .curves import misreading
from .files import each

INDICES = ("biomass", "abundance")


def floored(x, block):
    """x, kept above zero smoothly once it falls below `delta`."""
    delta = block.number("delta", 1e-11)
    return np.where(x >= delta, x, delta / (2 - np.minimum(x / delta, 1)))


def lognormal(observed, expected, cv):
    s = np.sqrt(np.log(1 + cv**2))
    return np.sum(np.log(s) + 0.5 * (np.log(observed / expected) / s + s / 2) ** 2)


class Observations:
    def __init__(self, population):
        self.population, self.setup = population, population.setup
        self.expected = {block: {} for block in self.setup.all("observation")}

    def expect(self, year):
        """Note what each observation of the year that has just run should have seen."""
        for block, by_year in self.expected.items():
            if year in block.integers("years") + block.integers("year"):
                by_year[year] = self.expectation(block)

    def seen(self, block, categories="categories", selectivities="selectivities"):
        """For each group, the selected numbers at age of each category, part-way through the mortality block."""
        step, p = block.text("time_step"), block.number("time_step_proportion", 0.5)
        start, end = self.population.around_block[step]
        groups = self.setup.groups(block.words[categories])
        n = (1 - p) * start + p * end
        if selectivities in block:
            labels, listed = block.words[selectivities], self.setup.listed(block, categories)
            if len(labels) == len(groups):
                labels = [label for label, group in zip(labels, groups, strict=True) for _ in group]
            for c, label in zip(listed, each(labels, len(listed)), strict=True):
                n[c] *= self.population.biology.selectivity(label, c, step)
        return [{c: n[c] for c in group} for group in groups]

    def removed(self, block):
        methods, process = block.words["method_of_removal"], block.text("mortality_process")
        n = sum(
            self.population.removals.get((process, method, step), (0, 0))[block.type.endswith("retained")]
            for method, step in zip(methods, each(block.words["time_step"], len(methods)), strict=True)
        )
        return [{c: n[c] for c in group} for group in self.setup.groups(block.words["categories"])]

    def by_age(self, block, groups, with_slip=False):
        """The groups' age classes, end to end. With Casal2's slip, a plus group omits its own first age."""
        classes = []
        for group in groups:
            read = sum(group.values()) @ misreading(self.setup, block)
            kept = read[self.population.age_range(block)]
            if block.flag("plus_group", True):
                kept[-1] = read[self.setup.ages >= block.number("max_age") + with_slip].sum()
            classes += list(kept)
        return np.array(classes)

    def by_length(self, block, groups):
        bins, step = self.population.biology.bins, block.text("time_step")
        return np.concatenate([sum(n @ bins(c, step, block) for c, n in group.items()) for group in groups])

    def expectation(self, block):
        kind, step = block.type, block.text("time_step")
        if kind in INDICES:
            (group,), weight = self.seen(block), self.population.biology.weight
            total = sum(np.sum(n * (weight(c, step) if kind == "biomass" else 1)) for c, n in group.items())
            q = self.setup.get("catchability", block.text("catchability"))
            return total * (1 if q.type == "nuisance" else q.number("q"))
        if kind == "tag_recapture_by_length":
            tagged = self.by_length(block, self.seen(block, "tagged_categories", "tagged_selectivities"))
            return (
                block.number("detection")
                * tagged
                / np.maximum(self.by_length(block, self.seen(block)), 1e-300)
            )
        if kind == "process_proportions_migrating":
            groups = self.setup.groups(block.words["categories"])
            before, after = (
                self.by_age(block, [{c: n[c] for c in group} for group in groups], with_slip=True)
                for n in self.population.around_process[step, block.text("process")]
            )
            return 1 - after / before
        if kind == "proportions_mature_by_age":
            mature, others = (
                self.by_age(block, self.seen(block, key), with_slip=True)
                for key in ("categories", "total_categories")
            )
            return mature / (mature + others)
        if kind == "age_length":
            return self.chances_of_fish(block)
        assert kind.startswith(("process_removals_by_", "proportions_at_")), kind
        groups = self.removed(block) if kind.startswith("process") else self.seen(block)
        numbers = self.by_length(block, groups) if "length" in kind else self.by_age(block, groups)
        return numbers / numbers.sum()

    def chances_of_fish(self, block):
        """The chance of each fish's age and length, given how it was sampled."""
        n = {c: numbers for group in self.seen(block) for c, numbers in group.items()}
        own = self.setup.listed(block, "numerator_categories") if "numerator_categories" in block else list(n)
        errors, chances = misreading(self.setup, block), []
        for age, length in zip(block.integers("ages"), block.numbers("lengths"), strict=True):
            read = errors[:, age - self.setup.ages[0]]
            at_length = {
                c: n[c] * self.population.biology.density(c, block.text("time_step"), length) for c in n
            }
            top = sum(at_length[c] @ np.where(read > 1e-4, read, 0) for c in own)
            bottom = {
                "random": sum(n.values()).sum(),
                "age": sum(n.values()) @ read,
                "length": sum(at_length.values()).sum(),
            }[block.text("sample_type", "length")]
            chances.append(floored(top, block) / floored(bottom, block))
        return np.array(chances)

    def index_points(self, block):
        """Observed values, expected values and CVs."""
        years = block.integers("years")
        if "obs" in block.tables:
            observed, cv = np.array([block.row("obs", year) for year in years]).T
        else:
            observed, cv = block.numbers("obs"), np.array(each(block.numbers("error_value"), len(years)))
        expected = np.array([self.expected[block][year] for year in years])
        return observed, expected, np.hypot(cv, block.number("process_error", 0))

    def nuisance_q(self, q, index):
        """The best q for one lognormal index under its prior, whatever the multipliers and the q's other users."""
        observed, expected, cv = self.index_points(index)
        variance = np.log(1 + cv**2)
        top, bottom = len(cv) / 2 + np.sum(np.log(observed / expected) / variance), np.sum(1 / variance)
        for block in self.setup.all("additional_prior"):
            if block.text("parameter") == f"catchability[{q.label}].q":
                top -= 1
                if block.type == "lognormal":
                    v = np.log(1 + block.number("cv") ** 2)
                    top, bottom = top - 0.5 + np.log(block.number("mu")) / v, bottom + 1 / v
        return np.clip(np.exp(top / bottom), q.number("lower_bound", 0), q.number("upper_bound", np.inf))

    def index_score(self, block):
        observed, expected, cv = self.index_points(block)
        q = self.setup.get("catchability", block.text("catchability"))
        if q.type == "nuisance":
            q.values["q"] = np.array([self.nuisance_q(q, block)])
            expected = expected * q.number("q")
        cv = cv * block.number("error_value_multiplier", 1)
        if block.text("likelihood") == "normal":
            return np.sum(np.log(cv * expected) + 0.5 * ((observed - expected) / (cv * expected)) ** 2)
        return lognormal(observed, expected, cv)

    def errors(self, block, year):
        """A year's sample sizes or CVs, with process error."""
        years = block.integers("years")
        error = block.row("scanned" if "scanned" in block.tables else "error_values", year)
        extra = each(block.numbers("process_errors", 0), len(years))[years.index(year)]
        if block.text("likelihood") == "lognormal":
            error = np.hypot(error, extra)
        elif extra:
            error = error * extra / (error + extra)
        return error * block.number("error_value_multiplier", 1)

    def year_score(self, block, year):
        expected = self.expected[block][year]
        if block.type == "age_length":
            return -np.log(floored(expected, block)).sum()
        n, years = self.errors(block, year), block.integers("years")
        if "scanned" in block.tables:
            observed = block.row("recaptured", year) / np.maximum(block.row("scanned", year), 1e-300)
        else:
            observed = block.row("obs", year)
            observed /= observed.sum() if block.flag("sum_to_one", False) else 1
        assert observed.shape == expected.shape, block.label
        p, k = floored(expected, block), n * observed
        own = self.setup.by_label.get(("likelihood", block.text("likelihood")))
        match own.type if own else block.text("likelihood"):
            case "lognormal":
                return lognormal(observed, p, n)
            case "multinomial":
                return np.sum(gammaln(k + 1) - k * np.log(p)) - gammaln(n[0] + 1)
            case "binomial":
                ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
                total = np.sum(ways + k * np.log(p) + (n - k) * np.log(floored(1 - expected, block)))
                return -total / each(block.numbers("dispersion", 1), len(years))[years.index(year)]
            case "dirichlet_multinomial":
                size, total = n[0], own.number("theta") * n[0]
                cells = gammaln(k + total * p) - gammaln(total * p) - gammaln(k + 1)
                return -(gammaln(size + 1) + gammaln(total) - gammaln(size + total) + cells.sum())
            case "logistic_normal":
                mean_size = np.mean([self.errors(block, other)[0] for other in years])
                return logistic_normal(
                    observed, p, own.number("sigma") * np.sqrt(mean_size / n[0]), own.number("rho")
                )
        raise NotImplementedError(block.text("likelihood"))

    def scores(self):
        scores = {}
        for block, by_year in self.expected.items():
            if block.type in INDICES:
                score = self.index_score(block)
            else:
                score = sum(self.year_score(block, year) for year in by_year)
            scores[f"observation->{block.label}"] = score * block.number("likelihood_multiplier", 1)
        return scores


def logistic_normal(observed, expected, sigma, rho):
    """With an AR(1) correlation between bins."""
    bins = np.arange(len(observed))
    less_last = np.eye(len(bins))[:-1] - (bins == bins[-1])
    covariance = less_last @ (sigma**2 * rho ** np.abs(bins[:, None] - bins)) @ less_last.T
    x = less_last @ np.log(observed / expected)
    spread = np.linalg.slogdet(2 * np.pi * covariance)[1]
    return 0.5 * (x @ np.linalg.solve(covariance, x) + spread) + np.log(observed).sum()

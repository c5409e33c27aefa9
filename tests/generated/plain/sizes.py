"""Length and weight at age, and growth from one length bin to another."""

import numpy as np
from scipy.special import ndtr


def length_at(growth, age):
    if growth.kind == "VonBertalanffy":
        return growth["l_inf"] * (1 - np.exp(-growth["k"] * (age - growth["t0"])))
    if growth.kind == "Richards":
        return growth["l_inf"] * (1 - np.exp(-growth["k"] * (age - growth["t0"]))) ** growth["shape"]
    if growth.kind == "MeanLengths":
        return np.interp(age, growth["ages"], growth["lengths"])
    b, k, first = growth["exponent"], growth["k"], growth["age_1"]
    share = (1 - np.exp(-k * (age - first))) / (1 - np.exp(-k * (growth["age_2"] - first)))
    return (growth["length_1"] ** b + (growth["length_2"] ** b - growth["length_1"] ** b) * share) ** (1 / b)


def a_year_later(growth, length):
    """L^b closes the share 1 - exp(-k) of its gap to the asymptote's; fish never shrink."""
    if growth.kind == "MeanLengths":
        start = max(length, growth["lengths"][0])
        return length + max(
            length_at(growth, np.interp(start, growth["lengths"], growth["ages"]) + 1) - start, 0
        )
    b, longest = growth.get("exponent", 1 / growth.get("shape", 1)), length_at(growth, np.inf)
    return max((longest**b - (longest**b - length**b) * np.exp(-growth["k"])) ** (1 / b), length)


def transition(growth, edges):
    """P(bin next year | bin now): fish lie evenly between where the two edges of their bin grow to."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    matrix = np.zeros((len(edges) - 1,) * 2)
    for now in range(len(matrix)):
        low, high = a_year_later(growth, edges[now]), a_year_later(growth, edges[now + 1])
        sd = growth.get("increment_cv", 0) * (low - edges[now] + high - edges[now + 1]) / 2
        lengths = low + (high - low) * (nodes + 1) / 2
        below = [
            weights @ ndtr((edge - lengths) / sd) / 2 if sd else np.clip((edge - low) / (high - low), 0, 1)
            for edge in edges[now + 1 : -1]
        ]
        matrix[now, now:] = np.diff([0, *below, 1])
    return matrix


class Size:
    """One kind of fish in one year, `offset` years into each age. `mortality` is that of the oldest."""

    def __init__(self, recipe, offset, mortality):
        self.recipe, self.growth = recipe, recipe.get("growth")
        self.ages = np.arange(recipe["min_age"], recipe["max_age"] + 1)
        self.edges = np.array(recipe.get("length_edges", ()), dtype=float)
        self.midpoints = (self.edges[1:] + self.edges[:-1]) / 2
        self.method = recipe.get("mean_weight", "integrated" if len(self.edges) else "mean_length")
        # `classes` averages true ages into the model's; they differ only in a plus group that grows.
        older = np.arange(100 if recipe.get("plus_group_growth") else 1)
        shares = np.exp(-mortality * older) * np.where(older < older[-1], 1 - np.exp(-mortality), 1)
        self.classes = np.eye(len(self.ages), len(self.ages) + older[-1])
        self.classes[-1, len(self.ages) - 1 :] = shares
        self.lengths = self.growth and length_at(
            self.growth, np.append(self.ages[:-1], self.ages[-1] + older) + offset
        )

    def cv(self, spread):
        if "sd" in spread:
            return np.full(len(self.lengths), np.sqrt(np.exp(spread["sd"] ** 2) - 1))
        x = self.lengths if spread.get("by", "length") == "length" else np.arange(len(self.lengths))
        ends = [spread["cv"], spread.get("cv_oldest", spread["cv"])]
        return np.interp(x, [x[0], x[len(self.ages) - 1]], ends)

    def standard_score(self, length, spread):
        """How many standard deviations a length is above the centre at each true age, and dz/dlength."""
        cv = self.cv(spread)
        if spread.kind == "NormalSpread":
            return (length - self.lengths) / (cv * self.lengths), 1 / (cv * self.lengths)
        sd = np.sqrt(np.log(1 + cv**2))
        centre = np.log(self.lengths) - (0 if "sd" in spread else sd**2 / 2)
        return (np.log(length) - centre) / sd, 1 / (sd * length)

    def density(self, length):
        z, slope = self.standard_score(length, self.growth["spread"])
        return self.classes @ (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * slope)

    def bins(self, spread=None):
        """P(length bin | age), shape (age, length)."""
        if "length_at_age" in self.recipe:
            return self.recipe["length_at_age"]
        spread, tails = spread or self.growth["spread"], self.recipe.get("length_tails", "fold")
        limit = spread.get("truncation", np.inf)
        z = np.clip([self.standard_score(edge, spread)[0] for edge in self.edges], -limit, limit).T
        if tails == "fold":
            z[:, 0] = -limit
        if tails != "drop":
            z[:, -1] = limit
        mass = np.where(z[:, :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))  # Precise in both tails.
        return self.classes @ mass / (ndtr(limit) - ndtr(-limit))

    def kilograms(self, lengths):
        return 1000 * self.recipe["length_weight"]["a"] * lengths ** self.recipe["length_weight"]["b"]

    def mean_weight(self, share, given=None):
        """The mean at each age of a share times weight. Weights that are `given` come before the stock's."""
        given = self.recipe.get("weight_at_age") if given is None else given
        return self.mean(share, self.recipe["length_weight"]) if given is None else self.mean(share) * given

    def mean(self, share, power=None):
        """The mean at each age of a share, shape (age, length or 1), times a L^b if a `power` is given."""
        if power and self.method == "integrated":
            return (self.bins() * share) @ (power["a"] * self.midpoints ** power["b"])
        mean = (self.bins() * share).sum(1) if share.shape[1] > 1 else share[:, 0]
        if not power:
            return mean
        weight = power["a"] * self.lengths ** power["b"]
        if self.method == "cv_corrected":
            weight = weight * (1 + self.cv(self.growth["spread"]) ** 2) ** (power["b"] * (power["b"] - 1) / 2)
        return mean * (self.classes @ weight)

"""Selectivity, maturity and other curves of length or age."""

import numpy as np
from scipy.interpolate import CubicSpline


def logistic(x, at_50, to_95):
    return 1 / (1 + 19.0 ** ((at_50 - x) / to_95))


def double_logistic(x, up_50, up_to_95, down_50, down_to_95):
    return logistic(x, up_50, up_to_95) * (1 - logistic(x, down_50, down_to_95))


def declining_logistic(x, at_50, to_95, decline, decline_from):
    return logistic(x, at_50, to_95) * (np.exp(-decline * (x - decline_from)) if x > decline_from else 1)


def double_normal(x, mode, left, right=np.inf):
    return 2 ** -(((x - mode) / (left if x < mode else right)) ** 2)


def logistic_producing(x, at_50, to_95, first, last):
    if x < first or x >= last:
        return float(x >= last)
    before = logistic(x - 1, at_50, to_95) if x > first else 0
    return (logistic(x, at_50, to_95) - before) / (1 - before)


def spline(x, at, values, first_slope=None, last_slope=None):
    ends = ["natural" if slope is None else (1, slope) for slope in (first_slope, last_slope)]
    return np.exp(CubicSpline(at, np.log(values), bc_type=ends)(np.clip(x, at[0], at[-1])))


def double_exponential(x, first, middle, last, at_first, at_middle, at_last):
    end, at_end = (first, at_first) if x <= middle else (last, at_last)
    return at_last if x > last else at_middle * (at_end / at_middle) ** ((x - middle) / (end - middle))


SHAPES = {
    "Spline": spline,
    "DoubleExponential": double_exponential,
    "Constant": lambda x: 1.0,
    "KnifeEdge": lambda x, edge: float(x >= edge),
    "Logistic": logistic,
    "LogLogistic": lambda x, at_50, exponent: x**exponent / (x**exponent + at_50**exponent),
    "DoubleLogistic": double_logistic,
    "DecliningLogistic": declining_logistic,
    "GeneralisedGamma": lambda x, mode, exponent: (x / mode * np.exp(1 - x / mode)) ** exponent,
    "DoubleNormal": double_normal,
    "LogisticProducing": logistic_producing,
    "Values": lambda x, at, values, below=None: np.interp(x, at, values, left=below),
}


def curve(part, points):
    fields = {name: value for name, value in part.items() if name not in ("by", "scale")}
    return part.get("scale", 1) * np.array([SHAPES[part.kind](float(x), **fields) for x in points])

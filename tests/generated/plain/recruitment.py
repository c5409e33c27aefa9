"""Stock-recruit curves and year classes."""

import numpy as np


def relative_recruits(recruitment, depletion, ssb_per_recruit):
    h = recruitment.get("steepness")
    if recruitment.kind == "BevertonHolt":
        return 4 * h * depletion / (1 - h + (5 * h - 1) * depletion)
    if recruitment.kind == "Ricker":
        return depletion * (5 * h) ** (1.25 * (1 - depletion))
    if recruitment.kind == "HockeyStick":
        b, c = recruitment["threshold"], recruitment["smoothing"]
        # x + sqrt(b^2 + c^2) - sqrt((x - b)^2 + c^2), whose difference is rationalised for the sake of a tiny x.
        here, unfished = (x + x * (2 * b - x) / (np.hypot(b, c) + np.hypot(x - b, c)) for x in (depletion, 1))
        return here / unfished
    if recruitment.kind == "SurvivalRecruitment":
        young = recruitment.get("young_per_recruit", ssb_per_recruit)
        unfished, least = np.log(young), np.log(young) * (1 - recruitment["z_fraction"])
        mortality = unfished + (least - unfished) * (1 - depletion ** recruitment["exponent"])
        return depletion * young * np.exp(-mortality)
    assert recruitment.kind == "MeanRecruitment"
    return 1.0


def recruit_shares(recruitment, areas, sexes):
    """Shape (area, sex)."""
    given = recruitment.get("area_shares", dict.fromkeys(areas, 1))
    by_area = np.array([given.get(area, 1 - sum(given.values())) for area in areas])
    female = recruitment.get("female_share", 0.5)
    return np.outer(by_area / by_area.sum(), [female, 1 - female] if len(sexes) == 2 else [1])


def deviations(part, years):
    values = np.array(part["values"])
    if part.get("centred"):
        values = values - values.mean(0)
    ramp = np.interp(years, part["ramp"], [0, 1, 1, 0]) if "ramp" in part else np.ones(len(years))
    correction = ramp * part.get("bias_correction", 1) * part["sd"] ** 2 / 2
    return [np.exp(value - own) for value, own in zip(values, correction, strict=True)]


def strengths(part, years):
    values, scaled = np.array(part["values"]), np.isin(years, part.get("standardise", ()))
    return np.where(scaled, values / values[scaled].mean(), values) if scaled.any() else values


def simplex(part, years):
    shares, left = [], 1.0
    for number, logit in enumerate(part["logits"], 1):
        shares.append(left / (1 + np.exp(np.log(len(years) - number) - logit)))
        left -= shares[-1]
    return len(years) * np.array([*shares, left])


MULTIPLIERS = {"Deviations": deviations, "YearClassStrengths": strengths, "SimplexStrengths": simplex}


def sets_of(classes):
    return classes if isinstance(classes, tuple) else (classes,) if classes else ()


def multipliers(classes, steady_from=None):
    """The multiplier of each year that has one: a number, or one for each area."""
    by_year = {}
    for part in sets_of(classes):
        years = range(part["first_year"], part["last_year"] + 1)
        for year, value in zip(years, MULTIPLIERS[part.kind](part, years), strict=True):
            by_year[year] = by_year.get(year, 1) * value
    return {year: value for year, value in by_year.items() if year < (steady_from or np.inf)}

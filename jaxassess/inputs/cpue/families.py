"""The families of a CPUE model: the parameters of their scatter, and the responses that they allow."""

from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from typing_extensions import TypeAliasType

from ...errors import Findings, require
from ...parameters import Domain, Estimate, NumericField
from ...tables import Records
from ..records_model import is_left_at

Family = Literal[
    "lognormal", "gamma", "delta_lognormal", "delta_gamma", "poisson", "negative_binomial", "tweedie"
]
TweediePower = TypeAliasType("TweediePower", Annotated[NumericField, Domain(1.001, 1.999)])
COUNTS = ("poisson", "negative_binomial")
WITH_ZEROS = (*COUNTS, "tweedie")  # One predictor gives both the zeros and the catches.

CV = Estimate(0.5)
_SIZE = Estimate(1.0, 0, 1e6)  # Counts that scatter no more than the Poisson's stop at the bound.
_POWER = Estimate(1.5, 1.01, 1.99)


def scatter_fields(
    family: Family, given: Mapping[str, NumericField], response: np.ndarray
) -> dict[str, NumericField]:
    """cv, size, dispersion and power: as given or by default if the family has them, and otherwise None."""
    at_unit_cv = float(np.mean(np.maximum(response, 0)) ** (2 - _POWER.start))
    defaults = {"cv": CV, "size": _SIZE, "dispersion": Estimate(at_unit_cv), "power": _POWER}
    own = {"poisson": (), "negative_binomial": ("size",), "tweedie": ("dispersion", "power")}.get(
        family, ("cv",)
    )
    for name, value in given.items():
        require(
            name in own or value is None or is_left_at(value, defaults[name]),
            f"the {family} family has no `{name}`. Leave it out, or change the family.",
        )
    return {
        name: (defaults[name] if value is None else value) if name in own else None
        for name, value in given.items()
    }


def check_response(family: Family, hauls: Records, heading: str, name: str, findings: Findings) -> None:
    """Reject each haul whose response, `name` in the formula, the family cannot give."""
    response = hauls[heading]
    hauls.reject(findings, response < 0, f"{name} is negative. Correct the row.")
    if family in ("lognormal", "gamma"):
        hauls.reject(
            findings,
            response == 0,
            f"{name} is zero, which a {family} cannot be. Use a delta family or the tweedie, or delete the row.",
        )
    if family in COUNTS:
        hauls.reject(
            findings,
            response % 1 != 0,
            f"{name} is not a whole number, which a {family} count must be. Give the number caught, with effort "
            "as in offset(log(hooks)); or for weights use the tweedie family.",
        )


def poisson_doubts(counts: np.ndarray, means: np.ndarray) -> list[str]:
    dispersion = np.mean((counts - means) ** 2 / np.maximum(means, 1e-12))
    # Poisson counts give 1, with a standard error of about sqrt(2/n). Up to 20% more matters little to a cv.
    if dispersion > 1.2 + 3 * np.sqrt(2 / len(counts)):
        return [
            f"The counts have {dispersion:.3g} times the Poisson's variance, so the index's cv is too small. "
            "Use the negative_binomial family."
        ]
    return []


def power_doubts(power: float) -> list[str]:
    if power < 1.02:
        return [
            "The Tweedie power is next to 1, where its density has spikes at evenly spaced values and the likelihood "
            "cannot be trusted. If the response is a count or is coarsely rounded, use the negative_binomial family."
        ]
    return []

"""The split of the catch for which a run reports its reference points."""

from typing import Any

from ..inference import Fit
from .rules import CatchAdvice


def equilibrium_split(fit: Fit, advice: CatchAdvice | None) -> dict[str, float] | None:
    """The split for reference points: that of the advised catch, or else the plan's."""
    if advice and (total := sum(advice.by_fleet.values())):
        return {fleet: catch / total for fleet, catch in advice.by_fleet.items()}
    plan: Any = fit.model.advice
    return plan._equilibrium_split(fit.model._problem) if plan else None


def has_fishery(fit: Fit) -> bool:
    problem = fit.model._problem
    return bool(problem.layout.fleets and problem.inputs.data["catch"].any())

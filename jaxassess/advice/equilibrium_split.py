"""The split of the catch for which a run reports its reference points."""

from ..inference import Fit
from ..model import problem_of
from .plan import Advice, benchmarks_of
from .rules import CatchAdvice


def equilibrium_split(fit: Fit, advice: CatchAdvice | None) -> dict[str, float] | None:
    """The split for reference points: that of the advised catch, or else the plan's. Benchmarks need none."""
    if advice and not benchmarks_of(fit.model) and (total := sum(advice.by_fleet.values())):
        return {fleet: catch / total for fleet, catch in advice.by_fleet.items()}
    plan = fit.model.advice
    return plan._equilibrium_split(fit) if isinstance(plan, Advice) else None


def has_fishery(fit: Fit) -> bool:
    problem = problem_of(fit.model)
    return bool(problem.layout.fleets and problem.fished.any())

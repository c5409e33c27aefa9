"""SAM's processes of F, survival and recruitment."""

import numpy as np

from ...parameters import Estimate, Real
from ...state_space import FishingWalk, RecruitmentProcess
from ...state_space.processes import (
    LEAST_SD,
    LEAST_STEP_SD,
    RECRUITMENT_SD,
    STEP_SD,
    SURVIVAL_SD,
    Centre,
    RecruitCurve,
)
from .components import SamSeparableFishing
from .configuration import Configuration
from .keys import in_blocks, positive

_CENTRES: tuple[Centre, ...] = ("median", "mean", "mode")
_CURVES: dict[int, RecruitCurve] = {
    0: "random_walk",
    1: "ricker",
    2: "beverton_holt",
    3: "constant",
    61: "hockey_stick",
    62: "ar1",
}
_FROM_DATA = 1.0  # The model starts such an estimate from the catches.


def fished_ages(configuration: Configuration) -> tuple[tuple[int, ...], ...]:
    """The ages of each state of F."""
    states = configuration.by_age("keyLogFsta", 0)
    if any(
        max(configuration.by_age("keyLogFsta", fleet).values()) >= 0
        for fleet in range(1, configuration.fleets)
    ):
        configuration.refuse(
            "keyLogFsta", "several catch fleets are not supported. Only the first row may have states."
        )
    groups = tuple(
        tuple(age for age in states if states[age] == state) for state in range(max(states.values()) + 1)
    )
    if not (groups and all(groups)):
        configuration.refuse("keyLogFsta", "its states must count from 0, without a gap. Correct it.")
    return groups


def fishing(configuration: Configuration) -> FishingWalk:
    ages, (flag,) = fished_ages(configuration), configuration.codes("corFlag", range(5))
    if flag == 3:
        if len(ages) < 2 or configuration.vector("initState", 1)[0]:
            configuration.refuse("corFlag", "3 needs at least two states of F, and initState 0.")
        return SamSeparableFishing(
            Estimate(0.3, LEAST_STEP_SD, name="sepFsd_0"),
            ages=ages,
            autocorrelation=Estimate(0.9, -1, 1, name="sepFrho_0"),
            drift=Estimate(np.zeros(len(ages) - 1), name="sepFalpha"),
            mean_autocorrelation=Estimate(0.9, -1, 1, name="sepFrho_1"),
            mean_drift=Estimate(0.0, name="sepFmean"),
            mean_sd=Estimate(0.3, LEAST_STEP_SD, name="sepFsd_1"),
        )
    keys = configuration.by_age("keyVarF", 0)
    indices = {own[0]: keys[own[0]] for own in ages}
    if min(indices.values()) < 0:
        configuration.refuse("keyVarF", "a state of F has no index at its youngest age. Give it one.")
    estimated = Estimate(0.5, -0.9999, 0.9999, name="rho")
    return FishingWalk(
        in_blocks(indices, positive("SdLogFsta", STEP_SD, LEAST_STEP_SD)),
        ages=ages,
        correlation={0: None, 1: estimated, 2: estimated, 4: 0.99}[flag] if len(ages) > 1 else None,
        correlation_form="equal" if flag in (1, 4) else "ar1",
    )


def _levels(configuration: Configuration, years: range) -> dict[str, Estimate]:
    """A break's year belongs to the period before it."""
    periods = (configuration.reals("constRecBreaks")[:, None] < years[1:]).sum(0)
    firsts = [years[0], *np.array(years[2:])[np.diff(periods) > 0]]
    return {
        str(year): Estimate(_FROM_DATA, name=f"recLevel_{period}")
        for year, period in zip(firsts, np.unique(periods), strict=True)
    }


def numbers(configuration: Configuration, years: range) -> dict[str, object]:
    """The model's fields for recruitment, survival and the first year."""
    ages, indices = configuration.ages, configuration.vector("keyVarLogN", len(configuration.ages))
    if min(indices) < 0:
        configuration.refuse("keyVarLogN", "every age needs an index. Correct it.")
    of_recruits, of_survivors = (
        _CENTRES[code] for code in configuration.codes("logNMeanAssumption", range(3), 2)
    )

    def sd(index: int) -> Estimate:
        return positive("SdLogN", RECRUITMENT_SD if index == indices[0] else SURVIVAL_SD, LEAST_SD)(index)

    curve = _CURVES[configuration.codes("stockRecruitmentModelCode", _CURVES)[0]]
    of_ssb = {
        "slope": Estimate(_FROM_DATA, name="recSlope"),
        "ssb_scale": Estimate(_FROM_DATA, name="recScale"),
    }
    own: dict[str, dict[str, Real]] = {
        "random_walk": {},
        "constant": {"level": _levels(configuration, years)},
        "ar1": {
            "level": Estimate(_FROM_DATA, name="recLevel"),
            "autocorrelation": Estimate(0.3, name="recRho"),
        },
    }
    fields = {
        "recruitment": RecruitmentProcess(
            curve,
            sd(indices[0]),
            centre=of_recruits,
            **own.get(curve, of_ssb),
        ),
        "survival_sd": in_blocks(dict(zip(ages[1:], indices[1:], strict=True)), sd),
        "survival_centre": of_survivors,
    }
    if configuration.codes("initState", (0, 1))[0]:
        fields["initial_log_n"] = Estimate(np.zeros(len(ages)), name="initN")
        fields["initial_log_f"] = Estimate(np.zeros(len(fished_ages(configuration))), name="initF")
    return fields

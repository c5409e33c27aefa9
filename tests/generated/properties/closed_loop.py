"""A closed loop's first decision equals the advice from the same data, and with perfect information the projection."""

import jaxassess as ja

from ..case import assert_close
from ..loop import RULE
from ..make.models import DRAWS, HORIZON


def check(case):
    perfect_information_is_a_projection(case)
    the_first_decision_is_the_advice(case)


def perfect_information_is_a_projection(case):
    recruitment = case.model.advice.recruitment
    table = case.managed.table.query(f"replicate < {DRAWS}")
    future = ja.project(
        case.model, HORIZON, rule=RULE, **case.sharing, recruitment=recruitment, draws=DRAWS, seed=case.seed
    )
    for name in ("ssb", "depletion", "catch", "landed_catch"):
        found = table.pivot(index="replicate", columns="year", values=name)
        assert_close(found, getattr(future, name)[:, -HORIZON:], f"{name} with perfect information")


def the_first_decision_is_the_advice(case):
    loop = ja.closed_loop(case.fit, ja.Refit(), 1, 1, seed=case.seed, progress=False)
    try:
        advice = case.model.advice.catch_limit(case.fit, seed=case.seed)
    except ja.InputError as refusal:
        if case.options.cap != "low" or "no catch is large enough" not in str(refusal):
            raise
        assert loop.failed_fits == 1 and str(refusal) in loop.warnings[-1], "only the advice is refused"
        case.leave_out(
            "the first limit: a low cap keeps the stock above the target, so both refuse to set one"
        )
        return
    assert not loop.failed_fits, "the refit failed"
    in_split = sum(
        tonnes
        for fleet, tonnes in advice.by_fleet.items()
        if fleet.split(":")[0] not in (case.sharing["fixed"] or ())
    )
    # A rule finds its limit to one part in 10,000, and the two fits differ within the optimiser's precision.
    assert_close(loop.table["limit"], in_split, "the first limit", 1e-3)

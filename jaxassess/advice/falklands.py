"""The Falkland Islands toothfish harvest control rule (Skeljo 2025, Appendix 4)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import require
from ..inference.peeling import masked_search
from ..parameters import Setting
from .basis import Basis
from .projection import Projector
from .reference_points import median_msy
from .rules import CatchAdvice, CatchRule, largest_catch

_MEASURES = ("msy", "ssb", "depletion")
_LEVEL = 0.005  # A projected fall in depletion of less than this counts as level.


class FalklandsRule(CatchRule):
    """Sets the catch of the fleets in the split, by the range in which depletion lies.

    - Expansion, above `upper_target`: if it has been there for `years_above` years and is not projected to
      fall below it within `horizon` years, the catch rises to the largest that stays above `trigger`.
    - Target, above `trigger`: the catch stays if depletion has risen since the previous assessment or is
      projected to be level. Otherwise it falls to the largest that is.
    - Trigger, above `limit`: the catch is cut in proportion to MSY, SSB or depletion since the previous
      assessment. The largest that restores `trigger` within `horizon` years of falling below it is taken,
      or the one named in `method`. If none does, it is the largest catch that does.
    - Closure: no catch.

    Args:
        current_catch: The limit in force, in tonnes; by default those fleets' last catch.
        quantile: Projections are judged at this quantile of depletion; lower is more precautionary.
    """

    current_catch: Setting | None = None
    upper_target: Setting = 0.45
    trigger: Setting = 0.40
    limit: Setting = 0.20
    years_above: int = 3
    horizon: int = 10
    quantile: Setting = 0.5
    method: str | None = None

    def _complete(self) -> None:
        require(
            0 <= self.limit <= self.trigger <= self.upper_target <= 1,
            "limit, trigger and upper_target must rise, from 0 to 1.",
        )
        require(
            0 < self.quantile < 1 and self.years_above >= 1,
            "quantile is between 0 and 1, and years_above at least 1.",
        )
        require(self.method in (None, *_MEASURES), f"method must be one of {', '.join(_MEASURES)}.")

    def catch_limit(
        self,
        result: Any,
        split: Mapping[str, float] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        recruitment: Any = None,
        draws: int = 1000,
        seed: int = 0,
        previous: Any = None,
    ) -> CatchAdvice:
        """The limit from a fit or a posterior. The arguments are those of `project`.

        `previous` is the last assessment: its fit, or a dict of its msy, ssb and depletion. Without it, the
        model is fitted again without its last year, if the range calls for it.
        """
        projector = Projector(result, self.horizon, recruitment, draws, seed)
        basis = projector.basis
        shares, others = basis.split(split, fixed or ()), basis.by_fleet(fixed, "fixed")
        last_catch = float(basis.problem.inputs.data["catch"][basis.last][shares > 0].sum())
        current = last_catch if self.current_catch is None else self.current_catch
        history = np.median(basis.history("depletion"), 0)

        def path(catch: float) -> np.ndarray:
            return np.quantile(
                projector.constant(others + catch * shares).depletion[:, -self.horizon :], self.quantile, 0
            )  # type: ignore[no-any-return]

        def largest(margin: Callable[[np.ndarray], float]) -> float:
            return largest_catch(
                lambda catch: margin(path(catch)),
                max(current, 0.01 * float(np.median(projector.outlooks.ssb0))),
            )

        def ratio(measure: str) -> float:
            mix = others + max(current, 1e-9) * shares
            assert earlier is not None
            before = earlier[measure] if isinstance(earlier, Mapping) else _measure(earlier, measure, mix)
            return _measure(basis, measure, mix) / before  # type: ignore[no-any-return]

        earlier = _previous(basis, previous) if self.limit < history[-1] <= self.upper_target else None
        options = {"current": current}
        if history[-1] <= self.limit:
            name, catch, why = "closure", 0.0, "the fishery closes"
        elif history[-1] <= self.trigger:
            options |= {measure: current * min(ratio(measure), 1.0) for measure in _MEASURES}
            years_below = int(np.argmax(np.append(history[::-1], np.inf) > self.trigger))
            deadline = self.horizon - years_below + 1 if years_below <= self.horizon else self.horizon
            working = [each for each in _MEASURES if path(options[each])[:deadline].max() > self.trigger]
            name, chosen = "trigger", self.method or max(working, key=options.__getitem__, default=None)
            if chosen:
                catch, why = options[chosen], f"the catch is cut in proportion to {chosen}"
            else:
                catch = min(largest(lambda future: future[:deadline].max() - self.trigger), current)
                why = (
                    f"none of the three cuts restores {self.trigger:.0%} in time, "
                    "so the catch is the largest that does, or none"
                )
        elif history[-1] <= self.upper_target:
            name, catch, why = (
                "target",
                current,
                "depletion has risen or is projected to be level, so the catch stays",
            )
            if ratio("depletion") <= 1 and path(current)[-1] < history[-1] - _LEVEL:
                catch = largest(lambda future: future[-1] - history[-1] + _LEVEL)
                why = (
                    "depletion has not risen and is projected to fall, "
                    "so the catch is the largest that keeps it level"
                )
        else:
            name, catch = "expansion", current
            if len(history) < self.years_above or history[-self.years_above :].min() <= self.upper_target:
                why = f"it has not been there for {self.years_above} years, so the catch stays"
            elif path(current).min() < self.upper_target:
                why = (
                    f"it is projected to fall below {self.upper_target:.0%} "
                    f"within {self.horizon} years, so the catch stays"
                )
            else:
                catch = largest(lambda future: future.min() - self.trigger)
                why = f"the catch may rise to the largest that stays above {self.trigger:.0%} for {self.horizon} years"
        paths = {option: path(tonnes) for option, tonnes in (options | {"advised": catch}).items()}
        table = pd.DataFrame(
            {
                "option": list(paths),
                "catch_t": [*options.values(), catch],
                "lowest_depletion": [each.min() for each in paths.values()],
                "final_depletion": [each[-1] for each in paths.values()],
            }
        )
        projection = projector.constant(others + catch * shares)
        reason = f"Falklands rule: depletion is {history[-1]:.3f}, in the {name} range; {why}."
        return CatchAdvice(
            float(catch),
            projector.named(others + catch * shares),
            reason,
            projection,
            table,
            projection.warnings,
        )


def _measure(basis: Basis, name: str, catch: np.ndarray) -> float:
    return (
        median_msy(basis, catch / catch.sum())
        if name == "msy"
        else float(np.median(basis.history(name)[:, -1]))
    )


def _previous(basis: Basis, previous: Any) -> Any:
    if isinstance(previous, Mapping):
        require(set(previous) == set(_MEASURES), f"`previous` needs the keys {', '.join(_MEASURES)}.")
        return previous
    if previous is not None:
        return Basis.of(previous, 100)
    year = min(basis.last_year, basis.problem.inputs.data["until"]) - 1
    search = masked_search(basis.problem.model, int(year), basis.vectors[0])
    earlier = search.run(standard_errors=False)
    require(
        earlier.converged,
        "the fit without the last year did not converge. Give the last assessment as `previous`.",
    )
    return Basis(
        search.problem,
        earlier._vector[None],
        earlier._catalogue.unpack(earlier._outputs[None]),
        basis.last_year - 1,
    )

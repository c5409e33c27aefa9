"""Fish that are kept apart within a sex: stocks, growth groups, cohorts of one year, or stages of maturity."""

from dataclasses import KW_ONLY

from ..errors import require
from ..parameters import Component, NonNegative, Proportion
from .curves import Curve


class Group(Component):
    """Fish that have their own numbers at age, and share the areas and the fisheries with the other groups.

    Whatever may differ by sex may differ by group or stock, in a dict by its name; such dicts can be nested.

    Args:
        share: Its weight, among its stock's groups, in sharing out the recruits.
        stock: Whose recruits it has, if the model's `recruitment` is a dict by stock; by default its own name.
        step: The step at whose start its recruits enter; by default the cycle's step of recruitment.
        becomes: Another group, which its fish join at `rate`, as immature fish become mature.
        rate: The share that do so each year: a number, one for each age, or a curve of age.
        changes_in: The step at whose start they do, after any recruitment; by default the cycle's step of that.
        transitions: Any further changes of group, as `transitions[step][group]`: the share that join that group at
            the step's start. It is given as `rate` is, and may differ by sex. Shares that sum to more than 1 are
            scaled down to it.
    """

    share: NonNegative = 1.0
    _: KW_ONLY
    stock: str | None = None
    step: str | None = None
    becomes: str | None = None
    rate: Curve | Proportion | None = None
    changes_in: str | None = None
    transitions: dict[str, dict[str, Curve | Proportion]] | None = None

    def _complete(self) -> None:
        require((self.becomes is None) == (self.rate is None), "`becomes` and `rate` go together. Give both.")
        require(self.becomes or not self.changes_in, "changes_in needs `becomes`.")
        require(getattr(self.rate, "by", "age") == "age", "rate: a curve needs by = 'age'.")
        require(
            isinstance(self.transitions, dict | None)
            and all(isinstance(row, dict) for row in (self.transitions or {}).values()),
            "transitions must be a table of steps: {step = {group = share}}.",
        )

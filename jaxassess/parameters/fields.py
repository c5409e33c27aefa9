"""The types of components' fields. Each says how a value is checked, and reads as its name in `help()`."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from typing_extensions import TypeAliasType


class Domain(NamedTuple):
    """The values that a numeric field can take. `open` excludes the lower limit."""

    lower: float = -np.inf
    upper: float = np.inf
    open: bool = False

    def holds(self, values: np.ndarray) -> bool:
        above = values > self.lower if self.open else values >= self.lower
        return bool(np.all(np.isfinite(values) & above & (values <= self.upper)))

    def __str__(self) -> str:
        limits = [f"{'above' if self.open else 'at least'} {self.lower:g}"] if self.lower > -np.inf else []
        limits += [f"at most {self.upper:g}"] if self.upper < np.inf else []
        return " and ".join(limits) or "a finite number"


# A numeric field holds a number, an array, an `Estimate` or an expression while a model is described, and an
# array once it runs. No one static type says both.
NumericField = Any
Real = TypeAliasType("Real", Annotated[NumericField, Domain()])
"""A numeric field: a number, an array or an `Estimate`."""
Positive = TypeAliasType("Positive", Annotated[NumericField, Domain(0, open=True)])
"""A numeric field above zero."""
NonNegative = TypeAliasType("NonNegative", Annotated[NumericField, Domain(0)])
"""A numeric field of zero or more."""
Proportion = TypeAliasType("Proportion", Annotated[NumericField, Domain(0, 1)])
"""A numeric field from zero to one."""
Overdispersion = TypeAliasType("Overdispersion", Annotated[NumericField, Domain(1)])
Setting = TypeAliasType("Setting", float)  # A number that shapes the computation, so is never estimated.
# A NumPyro distribution, or anything else with its `log_prob`. It is neither checked as a setting nor estimated.
Prior = TypeAliasType("Prior", Any)

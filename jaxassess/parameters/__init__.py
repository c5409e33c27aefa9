"""Components, the numbers in them, and the vector of estimated parameters."""

from .component import (
    REGISTRY,
    Component,
    Domain,
    Expression,
    Field,
    NonNegative,
    Positive,
    Proportion,
    Real,
    Setting,
    fields_of,
    is_concrete,
    start_of,
    type_name,
)
from .estimate import Estimate, count_values, labelled
from .expressions import Exp, WeightedSum
from .paths import change, leaves, lookup, transform
from .varying import block_starts, check_keys, is_blocks, pick, stack_values, variants
from .vector import Parameters, Slot, extract, fill

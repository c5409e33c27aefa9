"""Components, the numbers in them, and the vector of estimated parameters."""

from .component import (
    REGISTRY,
    Component,
    Expression,
    Field,
    cut_after,
    doubts_of,
    fields_of,
    is_concrete,
    start_of,
    type_name,
    with_fields,
)
from .estimate import Estimate, count_values, labelled, take_elements
from .expressions import Exp, WeightedSum
from .fields import (
    Domain,
    NonNegative,
    NumericField,
    Overdispersion,
    Positive,
    Prior,
    Proportion,
    Real,
    Setting,
)
from .paths import change, leaves, lookup, transform
from .varying import block_starts, check_keys, is_blocks, pick, stack_values, variants
from .vector import Parameters, Slot, extract, fill
from .year_effects import YearEffects
from .yearly import Varying, in_year, varyings_in

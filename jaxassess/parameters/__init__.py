"""Components, the numbers in them, and the vector of estimated parameters."""

from .component import (
    REGISTRY,
    Component,
    Domain,
    Field,
    NonNegative,
    Positive,
    Proportion,
    Real,
    Setting,
    fields_of,
    is_concrete,
    type_name,
)
from .estimate import Estimate, labelled, start_of
from .paths import change, leaves, lookup, transform
from .varying import block_starts, check_keys, is_blocks, pick, stack_values, variants
from .vector import Parameters, Slot, extract, fill

__all__ = [
    "REGISTRY",
    "Component",
    "Domain",
    "Estimate",
    "Field",
    "NonNegative",
    "Parameters",
    "Positive",
    "Proportion",
    "Real",
    "Setting",
    "Slot",
    "block_starts",
    "change",
    "check_keys",
    "is_blocks",
    "labelled",
    "extract",
    "fields_of",
    "fill",
    "is_concrete",
    "leaves",
    "lookup",
    "pick",
    "stack_values",
    "start_of",
    "transform",
    "type_name",
    "variants",
]

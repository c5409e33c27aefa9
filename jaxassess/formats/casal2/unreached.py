"""Refusals that an earlier one would hide, by stopping the translation short of their blocks."""

from ...errors import Findings
from ..refusals import refusal
from .notes import NO_EFFECT
from .selectivities import TYPES
from .survey import is_fitted
from .syntax import Blocks

_TYPES = {
    "selectivity": TYPES,
    "age_length": ("von_bertalanffy", "schnute", "data", "none"),
    "length_weight": ("basic", "none"),
    "catchability": ("free", "nuisance", "none"),
    "ageing_error": ("none", "data", "normal", "off_by_one"),
    "likelihood": ("dirichlet_multinomial", "logistic_normal"),
    "derived_quantity": ("biomass", "abundance"),
}
_LIKELIHOODS = ("lognormal", "normal", "multinomial", "binomial", "bernoulli")


def add_hidden_refusals(blocks: Blocks, findings: Findings) -> None:
    """Of each block that another names and that has no refusal yet, if its type is not supported anywhere."""
    naming = [block for block in blocks.all if block.kind not in NO_EFFECT and is_fitted(block)]
    rows = [
        row for block in naming for rows in (block.entries.values(), *block.tables.values()) for row in rows
    ]
    named = {label.lower() for words, _ in rows for word in words for label in word.split(",")}
    likelihoods = (*_LIKELIHOODS, *(block.label.lower() for block in blocks.of("likelihood")))
    for block in naming:
        if block.kind == "observation":
            key, supported = "likelihood", likelihoods
        elif block.kind in _TYPES and block.label.lower() in named:
            key, supported = "type", _TYPES[block.kind]
        else:
            continue
        words, place = block.entries.get(key, ([], ""))
        is_said = any(f": {block}:" in problem for problem in findings.problems)
        if words and words[0].lower() not in supported and not is_said:
            findings.error(refusal(place, block, f"the {key} '{words[0]}' is not supported."))

"""@selectivity, @age_length, @length_weight and @ageing_error."""

import numpy as np

from ... import biology
from ...parameters import Estimate, NumericField
from .estimates import Estimates
from .syntax import Block, to_numbers

_TONNES = {"tonnes": 1.0, "kgs": 1e-3, "kg": 1e-3, "grams": 1e-6}


def selectivity(block: Block, estimates: Estimates, ages: range) -> biology.Curve:
    def value(key: str, default: float | None = None) -> NumericField:
        return estimates.scalar(block, key, default)

    if block.flag("length_based", False):
        block.refuse("a length-based selectivity is not supported by the import.", "length_based")
    block.allow("intervals")
    if block.type == "constant":
        return biology.Constant(scale=value("c"))
    if block.type in ("all_values", "all_values_bounded"):
        at = range(block.integer("l"), block.integer("h") + 1) if block.type.endswith("bounded") else ages
        if len(block.numbers("v")) != len(at):
            block.refuse(f"`v` needs {len(at)} values.", "v")
        return biology.Values(tuple(at), estimates.vector(block, "v", at, block.numbers("v")), 0.0, by="age")
    scale = value("alpha", 1.0)
    if block.type == "logistic":
        return biology.Logistic(value("a50"), value("ato95"), by="age", scale=scale)
    if block.type == "double_normal":
        return biology.DoubleNormal(value("mu"), value("sigma_l"), value("sigma_r"), by="age", scale=scale)
    if block.type == "logistic_producing":
        return biology.LogisticProducing(
            value("a50"), value("ato95"), block.integer("l"), block.integer("h"), by="age", scale=scale
        )
    if block.type == "knife_edge":
        return biology.KnifeEdge(block.number("e"), by="age", scale=scale)
    block.refuse(
        f"the selectivity type '{block.type}' is not supported. Give its values with all_values.", "type"
    )


def growth(block: Block, estimates: Estimates) -> biology.Growth:
    def value(key: str) -> NumericField:
        return estimates.scalar(block, key)

    block.allow("compatibility_option", "casal_switch")
    kinds: dict[str, type[biology.NormalSpread | biology.LognormalSpread]] = {
        "normal": biology.NormalSpread,
        "lognormal": biology.LognormalSpread,
        "none": biology.NormalSpread,
    }
    law = block.text("distribution", "normal").lower()
    if law not in kinds:
        block.refuse(f"the distribution '{law}' is not supported.", "distribution")
    cv, oldest = estimates.scalar(block, "cv_first", 0.0), value("cv_last") if "cv_last" in block else None
    if law == "none" or cv == 0:
        cv, oldest = 1e-6, None
    spread = kinds[law](
        cv=cv, cv_oldest=oldest or None, by="length" if block.flag("by_length", True) else "age"
    )
    if block.type == "von_bertalanffy":
        return biology.VonBertalanffy(value("linf"), value("k"), value("t0"), spread=spread)
    if block.type == "schnute" and block.number("a") and block.number("b"):
        return biology.Schnute(
            value("y1"),
            value("y2"),
            value("a"),
            block.number("tau1"),
            block.number("tau2"),
            value("b"),
            spread=spread,
        )
    block.refuse(
        "only von_bertalanffy growth, and schnute with a and b other than zero, are supported.", "type"
    )


def length_weight(block: Block, estimates: Estimates) -> biology.LengthWeight:
    units = block.text("units", "tonnes").lower()
    if block.type != "basic" or units not in _TONNES:
        block.refuse("only the basic type, in tonnes, kgs or grams, is supported.", "type")
    a = estimates.scalar(block, "a")
    if isinstance(a, Estimate) and units != "tonnes":
        block.refuse("an estimated `a` must be in tonnes.", "units")
    return biology.LengthWeight(a if units == "tonnes" else a * _TONNES[units], estimates.scalar(block, "b"))


def ageing_error(
    block: Block, estimates: Estimates, ages: range, plus_group: bool
) -> biology.AgeingError | None:
    if block.type == "none":
        return None
    if block.type == "normal" and plus_group:
        return biology.NormalAgeingError(estimates.scalar(block, "cv"), exact_below=block.integer("k", 0))
    if block.type == "data":
        block.allow("tolerance")
        rows = [to_numbers(words, place) for words, place in block.table(next(iter(block.tables), "data"))]
        if {len(rows), *map(len, rows)} != {len(ages)}:
            block.refuse(f"its table must have {len(ages)} rows and columns.")
        return biology.AgeingErrorMatrix(np.array(rows))
    block.refuse(
        "only ageing error of type data, or normal in a model with a plus group, is supported.", "type"
    )

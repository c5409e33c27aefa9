"""@selectivity."""

from dataclasses import replace

from ... import biology
from ...parameters import Estimate, NumericField
from .components import Casal2LengthBased, Casal2Selectivity
from .components.curves import FORMS, parameters_of
from .estimates import Estimates
from .syntax import Block
from .time_varying import is_same

_LISTS = ("all_values", "all_values_bounded", "increasing")
TYPES = (*FORMS, *_LISTS, "logistic_producing", "knife_edge", "multi_selectivity")
_OWN_NAMES = {"low": "l", "high": "h"}


def selectivity(block: Block, estimates: Estimates, ages: range, is_casal: bool) -> biology.Curve:
    by_length = block.flag("length_based", False) and block.type != "constant"
    if by_length and block.type in (*_LISTS, "logistic_producing"):
        block.refuse(f"a selectivity of type {block.type} cannot be length-based.", "length_based")
    beta = block.number("beta", 0.0)
    curve = (not beta and _native(block, estimates, ages)) or _casal2s_own(block, estimates, beta, is_casal)
    if not by_length:
        block.allow("intervals")
        return curve
    return Casal2LengthBased(replace(curve, by="length"), block.integer("intervals", 5))


def _listed_ages(block: Block, ages: range) -> range:
    at = ages if block.type == "all_values" else range(block.integer("l"), block.integer("h") + 1)
    if len(block.numbers("v")) != len(at):
        block.refuse(f"`v` needs {len(at)} values.", "v")
    return at


def _native(block: Block, estimates: Estimates, ages: range) -> biology.Curve | None:
    def value(key: str) -> NumericField:
        return estimates.scalar(block, key)

    if block.type == "constant" and is_same(value("a"), 0.0):
        value("b")  # It then has no effect.
        return biology.Constant(scale=value("c"))
    if block.type in ("all_values", "all_values_bounded"):
        return biology.Values(tuple(_listed_ages(block, ages)), estimates.vector(block, "v"), 0.0, by="age")
    if block.type == "logistic":
        return biology.Logistic(value("a50"), value("ato95"), by="age", scale=value("alpha"))
    if block.type == "double_normal":
        return biology.DoubleNormal(
            value("mu"), value("sigma_l"), value("sigma_r"), by="age", scale=value("alpha")
        )
    if block.type == "logistic_producing":
        low, high = block.integer("l"), block.integer("h")
        return biology.LogisticProducing(value("a50"), value("ato95"), low, high, scale=value("alpha"))
    if block.type == "knife_edge":
        return biology.KnifeEdge(block.number("e"), by="age", scale=value("alpha"))
    if block.type == "double_exponential" and is_same(value("alpha"), 1.0) and _is_inside(block, value("x0")):
        first, last = block.number("x1"), block.number("x2")
        return biology.DoubleExponential(
            first, value("x0"), last, value("y1"), value("y0"), value("y2"), by="age"
        )
    return None


def _is_inside(block: Block, middle: NumericField) -> bool:
    """Whether a double exponential's middle keeps between its ends, as the native curve's must."""
    first, last = block.number("x1"), block.number("x2")
    if isinstance(middle, Estimate):
        return bool(first <= middle.lower and first < middle.start < last and middle.upper <= last)
    return isinstance(middle, float) and first < middle < last


def _casal2s_own(block: Block, estimates: Estimates, beta: float, is_casal: bool) -> biology.Curve:
    if block.type not in FORMS or block.type == "increasing_lagged":
        what = "with a `beta` " * bool(beta)
        block.refuse(
            f"the selectivity type '{block.type}' {what}is not supported. Give its values with all_values.",
            "type",
        )
    form = "increasing_lagged" if block.type == "increasing" and not is_casal else block.type
    if form == "increasing_lagged":
        estimates.findings.note(
            f"{block.place}: {block} follows Casal2's code, in which each rise comes an age later than its manual "
            "says, and ages above `h` take the last `v`."
        )
    parameters = {}
    for name in parameters_of(form):
        if name == "v":
            _listed_ages(block, estimates.addresses.ages)
            parameters[name] = estimates.vector(block, name)
        else:
            parameters[name] = (
                block.number(_OWN_NAMES[name]) if name in _OWN_NAMES else estimates.scalar(block, name)
            )
    if form == "double_normal_stock_synthesis":
        block.allow("alpha")  # Casal2 reads it, but does not use it.
    unscaled = "alpha" in parameters or form in ("constant", "double_normal_stock_synthesis")
    return Casal2Selectivity(
        form, parameters, beta=beta, scale=1.0 if unscaled else estimates.scalar(block, "alpha")
    )

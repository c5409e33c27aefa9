"""@estimate, @parameter_transformation and @additional_prior."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpyro import distributions as dist

from ...distributions import LognormalByMean, ScaledBeta, UniformExp, UniformLog
from ...distributions.priors import as_lognormal
from ...errors import Findings, InputError
from ...parameters import Estimate, Exp, NumericField, Prior, WeightedSum
from ..refusals import refusal
from .syntax import Block, Blocks, expand

_ADDRESS = re.compile(r"(\w+)\[([^\]]+)\]\.(\w+)(?:\{([^}]*)\})?")
_PRIOR_KEYS = {
    "uniform": (),
    "uniform_log": (),
    "lognormal": ("mu", "cv"),
    "normal": ("mu", "cv"),
    "normal_by_stdev": ("mu", "sigma"),
    "normal_log": ("mu", "sigma"),
    "beta": ("mu", "sigma", "a", "b"),
}


class Claim(NamedTuple):
    """A block's interest in a parameter, or in some of its `elements`."""

    by: Block
    elements: list[str] | None
    position: int = 0  # Among the parameters that the block names.


def sized(block: Block, key: str, size: int) -> np.ndarray:
    values = block.numbers(key)
    if len(values) not in (1, size):
        block.refuse(f"`{key}` has {len(values)} values for {size} parameters.", key)
    return np.array(values * (size // len(values)))


def prior_terms(block: Block, size: int) -> list[np.ndarray]:
    if block.type not in _PRIOR_KEYS:
        block.refuse(
            f"the prior '{block.type}' is not supported. Use one of {', '.join(_PRIOR_KEYS)}.", "type"
        )
    return [sized(block, key, size) for key in _PRIOR_KEYS[block.type]]


def make_prior(block: Block, terms: Sequence[np.ndarray]) -> Prior:
    makers: dict[str, Callable[..., Prior]] = {
        "uniform": lambda: None,
        "uniform_log": UniformLog,
        "lognormal": LognormalByMean,
        "normal": lambda mu, cv: dist.Normal(mu, abs(cv * mu)),
        "normal_by_stdev": dist.Normal,
        "normal_log": dist.LogNormal,
        "beta": ScaledBeta,
    }
    try:
        return makers[block.type](*(each[0] if np.all(each == each[0]) else each for each in terms))
    except ValueError as error:
        block.refuse(f"its prior is impossible: {error}")


class Estimates:
    """Turns each number that a translator reads into an `Estimate` if some block estimates it."""

    def __init__(self, blocks: Blocks, findings: Findings) -> None:
        self.blocks = blocks
        self.claims: dict[tuple[int, str], list[Claim]] = defaultdict(list)
        self.taken: set[tuple[int, str]] = set()
        self.targets: dict[int, Block] = {}
        self.made: dict[int, Estimate] = {}
        for kind, keys in (
            ("estimate", ("parameter", "same")),
            ("parameter_transformation", ("parameters",)),
            ("additional_prior", ("parameter",)),
        ):
            for block in blocks.of(kind):
                with findings.collecting():
                    addresses = [word for key in keys for word in blocks.use(block).words(key, [])]
                    if not addresses:
                        block.refuse(f"needs `{keys[0]}`.")
                    for position, address in enumerate(addresses):
                        target, key, elements = self.address(block, address)
                        self.claims[id(target), key].append(Claim(block, elements, position))
                        self.targets[id(target)] = target

    def address(self, block: Block, address: str) -> tuple[Block, str, list[str] | None]:
        match = _ADDRESS.fullmatch(address)
        if not match:
            block.refuse(f"'{address}' is not an address such as process[label].name.", "parameter")
        elements = expand(match[4].replace(",", " "), block.place) if match[4] else None
        return self.blocks.find(match[1].lower(), match[2], block, "parameter"), match[3].lower(), elements

    def take(self, block: Block, key: str, kind: str) -> list[Claim]:
        self.taken.add((id(block), key))
        return [claim for claim in self.claims.get((id(block), key), []) if claim.by.kind == kind]

    def _extra_priors(self, block: Block, key: str) -> list[Block]:
        return [
            claim.by
            for claim in self.take(block, key, "additional_prior")
            if not claim.by.type.startswith("vector_")
        ]

    def scalar(
        self,
        block: Block,
        key: str,
        default: float | None = None,
        element: str | None = None,
        start: float | None = None,
    ) -> NumericField:
        """A number, or with `element` one category's entry, whose `start` the caller has read."""
        if start is None:
            start = block.number(key) if default is None else block.number(key, default)
        mine = [
            claim
            for kind in ("estimate", "parameter_transformation")
            for claim in self.take(block, key, kind)
            if claim.elements is None or element is None or element.lower() in map(str.lower, claim.elements)
        ]
        if not mine:
            return start
        claim, name = mine[0], f"{block.label}.{key}" + (f".{element}" if element else "")
        if len(mine) > 1:
            mine[1].by.refuse(f"{name} is estimated twice.")
        if claim.by.kind == "parameter_transformation":
            return self._transformed(claim, start)
        if claim.position or "same" in claim.by:
            if id(claim.by) not in self.made:
                first, first_key, _ = self.address(claim.by, claim.by.text("parameter"))
                values = first.numbers(first_key, [start])
                self.made[id(claim.by)] = self._estimate(
                    claim.by, values[0] if len(set(values)) == 1 else start, f"{first.label}.{first_key}"
                )
            return self.made[id(claim.by)]
        estimate = self._estimate(claim.by, start, name)
        for extra in self._extra_priors(block, key):
            if getattr(estimate, "prior", 0) is not None:
                extra.refuse(
                    "a second prior on one parameter, or one on a fixed parameter, is not supported."
                )
            estimate = replace(estimate, prior=make_prior(extra, prior_terms(extra, 1)))
        return estimate

    def _estimate(self, by: Block, start: float, name: str) -> NumericField:
        by.allow("estimation_phase", "same", "parameter")
        for key in ("lower_bound", "upper_bound", *_PRIOR_KEYS.get(by.type, ())):
            if len(set(by.numbers(key))) > 1:
                by.refuse(
                    f"`{key}` differs between elements, which is not supported here. Write an @estimate for each.",
                    key,
                )
        size = max(len(by.numbers(key)) for key in ("lower_bound", *_PRIOR_KEYS.get(by.type, ())))
        lower, upper, prior = (
            by.numbers("lower_bound")[0],
            by.numbers("upper_bound")[0],
            make_prior(by, prior_terms(by, size)),
        )
        if not lower <= start <= upper:
            by.refuse(f"the start value of {name}, {start:g}, is outside its bounds, {lower:g} to {upper:g}.")
        return start if lower == upper else Estimate(start, lower, upper, prior, name=name)

    def of_transformation(self, block: Block, key: str) -> Block | None:
        claims = self.take(block, key, "estimate")
        return claims[0].by if claims else None

    def _transformed(self, claim: Claim, start: float) -> NumericField:
        block = claim.by
        restored = block.flag("prior_applies_to_restored_parameters", False)
        if block.type == "log" and start > 0:
            by = self.of_transformation(block, "log_parameter")
            estimate = by and self._estimate(by, float(np.log(start)), block.label)
            if by is None or not isinstance(estimate, Estimate):
                return start
            return Exp(replace(estimate, prior=_prior_of_log(by, estimate.prior)) if restored else estimate)
        if block.type == "average_difference" and not restored and len(block.words("parameters")) == 2:
            first, second = (self._start_at(block, address) for address in block.words("parameters"))
            parts = []
            for key, value in (("average", (first + second) / 2), ("difference", first - second)):
                by = self.of_transformation(block, key) or self.of_transformation(block, f"{key}_parameter")
                parts.append(self._estimate(by, value, f"{block.label}.{key}") if by else value)
            return WeightedSum(parts[0], parts[1], (1.0, -0.5 if claim.position else 0.5))
        block.refuse(
            f"the transformation '{block.type}' is not supported for this parameter. Estimate it directly.",
            "type",
        )

    def _start_at(self, block: Block, address: str) -> float:
        target, key, elements = self.address(block, address)
        values, names = target.numbers(key), [word.lower() for word in target.words("categories", [])]
        if len(set(values)) > 1 and not (
            elements and elements[0].lower() in names and len(names) == len(values)
        ):
            block.refuse(f"cannot tell which value '{address}' names. List the categories one by one.")
        return float(
            values[names.index(elements[0].lower())] if elements and len(set(values)) > 1 else values[0]
        )

    def positions(self, claim: Claim, labels: Sequence[int]) -> np.ndarray:
        known = {str(label): index for index, label in enumerate(labels)}
        if not set(claim.elements or ()) <= set(known):
            claim.by.refuse(f"its elements must lie within {labels[0]}-{labels[-1]}.", "parameter")
        return np.array([known[each] for each in claim.elements or known])

    def vector(self, block: Block, key: str, labels: Sequence[int], given: Sequence[float]) -> NumericField:
        """Numbers indexed by year or age. Elements that are not estimated get equal bounds."""
        start, claims = np.array(given, dtype=float), self.take(block, key, "estimate")
        for other in [
            *self._extra_priors(block, key),
            *(claim.by for claim in self.take(block, key, "parameter_transformation")),
        ]:
            other.refuse("this is not supported on a list of values.")
        if not claims:
            return start
        lower, upper, terms = start.copy(), start.copy(), None
        for claim in claims:
            by, index = claim.by, self.positions(claim, labels)
            by.allow("estimation_phase")
            if by.type != claims[0].by.type or "same" in by:
                by.refuse(
                    "different kinds of prior on one list of values, and `same` on one, are not supported."
                )
            lower[index], upper[index] = (
                sized(by, "lower_bound", len(index)),
                sized(by, "upper_bound", len(index)),
            )
            own = prior_terms(by, len(index))
            terms = terms or [np.full(len(start), each[0]) for each in own]
            for whole, part in zip(terms, own, strict=True):
                whole[index] = part
            if np.any((start < lower) | (start > upper)):
                by.refuse(
                    f"the start value for {labels[int(np.argmax((start < lower) | (start > upper)))]} "
                    "is outside its bounds."
                )
        return Estimate(
            start, lower, upper, make_prior(claims[0].by, terms or ()), name=f"{block.label}.{key}"
        )

    def check_all_taken(self, findings: Findings) -> None:
        for (target, key), claims in self.claims.items():
            for claim in claims if (target, key) not in self.taken else ():
                if target in self.blocks.used:
                    findings.error(
                        f"{claim.by.place}: {claim.by}: estimating `{key}` of {self.targets[target]}, "
                        "or a prior on it, is not supported."
                    )
                self.blocks.used.pop(id(claim.by), None)


def _prior_of_log(by: Block, prior: Prior) -> Prior:
    """The prior of ln(x), Jacobian included, given that of x."""
    if isinstance(prior, LognormalByMean):
        prior = as_lognormal(prior)
    if isinstance(prior, dist.LogNormal):
        return dist.Normal(np.asarray(prior.loc), np.asarray(prior.scale))
    if by.type not in ("uniform", "uniform_log"):
        raise InputError(
            refusal(by.place, by, f"a {by.type} prior on the restored value of a log is not supported.")
        )
    return UniformExp() if prior is None else None

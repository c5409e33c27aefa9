"""From SAM's keys, whose equal indices share a parameter, to estimates that share a name."""

from collections.abc import Callable, Mapping

from ...parameters import Estimate, Exp, Real

Named = Callable[[int], Real]


def positive(name: str, start: float, least: float = 0.0) -> Named:
    """An sd or a power is estimated as it is, so its flat prior in sampling has no pull towards zero."""
    return lambda index: Estimate(start, least, name=f"{name}_{index}")


def logged(name: str) -> Named:
    return lambda index: Exp(Estimate(0.0, name=f"{name}_{index}"))


def in_blocks(indices: Mapping[int, int], named: Named) -> Real:
    """From each age's index, one value or a dict by the first age of each block. An age without an index has 1."""
    ages = sorted(indices)
    starts = [
        age
        for age, before in zip(ages, [None, *ages], strict=False)
        if before is None or indices[age] != indices[before]
    ]
    blocks = {str(age): named(indices[age]) if indices[age] >= 0 else 1.0 for age in starts}
    return blocks if len(blocks) > 1 else blocks[str(ages[0])]

"""Casal2's categories as the engine's stocks, groups and sexes.

Casal2 knows nothing of sex, area or stock. A stock is the categories that one recruitment feeds, the sexes are told
by their names, and each other distinction is a group. Tagged categories are tracers of their untagged twins.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ...parameters import NumericField
from ...tables import SEXES
from .annual_cycle import RECRUITMENT, TAGGING, TRANSITIONS, AnnualCycle
from .estimates import Estimates
from .syntax import Block
from .time_varying import is_same

_SEX_WORDS = dict.fromkeys(("f", "female", "females", "fem"), "female") | dict.fromkeys(
    ("m", "male", "males", "mal"), "male"
)


class StagesDiffer(Exception):
    """The stages of a sex cannot be told apart by an ogive alone, so each needs a group."""


class Class(NamedTuple):
    group: str
    sex: str


def plain_name(name: str) -> str:
    """One that the engine cannot take for a sex, a year or a path."""
    name = re.sub(r"[/:.+]", "_", name)
    return f"category_{name}" if name in ("", "all", *SEXES) or name.isdigit() else name


def _without_sex(words: list[str]) -> tuple[str, str]:
    """The rest of a category's name, and its sex if it names just one."""
    sexes = [_SEX_WORDS[word.lower()] for word in words if word.lower() in _SEX_WORDS]
    rest = "_".join(word for word in words if word.lower() not in _SEX_WORDS)
    return rest, sexes[0] if len(sexes) == 1 else ""


def _split_by_sex(names: Collection[str]) -> dict[str, tuple[str, str]]:
    """A sex is a word of a name; or the end of one, if all the names then pair up, as `HAKm` and `HAKf` do."""
    by_word, by_end = (
        {name: _without_sex(list(filter(None, re.split(pattern, name)))) for name in names}
        for pattern in (r"[._-]", r"(?i)[._-]|((?:fe)?males?|[mf])(?=$|[._-])")
    )
    pairs = {(rest, sex) for rest, _ in by_end.values() for sex in SEXES}
    has_words = any(sex for _, sex in by_word.values())
    return by_end if not has_words and pairs == set(by_end.values()) else by_word


def _merged(parts: dict[str, NumericField]) -> NumericField:
    first = next(iter(parts.values()))
    return first if all(is_same(first, each) for each in parts.values()) else parts


class Partition:
    """With `as_ogive` the stages of a sex are one class, or `StagesDiffer` is raised.

    Attributes:
        stock_of: The recruitment process of each untagged category that can hold fish.
        classes: The group and sex of each.
        twin: The untagged category that each tagged one mirrors.
    """

    def __init__(self, cycle: AnnualCycle, estimates: Estimates, model: Block, as_ogive: bool) -> None:
        self.cycle, self.categories, self.as_ogive = cycle, cycle.categories, as_ogive
        self.stocks = cycle.processes(*RECRUITMENT)
        if not self.stocks:
            estimates.findings.raise_problems()  # Its recruitment may be among those refused.
            model.refuse("its time steps have no recruitment of a supported type.", "time_steps")
        self.recruited = {stock: self._recruited(stock, estimates) for stock in self.stocks}
        self.moves = [
            (process, *pair) for process in cycle.processes(*TRANSITIONS) for pair in self.pairs(process)
        ]
        self.stock_of: dict[str, Block] = {}
        for stock, shares in self.recruited.items():
            for name in self.reached_from(shares):
                if self.stock_of.setdefault(name, stock) is not stock:
                    stock.refuse(
                        f"its fish and those of {self.stock_of[name]} mix in {name}, which is not supported."
                    )
        self.classes = self._sexed() or {name: Class(plain_name(name), "all") for name in self.stock_of}
        if as_ogive:
            self._merge_stages()
        self.groups = list(dict.fromkeys(each.group for each in self.classes.values()))
        self.sexes = sorted({each.sex for each in self.classes.values()})
        self.twin = self._twins()

    def _recruited(self, process: Block, estimates: Estimates) -> dict[str, float]:
        """The share of each category that gets recruits."""
        cells = estimates.addresses.cells(process, "proportions")
        shares = {estimates.addresses.element(cell): (estimates.start(cell), cell) for cell in cells}
        if abs(sum(share for share, _ in shares.values()) - 1) > 1e-4 and not estimates.given.keys() & set(
            cells
        ):
            process.refuse("`proportions` must sum to 1.", "proportions")
        return {name: share for name, (share, cell) in shares.items() if share or cell in estimates.free}

    def pairs(self, process: Block) -> list[tuple[str, str]]:
        sources, targets = (self.categories.listed(process, key) for key in ("from", "to"))
        if len(sources) != len(targets):
            process.refuse("`from` and `to` must name as many categories as each other.", "to")
        return list(zip(sources, targets, strict=True))

    def reached_from(self, names: Iterable[str]) -> list[str]:
        """These categories, and all to which their fish can move."""
        reached = list(dict.fromkeys(names))
        for name in reached:
            reached += dict.fromkeys(
                to for _, source, to in self.moves if source == name and to not in reached
            )
        return reached

    def _sexed(self) -> dict[str, Class] | None:
        """None unless each category has a sex for life, and a stock's groups all recruit in one sex ratio."""
        split = _split_by_sex(self.stock_of)
        classes = {name: Class(plain_name(rest), sex) for name, (rest, sex) in split.items()}
        stocks = {(classes[name].group, stock) for name, stock in self.stock_of.items()}
        if (
            {each.sex for each in classes.values()} != set(SEXES)
            or len(set(classes.values())) < len(classes)
            or len(stocks) > len(dict(stocks))
            or any(
                classes[source].sex != classes[to].sex for _, source, to in self.moves if source in classes
            )
        ):
            return None
        for shares in self.recruited.values():
            by_class = {classes[name]: share for name, share in shares.items()}
            table = np.array(
                [[by_class.get(Class(group, sex), 0.0) for sex in SEXES] for group in dict(stocks)]
            )
            if not np.allclose(table * table.sum(), np.outer(table.sum(1), table.sum(0)), 0, 1e-9):
                return None
        return classes

    def _merge_stages(self) -> None:
        (recruited, *others), sexes = self.recruited.values(), {each.sex for each in self.classes.values()}
        if (
            others
            or len(recruited) != len(sexes)
            or self.cycle.processes(*TAGGING)
            or any(name in self.reached_from([to]) for _, name, to in self.moves)
        ):
            raise StagesDiffer
        self.classes = {name: Class("", each.sex) for name, each in self.classes.items()}

    def _twins(self) -> dict[str, str]:
        twin: dict[str, str] = {}
        for process in self.cycle.processes(*TAGGING):
            for source, target in self.pairs(process):
                if (
                    source not in self.classes
                    or target in self.classes
                    or twin.setdefault(target, source) != source
                ):
                    process.refuse(
                        "tags must go from each untagged category to a category of their own.", "to"
                    )
        for name in self.reached_from(twin):
            for process, target in ((each, to) for each, source, to in self.moves if source == name):
                if target not in twin:
                    twin[target] = self._twin_of_target(process, name, twin[name], target)
        return twin

    def _twin_of_target(self, process: Block, tagged: str, untagged: str, target: str) -> str:
        """Where the untagged fish go as the tagged ones do. Of several places, it is the one named most alike."""
        steps = self.cycle.steps_of(process)
        options = [
            to for each, name, to in self.moves if name == untagged and self.cycle.steps_of(each) == steps
        ]
        if not options or target in self.classes:
            process.refuse(
                f"it treats the tagged category {tagged} unlike {untagged}, which is not supported."
            )
        return max(
            options, key=lambda name: len(set(re.split(r"[._-]", name)) & set(re.split(r"[._-]", target)))
        )

    def check_tagged(self, block: Block, values: Mapping[str, object], may_leave_out: bool = False) -> None:
        for name, twin in self.twin.items():
            if (name in values or not may_leave_out) and not is_same(values.get(name), values.get(twin)):
                block.refuse(f"it treats the tagged category {name} unlike {twin}, which is not supported.")

    def by_sex(self, group: str, values: Mapping[str, NumericField], absent: NumericField) -> NumericField:
        """From a value for each category: a group's one value if its sexes agree, or else a dict."""
        own: dict[str, NumericField] = {}
        for name in (name for name, each in self.classes.items() if each.group == group):
            if not is_same(
                own.setdefault(self.classes[name].sex, values.get(name, absent)), values.get(name, absent)
            ):
                raise StagesDiffer
        return _merged(
            {sex: own[sex] for sex in sorted(own)}
        )  # A sex that it lacks has no fish, so needs none.

    def by_class(self, values: Mapping[str, NumericField], absent: NumericField) -> NumericField:
        """Likewise for all groups."""
        return _merged({group: self.by_sex(group, values, absent) for group in self.groups})

    def label(self, name: str) -> str:
        """The engine's words for a category's class, such as "north/female"."""
        group, sex = self.classes[name]
        return "/".join([*[group] * (len(self.groups) > 1), sex]).removesuffix("/all")

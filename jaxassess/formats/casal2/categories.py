"""Casal2's category names, and its ways of naming several at once."""

import itertools
import math

from .syntax import MAX_VALUES, Block, expand


def _combinations(name: str, block: Block, key: str) -> list[str]:
    """Commas and ranges in a dotted name, the leftmost part varying slowest."""
    parts = [
        [word for each in part.split(",") for word in expand(each, block.place)] for part in name.split(".")
    ]
    if math.prod(map(len, parts)) > MAX_VALUES / 10:
        block.refuse(f"'{name}' stands for too many categories.", key)
    return [".".join(each) for each in itertools.product(*parts)]


class Categories:
    def __init__(self, block: Block) -> None:
        self.block = block
        self.format = block.text("format", "category").lower().split(".")
        self.names = [name for word in block.words("names") for name in _combinations(word, block, "names")]
        if not 0 < len(set(self.names)) == len(self.names) <= 5000:
            block.refuse("`names` must be distinct, and at most 5,000.", "names")

    def _matches(self, word: str, block: Block, key: str) -> list[str]:
        if word == "*":
            return self.names
        part, mark, wanted = word.partition("=")
        if not mark:
            known = {name.lower(): name for name in self.names} | {name: name for name in self.names}
            names = [known.get(name, known.get(name.lower())) for name in _combinations(word, block, key)]
            if None in names:
                block.refuse(f"'{word}' is not among the categories.", key)
            return list(filter(None, names))
        if part.lower() == "format":
            pattern = wanted.split(".")
        elif part.lower() in self.format:
            pattern = [wanted if each == part.lower() else "*" for each in self.format]
        else:
            block.refuse(f"'{part}' is not a part of the categories' format.", key)
        options = [
            None if each == "*" else {name.lower() for name in _combinations(each, block, key)}
            for each in pattern
        ]
        return [
            name
            for name in self.names
            if name.count(".") + 1 == len(options)
            and all(
                option is None or own in option
                for option, own in zip(options, name.lower().split("."), strict=True)
            )
        ]

    def groups(self, block: Block, key: str, words: list[str] | None = None) -> list[list[str]]:
        """A list for each observed group; a plus sign merges categories into one."""
        groups = []
        for word in block.words(key) if words is None else words:
            names = [name for each in word.split("+") if each for name in self._matches(each, block, key)]
            groups += [names] if "+" in word and names else [[name] for name in names]
        if not groups:
            block.refuse(f"`{key}` matches no category.", key)
        return groups

    def listed(self, block: Block, key: str, words: list[str] | None = None) -> list[str]:
        return [name for group in self.groups(block, key, words) for name in group]

    def in_cell(self, block: Block, word: str) -> list[str]:
        """Those in one cell of a table, where commas may also part whole names."""
        known = set(map(str.lower, self.names))
        whole = all(part.lower() in known for part in word.split(","))
        return self.listed(block, "category", word.split(",") if whole else [word])

    def selectivities(
        self, block: Block, key: str = "selectivities", of: str = "categories"
    ) -> dict[str, str]:
        """By category, from one label for all, one for each, or one for each group."""
        groups, labels = self.groups(block, of), block.words(key)
        names = [name for group in groups for name in group]
        if len(labels) == len(groups):
            labels = [label for label, group in zip(labels, groups, strict=True) for _ in group]
        return self.paired(block, names, key, labels)

    def paired(
        self, block: Block, names: list[str], key: str, values: list[str] | None = None
    ) -> dict[str, str]:
        """One value for all the categories, or one for each."""
        values = block.words(key) if values is None else values
        if len(set(names)) < len(names):
            block.refuse("it names a category twice. Name each once.", key)
        if len(values) not in (1, len(names)):
            block.refuse(f"`{key}` has {len(values)} values for {len(names)} categories.", key)
        return dict(zip(names, values * (len(names) // len(values)), strict=True))

"""Reading Casal2's files into blocks of words and numbers."""

import itertools
import re
from pathlib import Path

import numpy as np

NUMBER_WORDS = ("one", "two", "three", "four", "five")
OLDER_KEYS = {
    "time_step_ratio": "time_step_proportions",
    "mortality_instantaneous_process": "mortality_process",
}


class Block:
    def __init__(self, kind, label):
        self.kind, self.label = kind, label
        self.words, self.tables, self.values = {}, {}, {}

    def __contains__(self, key):
        return key in self.words

    @property
    def type(self):
        return self.text("type", "").lower()

    def text(self, key, default=None):
        return self.words[key][0] if key in self or default is None else default

    def flag(self, key, default):
        return self.text(key, str(default)).lower().startswith("t")

    def integers(self, key):
        return [int(word) for word in self.words.get(key, [])]

    def numbers(self, key, default=None):
        """The current values, which a parameter file or a time-varying block changes in place."""
        if key not in self.values:
            if key not in self and default is not None:
                return np.array([default], float)
            self.values[key] = np.array(self.words[key], float)
        return self.values[key]

    def number(self, key, default=None):
        return self.numbers(key, default)[0]

    def row(self, table, year):
        """The numbers after the year in its row of a table."""
        return np.array(next(row[1:] for row in self.tables[table] if row[0] == str(year)), float)


def each(values, count):
    """One value for all, or one for each."""
    assert len(values) in (1, count), f"{values} does not have 1 or {count} values"
    return list(values) * (count // len(values))


def spread(word):
    """The members of a list such as 1:3,7."""
    members = []
    for part in word.split(","):
        span = re.fullmatch(r"(\d+):(\d+)", part)
        members += map(str, range(int(span[1]), int(span[2]) + 1)) if span else [part]
    return members


def split(line):
    line = re.sub(r"(?<=[^\s.=*])\s*\*\s*(?=\d+(\s|$))", "*", line)
    line = re.sub(r"(?<=[^\s*])\s*([+=])\s*", r"\1", line)
    words = []
    for word in line.split():
        repeat = re.fullmatch(r"(.*[^.=])\*(\d+)", word)
        word, times = (repeat[1], int(repeat[2])) if repeat else (word, 1)
        words += (spread(word) if re.fullmatch(r"[\d:,]+", word) else [word]) * times
    return words


def lines(text, folder):
    for line in re.sub(r"#[^\n]*|/\*.*?\*/", " ", text, flags=re.DOTALL).splitlines():
        if line.strip().startswith("!include"):
            path = folder / line.split(None, 1)[1].strip().strip('"')
            path = next(file for file in path.parent.iterdir() if file.name.lower() == path.name.lower())
            yield from lines(path.read_text(errors="replace"), path.parent)
        elif line.strip():
            yield line.strip()


def add_line(block, line, blocks):
    """Give a block one subcommand. Blocks defined inside it are added to `blocks`."""
    key = line.split()[0].lower()

    def lift(match):
        count = sum(other.label.startswith(f"{block.label}.") for other in blocks)
        kind = "process" if key == "processes" else "catchability" if key == "catchability" else "selectivity"
        blocks.append(inner := Block(kind, match[1] or f"{block.label}.{NUMBER_WORDS[count]}"))
        for part in match[2].split(";"):
            add_line(inner, part.replace("=", " ", 1), blocks)
        return inner.label

    block.words[OLDER_KEYS.get(key, key)] = split(re.sub(r"(?:(\w+)=)?\[([^\]]*=[^\]]*)\]", lift, line))[1:]


def read(text, folder):
    blocks, block, rows = [], None, None
    for line in lines(text, folder):
        first, *rest = line.split()
        if first.startswith("@"):
            blocks.append(block := Block(first[1:].lower(), "".join(rest)))
            rows = None
        elif first == "end_table":
            rows = None
        elif rows is not None:
            rows.append(split(line))
        elif first == "table":
            rows = block.tables[rest[0]] = []
        else:
            add_line(block, line, blocks)
    for block in blocks:
        if block.kind in ("mortality", "recruitment", "ageing"):
            block.words["type"] = [f"{block.kind}_{block.type}".rstrip("_")]
            block.kind = "process"
    return blocks


class Setup:
    """A model's blocks, with its years, ages, time steps and categories."""

    def __init__(self, text, folder=Path()):
        self.blocks = read(text, folder)
        self.by_label = {(block.kind, block.label): block for block in self.blocks}
        (self.model,), (self.categories,) = self.all("model"), self.all("categories")
        first, last, youngest, oldest = (
            int(self.model.text(key)) for key in ("start_year", "final_year", "min_age", "max_age")
        )
        self.years = list(range(first, last + 1))
        self.ages = np.arange(youngest, oldest + 1)
        self.age_plus = self.model.flag("age_plus", True)
        self.steps = self.model.words["time_steps"]
        self.processes = {
            step: [self.get("process", label) for label in self.get("time_step", step).words["processes"]]
            for step in self.steps
        }
        self.names = [name for word in self.categories.words["names"] for name in self.combinations(word)]

    def all(self, kind):
        return [block for block in self.blocks if block.kind == kind]

    def get(self, kind, label):
        return self.by_label[kind, label]

    @staticmethod
    def combinations(word):
        return [".".join(parts) for parts in itertools.product(*map(spread, word.split(".")))]

    def matches(self, word):
        if word == "*":
            return self.names
        if "=" not in word:
            return self.combinations(word)
        part, wanted = word.split("=")
        parts = self.categories.text("format").split(".")
        pattern = wanted.split(".") if part == "format" else [wanted if p == part else "*" for p in parts]
        return [
            name
            for name in self.names
            if all(
                want == "*" or own in spread(want) for want, own in zip(pattern, name.split("."), strict=True)
            )
        ]

    def groups(self, words):
        """Lists of category numbers: a plus sign joins categories into one group."""
        groups = []
        for word in words:
            found = [
                self.names.index(name) for part in word.split("+") if part for name in self.matches(part)
            ]
            groups += [found] if "+" in word else [[category] for category in found]
        return groups

    def listed(self, block, key="categories"):
        return [category for group in self.groups(block.words[key]) for category in group]

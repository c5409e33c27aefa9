"""Reads Casal2's files into blocks: includes, comments, tables and inline blocks."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ...errors import Findings, require
from ...tables import decode_text, read_bytes
from ..refusals import place_of, refusal
from .syntax import Block, expand

_MAX_TOTAL = 5_000_000
_MAX_FILES = 2000
_COMMENT = re.compile(r"#[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_INLINE = re.compile(r"(?:([\w.-]+)\s*=\s*)?\[([^\[\]]*=[^\[\]]*)\]")
_INLINE_KINDS = {
    "selectivity": (
        "selectivities",
        "selectivity",
        "relative_m_by_age",
        "tagged_selectivities",
        "initial_mortality_selectivity",
        "selectivities2",
        "total_selectivities",
    ),
    "process": ("processes",),
    "age_length": ("age_lengths",),
    "time_step": ("time_steps",),
    "initialisation_phase": ("initialisation_phases",),
}
_NUMBER_WORDS = (
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
)


def _in_any_case(path: Path) -> Path | None:
    """The file, whose name and folders may be in another case, as Windows allows. It must be the only such."""
    if path.is_file():
        return path
    found = [Path(path.anchor)]
    for part in path.parts[bool(path.anchor) :]:
        found = [
            each
            for folder in found
            if folder.is_dir()
            for each in (
                [folder / part]
                if (folder / part).exists()
                else [own for own in folder.iterdir() if own.name.lower() == part.lower()]
            )
        ]
    return found[0] if len(found) == 1 and found[0].is_file() else None


def _lines(path: Path, root: Path, chain: tuple[Path, ...], opened: list[int]) -> Iterator[tuple[str, str]]:
    """Each line's text and place, with includes pasted in."""
    content = read_bytes(path)
    opened.append(len(content))
    require(
        len(opened) <= _MAX_FILES and len(chain) < 50 and sum(opened) < 2**27,
        f"{path.name}: the includes run to too many files.",
    )
    text = _COMMENT.sub(lambda match: " " + "\n" * match[0].count("\n"), decode_text(content, path))
    name = path.relative_to(root).as_posix() if path.is_relative_to(root) else path.name
    for number, line in enumerate(text.split("\n"), 1):
        line, place = line.strip(), place_of(name, number)
        if line.lower().startswith("!include"):
            target = line[len("!include") :].strip().strip("\"'").replace("\\", "/")
            # Casal2 takes a name with a slash from its working folder, which is usually the entry file's.
            options = (
                [root / target, path.parent / target, Path(target)]
                if "/" in target
                else [path.parent / target]
            )
            found = next(filter(None, map(_in_any_case, options)), None) if len(target) < 250 else None
            require(found, f"{place}: the included file '{target}' does not exist.")
            assert found is not None
            require(
                found.resolve() not in chain,
                f"{place}: '{target}' includes itself, directly or through others. Remove the cycle.",
            )
            yield from _lines(found, root, (*chain, found.resolve()), opened)
        elif line:
            yield line, place


def parse(path: Path) -> list[Block]:
    """The blocks of an entry file and all that it includes, in order."""
    blocks: list[Block] = []
    inline: list[Block] = []
    unlabelled: Counter[Block] = Counter()
    findings, total = Findings(), 0
    rows: list[tuple[list[str], str]] | None = None

    def add_entry(block: Block, line: str, place: str) -> int:
        key, rest = [*line.split(None, 1), ""][:2]
        key = key.lower()

        def lift(match: re.Match[str]) -> str:
            kind = next((kind for kind, keys in _INLINE_KINDS.items() if key in keys), key)
            number = unlabelled[block] = unlabelled[block] + (not match[1])
            word = _NUMBER_WORDS[number - 1] if number <= len(_NUMBER_WORDS) else number
            inline.append(own := Block(kind, match[1] or f"{block.label or block.kind}.{word}", place))
            for part in filter(str.strip, match[2].split(";")):
                add_entry(own, part.replace("=", " ", 1).strip() or "=", place)
            return f" {own.label} "

        require(key not in block, refusal(place, block, f"`{key}` is given twice. Delete one."))
        block.entries[key] = (
            expand(_INLINE.sub(lift, rest) if "[" in rest and len(rest) < 5000 else rest, place),
            place,
        )
        return len(block.entries[key][0])

    for line, place in _lines(path, path.parent, (path.resolve(),), []):
        first, *others = line.split()
        with findings.collecting():
            if line.startswith("@"):
                rows = None  # A table that lacks its end_table ends here.
                blocks.append(Block(first[1:].lower(), " ".join(others), place))
            elif not blocks:
                findings.error(f"{place}: this is outside any @block.")
            elif rows is not None:
                if first.lower() == "end_table":
                    rows = None
                elif words := expand(line, place):
                    rows.append((words, place))
                    total += len(words)
            elif first.lower() == "table":
                name = " ".join(others).lower()
                require(name not in blocks[-1].tables, f"{place}: table {name} is given twice. Delete one.")
                rows = blocks[-1].tables[name] = []
            else:
                total += add_entry(blocks[-1], line, place)
        require(
            total <= _MAX_TOTAL,
            f"{place}: the model runs to more than {_MAX_TOTAL:,} values. Look for a runaway range.",
        )
    findings.raise_problems()
    return blocks + inline

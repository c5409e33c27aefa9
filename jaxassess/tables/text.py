"""From a text file, however it was saved, to rows of cells."""

import codecs
import csv
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, require

Row = tuple[str, ...]

MAX_FILE_BYTES = 100 * 2**20
MAX_CELLS = 20_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's contents, refusing one above the size limit before it is read."""
    require(path.is_file(), f"{path}: no such file. Check the name and the folder.")
    try:
        size = path.stat().st_size
        require(
            size <= MAX_FILE_BYTES,
            f"{path}: {size / 2**20:.0f} MB is above the limit of {MAX_FILE_BYTES // 2**20} MB. "
            "Aggregate the records first.",
        )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def decode_text(content: bytes, name: object) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200]:
        encodings = ["utf-16-be" if content[:1] == b"\0" else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub("\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    raise InputError(f"{name}: is not a text file. Save it as UTF-8 text.")


def split(text: str, delimiter: str, name: str) -> Iterator[tuple[int, Row]]:
    """The rows that hold anything, each with its number as an editor shows it."""
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    try:
        for number, cells in enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1):
            # Most cells repeat, so a large table shares its strings.
            row = tuple([sys.intern(cell.strip().strip("\u200b")) for cell in cells])
            if any(row):
                yield number, row
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as a table ({error}). Look for a stray quote.") from None

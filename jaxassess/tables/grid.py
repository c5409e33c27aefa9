"""From a file, however it was saved, to rows of text cells."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError, require

MAX_FILE_BYTES = 100 * 2**20
MAX_CELLS = 20_000_000
_HEADER_SEARCH_ROWS = 50
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Grid(NamedTuple):
    """A header and its rows, with each row's number as an editor shows it."""

    header: list[str]
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str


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


def read_grid(path: Path, score: Callable[[list[str]], int], sheet: str | None = None) -> Grid:
    """The table in a text or Excel file. Its header is the first row with the best `score`."""
    content = read_bytes(path)
    require(
        not content.startswith(b"\xd0\xcf\x11\xe0"),
        f"{path.name}: is an old Excel file. Save it as .xlsx or CSV.",
    )
    if content.startswith(b"PK\x03\x04"):
        return _below_header(_excel_rows(content, path.name, sheet, score), score, "", path.name)
    text = decode_text(content, path.name)
    require(
        sum(map(text.count, ",;\t\n")) <= MAX_CELLS,
        f"{path.name}: has more than {MAX_CELLS:,} cells. Aggregate the records first.",
    )
    opening = "\n".join(text.split("\n", _HEADER_SEARCH_ROWS)[:_HEADER_SEARCH_ROWS])
    delimiter = max(",;\t| ", key=lambda mark: max(map(score, _split(opening, mark, path.name)), default=0))
    return _below_header(_split(text, delimiter, path.name), score, delimiter, path.name)


def frame_grid(frame: pd.DataFrame) -> Grid:
    """A DataFrame as text cells. A named index counts as columns."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    rows = [[_cell_text(cell) for cell in row] for row in frame.to_numpy(dtype=object).tolist()]
    kept = [number for number, row in enumerate(rows) if any(row)]
    header = [_cell_text(name) for name in frame.columns]
    return Grid(header, [rows[number] for number in kept], [number + 1 for number in kept], "")


def _cell_text(cell: Any) -> str:
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, bool | float) and float(cell).is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell).strip()


def _split(text: str, delimiter: str, name: str) -> list[list[str]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip().strip("\u200b") for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"{name}: cannot be read as a table ({error}). Look for a stray quote.") from None


def _excel_rows(
    content: bytes, name: str, sheet: str | None, score: Callable[[list[str]], int]
) -> list[list[str]]:
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        require(unpacked <= 2 * MAX_FILE_BYTES, f"{name}: unpacks to more than the limit. Save it as CSV.")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets: dict[str, list[list[str]]] = {}
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()
                rows, cells = sheets.setdefault(page.title, []), 0
                for row in page.iter_rows(values_only=True):
                    cells += len(row) + 1
                    require(cells <= MAX_CELLS, f"{name}: has more than {MAX_CELLS:,} cells.")
                    rows.append([_cell_text(cell) for cell in row])
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds for a damaged workbook.
        raise InputError(f"{name}: is not a readable Excel workbook ({error}). Save it again.") from None
    require(sheets, f"{name}: has no sheet '{sheet}'. Its sheets are {', '.join(book.sheetnames)}.")
    scores = {title: max(map(score, rows[:_HEADER_SEARCH_ROWS]), default=0) for title, rows in sheets.items()}
    best = [title for title in scores if scores[title] == max(scores.values())]
    require(
        len(best) == 1, f"{name}: sheets {', '.join(best)} could each be the table. Name one with `sheet`."
    )
    width = max(map(len, sheets[best[0]]), default=0)
    return [row + [""] * (width - len(row)) for row in sheets[best[0]]]


def _below_header(
    rows: list[list[str]], score: Callable[[list[str]], int], delimiter: str, name: str
) -> Grid:
    filled = [(number, row) for number, row in enumerate(rows, 1) if any(row)]
    require(filled, f"{name}: is empty. It needs a header and rows.")
    start = max(range(min(len(filled), _HEADER_SEARCH_ROWS)), key=lambda index: score(filled[index][1]))
    header = filled[start][1]
    body = [
        (number, row)
        for number, row in filled[start + 1 :]
        if row != header and not (row[0].startswith("#") and not any(row[1:]))
    ]
    if body and all(len(row) == len(header) + 1 and row[-1] for _, row in body):
        names = [row[0] for _, row in body]
        # R writes no heading over its row names, which are distinct and count from about 1.
        if len(set(names)) == len(names) and all(map(str.isdigit, names)) and min(map(int, names)) < 1000:
            header = ["", *header]
    used = max(index for index, cell in enumerate(header) if cell) + 1
    problems = [
        f"{name}, row {number}: has {len(row)} cells under a header of {used}. "
        "Look for a missing value, a stray separator or a decimal comma."
        for number, row in body
        if len(row) < used or any(row[used:])
    ]
    if problems:
        raise InputError(*problems)
    return Grid(header[:used], [row[:used] for _, row in body], [number for number, _ in body], delimiter)

"""The sheets of a spreadsheet as rows of text.

An error such as #N/A, and a formula that was saved without its value, must not pass for a blank cell. Readers
that serve every format make them blank, so each format has its own. Only cells with a value take memory.
"""

import io
import re
import zipfile
from bisect import bisect
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from ..errors import InputError, require
from .cells import UNCALCULATED, cell_text
from .text import MAX_CELLS, MAX_FILE_BYTES, Row

Place = tuple[int, int]  # Row and column, from zero.
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text", "style")
)


class Sheet(NamedTuple):
    """`merged` has the first place of each merged range, and its last."""

    title: str
    hidden: bool
    cells: dict[Place, str]
    merged: list[tuple[Place, Place]]

    def rows(self) -> list[tuple[int, Row]]:
        """The rows that hold anything, with their numbers. A label merged down a column is in each of them."""
        by_row: dict[int, dict[int, str]] = {}
        for (row, column), text in self.cells.items():
            by_row.setdefault(row, {})[column] = text
        for (top, column), (bottom, _) in self.merged:
            if label := self.cells.get((top, column)):
                for row in filter(by_row.__contains__, range(top + 1, bottom + 1)):
                    by_row[row][column] = _Merged(label)
        columns = sorted({column for cells in by_row.values() for column in cells})
        for (top, left), (_, right) in self.merged:
            for column in columns[bisect(columns, left) : bisect(columns, right)] if top in by_row else ():
                by_row[top][column] = _Merged("")
        require(
            len(by_row) * len(columns) <= MAX_CELLS, f"sheet '{self.title}' has over {MAX_CELLS:,} cells."
        )
        return [(row + 1, tuple(by_row[row].get(column, "") for column in columns)) for row in sorted(by_row)]


class _Merged(str):
    """A cell that another covers: a copy of the one above it, or a blank beside it."""


def is_merged(cell: str) -> bool:
    return isinstance(cell, _Merged)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_OLD_EXCEL, _ZIP))


def read_sheets(content: bytes, name: str) -> list[Sheet]:
    """The sheets of an .xlsx, .xls or .ods file."""
    try:
        if content.startswith(_OLD_EXCEL):
            return list(_old_excel(content))
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(item.file_size for item in archive.infolist())
        require(unpacked <= 2 * MAX_FILE_BYTES, "unpacks to more than the limit. Save it as CSV.")
        return list(
            _open_document(archive) if "content.xml" in archive.namelist() else _excel(content, archive)
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # The libraries raise many kinds for a damaged workbook.
        raise InputError(
            f"{name}: is not a readable Excel or ODS workbook ({error}). Save it again."
        ) from None


def _excel(content: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    import openpyxl
    from openpyxl.utils import coordinate_to_tuple, range_boundaries
    from openpyxl.worksheet._reader import WorkSheetParser

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for page in book.worksheets:
        cells, empty_text = {}, set()
        # Its public reader pads each row, and gives neither the merged ranges nor which values came from formulas.
        source = archive.read(page._worksheet_path)
        parser = WorkSheetParser(
            io.BytesIO(source), page._shared_strings, True, book.epoch, book._date_formats
        )
        for _, row in parser.parse():
            for cell in row:
                place = cell["row"] - 1, cell["column"] - 1
                if cell["value"] is not None and (text := cell_text(cell["value"])):
                    cells[place] = text
                elif cell["data_type"] != "n":
                    empty_text.add(place)
        found = re.findall(
            r'<(?:\w+:)?c [^>]*?\br="([A-Z]+\d+)"[^>]*(?<!/)>\s*<(?:\w+:)?f[ />]',
            source.decode(errors="replace"),
        )
        formulas = [(row - 1, column - 1) for row, column in map(coordinate_to_tuple, found)]
        # Some programs write a zero for every formula, and ask Excel to work them out when it opens the file.
        placeholders = b"fullCalcOnLoad" in archive.read("xl/workbook.xml") and all(
            cells.get(place, "0") == "0" for place in formulas
        )
        for place in formulas:
            if place not in empty_text and (placeholders or place not in cells):
                cells[place] = UNCALCULATED
        ranges = (range_boundaries(each.ref) for each in getattr(parser.merged_cells, "mergeCell", ()))
        merged = [((top - 1, left - 1), (bottom - 1, right - 1)) for left, top, right, bottom in ranges]
        yield Sheet(page.title, page.sheet_state != "visible", cells, merged)


def _old_excel(content: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return UNCALCULATED if (cell.ctype, cell.value) == (xlrd.XL_CELL_TEXT, "") else cell_text(cell.value)

    for page in book.sheets():
        cells = {
            (row, column): shown
            for row in range(page.nrows)
            for column, cell in enumerate(page.row(row))
            if (shown := text(cell))
        }
        merged = [((top, left), (below - 1, beyond - 1)) for top, below, left, beyond in page.merged_cells]
        yield Sheet(page.name, page.visibility != 0, cells, merged)


def _open_document_text(cell: ElementTree.Element) -> str:
    shown = " ".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p")).strip()
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "percentage", "currency") and not shown.startswith(("#", "Err:")):
        return cell_text(float(cell.attrib[f"{_OFFICE}value"]))
    if kind == "date":
        return cell.attrib[f"{_OFFICE}date-value"]
    if cell.get(f"{_TABLE}formula") and kind is None and not len(cell):
        return UNCALCULATED
    return shown or cell.get(f"{_OFFICE}string-value", "").strip()


def _open_document(archive: zipfile.ZipFile) -> Iterator[Sheet]:
    root = ElementTree.fromstring(archive.read("content.xml"))
    hidden_styles = {
        style.get(f"{_STYLE}name")
        for style in root.iter(f"{_STYLE}style")
        if any(part.get(f"{_TABLE}display") == "false" for part in style)
    }
    for table in root.iter(f"{_TABLE}table"):
        sheet = Sheet(
            table.get(f"{_TABLE}name", ""), table.get(f"{_TABLE}style-name") in hidden_styles, {}, []
        )
        top = 0
        for row in table.iter(f"{_TABLE}table-row"):
            left, height = 0, int(row.get(f"{_TABLE}number-rows-repeated", 1))
            for cell in row:
                width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if cell.tag == f"{_TABLE}table-cell" and (text := _open_document_text(cell)):
                    require(
                        len(sheet.cells) + width * height <= MAX_CELLS // 4,
                        f"has more than {MAX_CELLS // 4:,} cells. Save the table as CSV.",
                    )
                    sheet.cells.update(
                        ((top + down, left + across), text)
                        for down in range(height)
                        for across in range(width)
                    )
                    tall, wide = (
                        int(cell.get(f"{_TABLE}number-{way}-spanned", 1)) for way in ("rows", "columns")
                    )
                    if tall * wide > 1:
                        sheet.merged.append(((top, left), (top + tall - 1, left + wide - 1)))
                left += width
            top += height
        yield sheet

"""The same sheets as .xlsx, .xls and .ods. A cell that starts with = is a formula without a saved value."""

import tracemalloc

import openpyxl
import pytest
import xlwt
from odf import opendocument, style, table, text

import jaxassess as ja
from jaxassess.fishery.fleet import CATCH
from jaxassess.tables import read_table

WIDE = [["year", "line", "trawl"], [2001, 120, 900], [2002, 150.5, 1400]]
ROWS = [(2001, "line", 120.0), (2001, "trawl", 900.0), (2002, "line", 150.5), (2002, "trawl", 1400.0)]


def write_xlsx(path, sheets, merged):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        page.sheet_state = "hidden" if title == "old" else "visible"
        for row in rows:
            page.append(row)
        for row, column in merged:
            page.merge_cells(None, row + 1, column + 1, row + 2, column + 1)
    book.save(path)


def write_xls(path, sheets, merged):
    book = xlwt.Workbook()
    for title, rows in sheets.items():
        page = book.add_sheet(title, cell_overwrite_ok=True)
        page.visibility = int(title == "old")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if cell == "#N/A":
                    page.row(row).set_cell_error(column, "#N/A!")
                elif (row, column) in merged:
                    page.write_merge(row, row + 1, column, column, cell)
                elif cell is not None:
                    page.write(row, column, xlwt.Formula(cell[1:]) if str(cell)[0] == "=" else cell)
    book.save(path)


def write_ods(path, sheets, merged):
    book = opendocument.OpenDocumentSpreadsheet()
    hidden = style.Style(name="hidden", family="table")
    hidden.addElement(style.TableProperties(display="false"))
    book.automaticstyles.addElement(hidden)
    for title, rows in sheets.items():
        page = table.Table(name=title, **({"stylename": hidden} if title == "old" else {}))
        for row, cells in enumerate(rows):
            page.addElement(line := table.TableRow())
            for column, cell in enumerate(cells):
                own = table.TableCell(numberrowsspanned=1 + ((row, column) in merged))
                if str(cell)[0] == "=":
                    own.setAttribute("formula", f"of:{cell}")
                elif isinstance(cell, str):
                    own.addElement(text.P(text=cell))
                elif cell is not None:
                    own = table.TableCell(valuetype="float", value=cell)
                line.addElement(own)
        page.addElement(far := table.TableRow(numberrowsrepeated=1_000_000))
        far.addElement(table.TableCell(numbercolumnsrepeated=16_000))
        book.spreadsheet.addElement(page)
    book.save(path)


@pytest.fixture(params=[write_xlsx, write_xls, write_ods])
def read(request, tmp_path):
    def from_sheets(merged=(), **sheets):
        path = tmp_path / f"book.{request.param.__name__.removeprefix('write_')}"
        request.param(path, sheets, merged)
        return read_table(path, CATCH)

    return from_sheets


def rows(records):
    return sorted(records.to_frame().itertuples(index=False, name=None))


def test_the_visible_sheet_with_the_table_is_read_and_named(read):
    found = read(
        notes=[["year", "fleet", "comment"], [2001, "line", "revised"]],
        catch=[[None, "Catch (t)"], *WIDE],
        old=[["year", "fleet", "catch_t"], [2001, "line", 1]],
    )
    assert rows(found) == ROWS
    assert "read sheet 'catch', and not notes, old (hidden)" in found.notes[0]
    with pytest.raises(ja.InputError, match="could each be the table"):
        read(first=WIDE, second=[["year", "fleet", "catch_t"], [2001, "line", 1]])


def test_a_merged_label_covers_its_rows_but_a_merged_amount_is_refused(read):
    long = [["fleet", "year", "catch_t"], ["line", 2001, 120], [None, 2002, 150.5]]
    long += [["trawl", 2001, 900], [None, 2002, 1400]]
    assert rows(read(merged=[(1, 0), (3, 0)], catch=long)) == ROWS
    with pytest.raises(ja.InputError, match="merged over several rows"):
        read(merged=[(1, 1)], catch=[WIDE[0], [2001, "120", 900], [2002, None, 1400]])


def test_a_formula_without_a_value_and_an_error_are_not_blank(read):
    with pytest.raises(ja.InputError, match="row 4: catch_t is a formula"):
        read(catch=[*WIDE, [2003, 100, "=2*450"]])
    assert "#N/A in 2003" in read(catch=[*WIDE, [2003, 100, "#N/A"], [2004, 90, 800]]).notes[0]


def test_far_off_formatted_cells_take_no_memory(tmp_path):
    book = openpyxl.Workbook()
    for row in WIDE:
        book.active.append(row)
    for place in ("XFD1", "A100000"):
        book.active[place].number_format = "0.00"
    book.save(tmp_path / "book.xlsx")
    tracemalloc.start()
    found = read_table(tmp_path / "book.xlsx", CATCH)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows(found) == ROWS
    assert peak < 20e6


def test_a_bands_unit_ends_with_its_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in ([None, "Recreational (kg)"], ["year", "rod", "net", "trawl"], [2001, 2000, 3000, 900]):
        book.active.append(row)
    book.active.merge_cells("B1:C1")
    book.save(tmp_path / "book.xlsx")
    assert read_table(tmp_path / "book.xlsx", CATCH)["catch_t"].tolist() == [2, 3, 900]

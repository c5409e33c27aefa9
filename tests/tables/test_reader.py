import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxassess import InputError
from jaxassess.fishery.fleet import CATCH
from jaxassess.storage import write_csv
from jaxassess.tables import Column, Schema, read_table, text

CLEAN = "year,fleet,catch_t\n1994,Pêche,1427.5\n1994,line,20\n1995,Pêche,0.25\n"
ROWS = [(1994, "Pêche", 1427.5), (1994, "line", 20.0), (1995, "Pêche", 0.25)]
LENGTHS = Schema(
    (Column("year", "year"), Column("sex", "sex", optional=True), Column("length_cm"), Column("count")),
    wide=("length_cm", "count"),
)


def read(tmp_path, content, schema=CATCH):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, schema)


def rows(records):
    return list(records.to_frame().itertuples(index=False, name=None))


SAVED_AS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped thousands": CLEAN.replace("1427.5", '"1,427.5"'),
    "European thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1427", "1.427"),
    "title and blank rows": "Catch by year, all fleets\n\n" + CLEAN.replace("\n", "\n,,\n"),
    "R's CSV": '"","year","fleet","catch_t"\n"1",1994,"Pêche",1427.5\n"2",1994,"line",20\n"3",1995,"Pêche",0.25\n',
    "R's write.table": '"year" "fleet" "catch_t"\n"1" 1994 "Pêche" 1427.5\n"2" 1994 "line" 20\n"3" 1995 "Pêche" 0.25\n',
    "case and spaces": CLEAN.replace("year,fleet,catch_t", " YEAR , Fleet,Catch (t) ").replace(
        ",line", ", line "
    ),
    "seasons": CLEAN.replace("1994", "1994/95").replace("1995", "1995-1996"),
    "wide": "year,Pêche,line\n1994,1427.5,20\n1995,0.25,NA\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_saved_forms_give_the_clean_result(tmp_path, form):
    assert rows(read(tmp_path, SAVED_AS[form])) == ROWS


def test_excel_and_frames_give_the_clean_result(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["Year", "fleet", "catch_t"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"notes": ["nothing"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Catch", startrow=2, startcol=1)
    for source in (tmp_path / "book.xlsx", frame, frame.set_index(["Year", "fleet"])):
        assert rows(read_table(source, CATCH)) == ROWS


def test_wide_bins_and_sex_codes(tmp_path):
    table = read(tmp_path, "year,sex,X50,55 cm\n2000,F,1,2\n2000,m,,3\n2001,NA,4,\n", LENGTHS)
    assert rows(table) == [
        (2000, "female", 50, 1),
        (2000, "female", 55, 2),
        (2000, "male", 55, 3),
        (2001, "", 50, 4),
    ]


def test_columns_are_mapped_and_rows_filtered():
    frame = pd.DataFrame({"year": [1, 2], "landed": [5.0, 6.0], "fitted": [0, 1], "remark": ["a", "b"]})
    table = read_table({"file": frame, "columns": {"catch_t": "landed"}, "where": {"fitted": 1}}, CATCH)
    assert rows(table) == [(2, 6.0)]
    assert "remark" in table.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("year\tcatch_t\n1994\t1,234\n", "row 2: catch_t '1,234' could hold a decimal mark or a thousands"),
        ("year,catch_t\n1994,1,5\n", "row 2: has 3 cells"),
        ("year,catch_t\n1994,-999\n", "row 2: catch_t '-999' is negative"),
        ("year,catch_t\n1994,\n", "row 2: catch_t is missing"),
        ("year,catch_t\n1994,inf\n", "is not a number"),
        ("year,catch_t\n1994.5,1\n", "not a whole number"),
        ("year,catch_t\n1994/97,1\n", "not a season"),
        ("year,fleet,catch_t\n1994,a,1\n\n1994,A,2\n", "row 4: repeats the year, fleet of row 2"),
        ("year,fleet,tonnes\n1994,a,1\n", "no column 'catch_t'"),
        ("year,catch,catch_t\n1994,1,2\n", "two columns"),
        ("", "is empty"),
        (b"PK\x03\x04broken", "not a readable Excel"),
    ],
)
def test_bad_tables_name_the_file_row_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(tmp_path, content)


def test_every_bad_row_is_reported_at_once(tmp_path):
    with pytest.raises(InputError) as error:
        read(tmp_path, "year,catch_t\nx,1\n1995,-1\n1996,y\n")
    assert len(error.value.problems) == 3


def test_a_huge_file_is_refused_before_it_is_read(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="above the limit"):
        read_table(tmp_path / "huge.csv", CATCH)


def test_formulas_stay_text_in_a_spreadsheet_and_read_back(tmp_path):
    write_csv(pd.DataFrame({"year": [1], "fleet": ["=SUM(A1)"], "catch_t": [2.0]}), tmp_path / "out.csv")
    assert ",'=SUM(A1)," in (tmp_path / "out.csv").read_text()
    assert rows(read_table(tmp_path / "out.csv", CATCH)) == [(1, "=SUM(A1)", 2.0)]


@given(st.lists(st.floats(0, 1e12), min_size=1, max_size=8), st.sampled_from([",", ";", "\t"]))
def test_numbers_survive_saving_exactly(tmp_path_factory, values, separator):
    path = tmp_path_factory.mktemp("numbers") / "table.csv"
    frame = pd.DataFrame({"year": range(len(values) + 1), "catch_t": [*values, 0.5]})
    frame.to_csv(path, sep=separator, decimal="," if separator == ";" else ".", index=False)
    np.testing.assert_array_equal(read_table(path, CATCH)["catch_t"], frame["catch_t"])


@given(st.binary(max_size=60) | st.text('year,catch_t;"\n\t 19.-', max_size=60).map(str.encode))
def test_any_bytes_are_read_or_refused_cleanly(tmp_path_factory, content):
    try:
        assert np.isfinite(
            read(tmp_path_factory.mktemp("bytes"), b"year,catch_t\n" + content)["catch_t"]
        ).all()
    except InputError as error:
        assert "table.csv" in str(error)


def test_where_names_two_spellings_that_it_takes_for_one_number():
    frame = pd.DataFrame({"year": [2001, 2002, 2003], "division": ["5.1", "5.10", "5.1"], "catch_t": 1.0})
    assert "both '5.1' and '5.10'" in " ".join(
        read_table({"file": frame, "where": {"division": "5.1"}}, CATCH).notes
    )
    assert not read_table({"file": frame.drop(1), "where": {"division": "5.1"}}, CATCH).notes


def test_a_hidden_total_is_seen_in_catches_with_three_decimals():
    frame = pd.DataFrame({"year": [2001, 2002], "line": [1.125, 2.251], "trawl": [3.251, 4.125]})
    notes = read_table(frame.assign(everything=[4.376, 6.376]), CATCH).notes
    assert "'everything' is the sum" in " ".join(notes)

"""Titles, units, totals and unknown values, as assessors write them."""

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.fishery.fleet import CATCH
from jaxassess.observations.index_tables import INDEX
from jaxassess.tables import read_table

ROWS = [(2001, "line", 120.0), (2001, "trawl", 900.0), (2002, "line", 150.5), (2002, "trawl", 1400.0)]
WIDE = "year,line,trawl\n2001,120,900\n2002,150.5,1400\n"
LONG = "year,fleet,catch_t\n" + "".join(f"{year},{fleet},{tonnes}\n" for year, fleet, tonnes in ROWS)
KILOGRAMS = "2001,120000,900000\n2002,150500,1400000\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, schema=CATCH, **options):
        (tmp_path / "table.csv").write_text(text)
        return read_table({"file": tmp_path / "table.csv", **options}, schema)

    return from_text


def rows(records):
    return list(records.to_frame().itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Catch by year and fleet\n" + WIDE, "row 1, above the header"),
        ("Catch, year, fleet\n" + WIDE, "row 1, above the header"),
        ("# year, fleet, catch\n" + WIDE + "# checked, twice\n", ""),
        (WIDE + "\nSource: logbooks, 2020\n* provisional\n", "the footer in rows 5-6"),
        (WIDE + "#2003,1,2\n", "the data after a # in row 4"),
        (WIDE + "Total,270.5,2300\nMean,135,1150\n", "left out 'Total', 'Mean'"),
        ("year,line,trawl,All fleets\n2001,120,900,1020\n2002,150.5,1400,1551\n", "left out 'All fleets'"),
        (LONG + "2001,Total,1020\nTotal,line,270.5\nGrand total,,2570.5\n", "left out"),
        ("year,line,trawl,Notes\n2001,120,900,revised\n2002,150.5,1400,\n", "not used: Notes"),
        ("year,line (t),trawl [tonnes]\n" + WIDE.partition("\n")[2], ""),
        ("year,line (kg),trawl_kg\n" + KILOGRAMS, "converted line (kg), trawl_kg from kg"),
        ("year,line,trawl\n,kg,kg\n" + KILOGRAMS, "the units in row 2"),
        (",Catch (kg),\nyear,line,trawl\n" + KILOGRAMS, "from kg"),
        ("Year,Catch (kg),\n,line,trawl\n" + KILOGRAMS, "from kg"),
        ("year,fleet,Catch (kg)\n" + "".join(f"{y},{f},{1000 * t}\n" for y, f, t in ROWS), "from kg"),
        ("Landings in kg\n" + WIDE, "mentions kg"),
        ("Landings ('000 tonnes)\n" + WIDE, "mentions 000 tonnes"),
        ("Species,Hake\nMinimum weight,2 kg\n" + WIDE, "rows 1-2"),
        ("year,line,trawl\n,('000 tonnes),(kg live weight)\n2001,0.12,9e5\n2002,0.1505,14e5\n", "converted"),
        (
            "comment,year,line,trawl\n# 1,2001,120,900\ndata from logbooks,2002,150.5,1400\n",
            "not used: comment",
        ),
        ("year,line,trawl\n2000,NA,\n2001,120,900\n2002,150.5,1400\n2003,#N/A,\n", ""),
    ],
)
def test_a_layout_gives_the_clean_rows_and_says_what_it_skipped(read, text, said):
    table = read(text)
    assert rows(table) == ROWS
    assert said in " ".join(table.notes)
    assert bool(said) == bool(table.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE + "Total,270.5,2400\n", "row 4: 'Total' is 2,400, but the rows that it covers sum to 2,300"),
        ("year,line,trawl,Total\n2001,120,900,1200\n", "'Total' is 1,200"),
        ("year,a,b,Total catch\n2001,9,5,19\n2002,8,6,14\n", "'Total catch' is 19"),
        (WIDE + "*2003,5,750\n", "row 4: year"),
        (WIDE + "2003 (provisional),5*,750*\n", "row 4: year"),
        ("year,catch\n,(bushels)\n2001,9\n", "the unit '.bushels.' under 'catch' is not known"),
        ("year,catch\n2001,9\n\nyear,fleet,catch\n2002,a,1\n", "Join them under one header"),
        ("year,line,trawl\n2001,120,-999\n", "code for a missing value"),
        ("year,line,trawl\n2001,120,#REF!\n", "a spreadsheet's error"),
        ("year,fleet,catch_t,notes\n2001,a,900,\n2002,a,1,400,\n", "row 3: has 5 cells"),
        ("year,fleet,catch_t\n,,kg\n2001,a,900\n", "also said to be in kg"),
        ("year,fleet,ground,catch_t\n2001,a,north,1\n2001,a,south,2\n", "differs in 'ground'"),
        ("year,catch_t\n" + "".join(f"{year},x\n" for year in range(1000)), "^1,000 problems"),
    ],
)
def test_a_message_names_the_real_cause(read, text, message):
    with pytest.raises(ja.InputError, match=message):
        read(text)


def test_a_fleet_may_be_called_total_or_all(read):
    assert rows(read("year,Total\n2001,5\n")) == [(2001, "Total", 5)]
    assert len(read("year,trawl,All other gears\n2001,900,10\n2002,50,50\n")) == 4


def test_a_band_covers_only_its_own_column_of_a_long_table(read):
    assert rows(read(",Bycatch (kg),,\nyear,sharks,fleet,catch\n2001,55,Net (G),900\n")) == [
        (2001, "Net (G)", 900)
    ]


@pytest.mark.parametrize("unknown", ["NA", "#N/A", np.nan])
def test_an_unknown_catch_within_a_fleets_years_gets_a_warning(unknown):
    table = read_table({"year": [2001, 2002, 2003], "line": 60.0, "trawl": [400, unknown, 390]}, CATCH)
    assert "'trawl'" in table.notes[0]
    assert "in 2002, which is read as zero" in table.notes[0]


def test_a_column_that_is_the_sum_of_the_others_gets_a_warning(read):
    assert "'both' is the sum" in read("year,a,b,both\n2001,1,2,3\n2002,2,5,7\n").notes[0]


@pytest.mark.parametrize(
    "error",
    [
        "cv\n2001,200,15%",
        "C.V.\n2001,200,0.15",
        "CV (%)\n2001,200,15",
        "SE\n2001,200,30",
        "SE (t)\n2001,200,30",
        "SE (%)\n2001,200,15",
        "CV (%)\n2001,200,0.15",
    ],
)
def test_ways_to_give_a_cv(read, error):
    assert read(f"year,value,{error}\n", INDEX)["cv"] == pytest.approx([0.15])


def test_rows_are_chosen_by_number_and_incomplete_ones_dropped_on_request(read):
    text = "year,value,run\n2001,5,1.0\n2002,NA,1\n2003,7,2\n"
    table = read(text, INDEX, where={"run": 1.0}, drop_incomplete=True)
    assert rows(table) == [(2001, 5)]
    assert "dropped 1 incomplete rows of 2" in table.notes[0]
    typed_once = read("gear,year,value\ntrawl,2001,5\n,2002,6\n", INDEX, where={"gear": "trawl"})
    assert "row 3: gear is blank" in typed_once.notes[0]


def test_catches_in_kilograms_get_a_warning():
    catch = pd.DataFrame({"year": [2001, 2002], "catch": 4e5})
    assert "kilograms" in str(ja.ProductionModel(ja.Schaefer(0.4, 5000), catch).check())


def test_a_dict_of_columns_may_mix_names_and_ages():
    columns = {"year": [2000, 2001], 1: [3, 4], 2: [5, 6]}
    for source in (columns, {"file": columns}):
        table = ja.AgeCompositions(source).data.to_frame().set_index(["year", "age"])["count"]
        assert table.to_dict() == {(2000, 1): 3, (2000, 2): 5, (2001, 1): 4, (2001, 2): 6}

"""A workbook comes back as a copy, with the fills in its gaps."""

import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl.chart import LineChart, Reference
from shops import GAPPY, LONG, WIDE

from lintree.cli import main
from lintree.data.files import formats
from lintree.data.files.source import Hints

SHEET = "xl/worksheets/sheet2.xml"
SPELLINGS = {
    "as saved": lambda xml: xml,
    "with a prefix": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace(
        "xmlns=", "xmlns:x="
    ),
    "without the rows' numbers": lambda xml: re.sub(r'<row r="\d+"', "<row", xml),
    "without empty cells": lambda xml: re.sub(r"<c [^>]*/>|<c [^>]*></c>", "", xml),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def members(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def save(table, spelling=SPELLINGS["as saved"], formula=None):
    """With a title, a chart, and a formula on another sheet; each formula has the value 7."""
    with pd.ExcelWriter("in.xlsx") as writer:
        writer.book.create_sheet("notes")["A1"] = "=3+4"
        table.to_excel(writer, sheet_name="data", startrow=1, index=False)
        sheet, chart = writer.book["data"], LineChart()
        sheet["A1"], sheet["D3"].number_format = "Sales", "0.0"
        chart.add_data(Reference(sheet, 2, 3, 2, 9))
        sheet.add_chart(chart)
        if formula:
            sheet[formula] = "=3+4"
    parts = members("in.xlsx")
    with zipfile.ZipFile("in.xlsx", "w") as file:
        for name, content in parts.items():
            xml = re.sub(r"</f><v ?(/>|></v>)", "</f><v>7</v>", content.decode())
            file.writestr(name, spelling(xml) if name == SHEET else xml)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_only_the_gaps_change(spelling):
    save(GAPPY.reset_index(), SPELLINGS[spelling])
    assert main(["complete", "in.xlsx", "--sheet", "data", "-o", "out.xlsx"]) == 0
    before, after = members("in.xlsx"), members("out.xlsx")
    assert {name for name in before if before[name] != after[name]} <= {SHEET, "xl/workbook.xml"}
    assert openpyxl.load_workbook("out.xlsx").calculation.fullCalcOnLoad
    assert_allclose(pd.read_excel("out.xlsx", "data", header=1, index_col=0), WIDE)
    given, filled = (openpyxl.load_workbook(f"{name}.xlsx")["data"] for name in ("in", "out"))
    for cell in (cell for row in given for cell in row):
        assert filled[cell.coordinate].number_format == cell.number_format
        assert cell.value in (None, filled[cell.coordinate].value)


def test_a_formula_in_the_table_keeps_its_saved_value():
    save(GAPPY.reset_index().assign(seven=7), formula="F4")
    assert main(["complete", "in.xlsx", "--sheet", "data", "-o", "out.xlsx"]) == 0
    books = (openpyxl.load_workbook("out.xlsx", data_only=saved) for saved in (False, True))
    assert [book["data"]["F4"].value for book in books] == ["=3+4", 7]


def test_a_table_that_gains_rows_is_written_alone_with_a_note(capsys):
    save(LONG[1:])
    assert main(["complete", "in.xlsx", "--sheet", "data", "-o", "out.xlsx"]) == 0
    assert "without formulas or other sheets" in capsys.readouterr().err
    assert [len(sheet) for sheet in pd.read_excel("out.xlsx", None).values()] == [len(LONG)]


def test_the_copy_is_of_the_workbook_as_it_was_read():
    save(GAPPY.reset_index())
    source = formats.read(Path("in.xlsx"), Hints(sheet="data"))
    save(LONG)
    formats.write(Path("out.xlsx"), WIDE.to_numpy(), source.observations.naming, source.style)
    assert_allclose(pd.read_excel("out.xlsx", "data", header=1, index_col=0), WIDE)


@pytest.mark.parametrize("owner", ["cells", "column", "row"])
def test_an_absent_cell_gets_the_number_format_around_it(owner):
    sheet = (book := openpyxl.Workbook()).active
    sheet.append(["name", "a", "b", "c"])
    for k in range(1, 9):
        sheet.append([f"r{k}", 1.5 * k, 2.5 * k, 3.5 * k])
    formatted = {"cells": sheet["C"][1:], "column": [sheet.column_dimensions["C"]]}
    for each in formatted.get(owner, [sheet.row_dimensions[4]]):
        each.number_format = "0.0%"
    sheet["C4"], sheet["C4"].style = None, "Normal"
    book.save("in.xlsx")
    assert b'r="C4"' not in members("in.xlsx")["xl/worksheets/sheet1.xml"]
    assert main(["complete", "in.xlsx", "-o", "out.xlsx"]) == 0
    cell = openpyxl.load_workbook("out.xlsx").active["C4"]
    assert (cell.value, cell.number_format) == (pytest.approx(7.5), "0.0%")


def test_a_row_of_units_above_the_dates_is_named():
    sheet = (book := openpyxl.Workbook()).active
    for row in ["day", *WIDE], [None, *"----"], *WIDE.itertuples():
        sheet.append(list(row))
    book.save("in.xlsx")
    (note,) = formats.read(Path("in.xlsx"), Hints()).observations.notes
    assert "day are not taken as dates" in note

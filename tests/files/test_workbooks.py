import struct

import openpyxl
import pytest

from medformula import Model
from medformula.errors import DataError
from medformula.files import read_table

ROWS = [["id", "age", "bmi"], ["007", 34, 0.1], ["012", 51, 22.25]]
VALUES = {"id": ["007", "012"], "age": [34, 51], "bmi": [0.1, 22.25]}


@pytest.fixture
def workbook(tmp_path):
    def save(merge=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
            if merge:
                sheet.merge_cells(merge)
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


def test_the_only_sheet_with_data_is_found_below_its_title(workbook):
    path = workbook(Data=[[], ["My study"], [], *([None, *row] for row in ROWS)])
    assert read_table(path).to_dict("list") == VALUES
    assert read_table(path, header_row=4).to_dict("list") == VALUES
    assert read_table(path, text_columns=["age"]).age.tolist() == ["34", "51"]


def test_several_sheets_need_a_choice(workbook):
    path = workbook(Notes=[["hello"]], Data=ROWS)
    with pytest.raises(DataError, match=r"'Notes' and 'Data' all have data.*--sheet"):
        read_table(path)
    with pytest.raises(DataError, match="no sheet 0"):
        read_table(path, sheet=0)
    for sheet in ("Data", 3, "3"):
        assert read_table(path, sheet=sheet).to_dict("list") == VALUES


def test_a_merged_cell_counts_for_each_of_its_rows(workbook):
    assert read_table(workbook("B2:B3", Data=ROWS)).age.tolist() == [34, 34]


def test_error_cells_are_missing(workbook):
    assert read_table(workbook(Data=[*ROWS, ["013", 40, "#DIV/0!"]])).bmi.isna().sum() == 1


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=B2+1", "row 4, column 'bmi' has a formula"), ("1,5", "row 4, column 'bmi'.* as text")],
)
def test_doubtful_cells_stop_a_model(workbook, cell, message):
    with pytest.warns(UserWarning, match=message):
        data = read_table(workbook(Data=[*ROWS, ["013", 40, cell]]))
    with pytest.raises(DataError, match=message):
        Model("bmi ~ age; y ~ age + bmi", data=data.assign(y=[1, 3, 2]))


def test_text_options_are_refused(workbook):
    with pytest.raises(DataError, match=r"--decimal.* does not apply to an Excel workbook"):
        read_table(workbook(Data=ROWS), decimal=",")


def old_workbook(rows):
    """The least that makes an Excel 97 file, since no maintained library writes one."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def start(part):
        return record(0x809, struct.pack("<HH12x", 0x600, part))

    def entry(name, kind, child, sector, size):
        name = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", name, len(name), kind, 1, -1, -1, child, sector, size)

    stream = start(5) + record(0x85, struct.pack("<IHBB", 40, 0, 4, 0) + b"Data") + record(10)
    stream += start(16)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if isinstance(cell, str):
                stream += record(0x204, struct.pack("<4HB", i, j, 0, len(cell), 0) + cell.encode())
            else:
                stream += record(0x203, struct.pack("<3Hd", i, j, 0, cell))
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return (
        header.ljust(512, b"\xff")
        + chain.ljust(512, b"\xff")
        + folder.ljust(512, b"\0")
        + (stream + record(10)).ljust(4096, b"\0")
    )


def test_the_old_format(saved):
    assert read_table(saved(old_workbook(ROWS), "data.xls")).to_dict("list") == VALUES

import datetime
import io
import tracemalloc
import zipfile

import pytest

from meshloom_schemas.errors import InputError
from tests.support.exports import workbook

LINKS = [["from", "to", "mbps"], ["a", "b", 20]]
SHEET = "xl/worksheets/sheet1.xml"


def altered(part, old, new, method=zipfile.ZIP_DEFLATED):
    source, target = zipfile.ZipFile(io.BytesIO(workbook({"S": LINKS}))), io.BytesIO()
    assert old in source.read(part)
    with zipfile.ZipFile(target, "w", method, compresslevel=1) as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new, 1) if name == part else source.read(name))
    return target.getvalue()


def test_sheets_are_tables_and_number_formats_give_zeros_and_units(imported):
    sheets = {
        "Read me": [["Name"], ["Survey of the valley"]],
        "Routers": [
            [],
            [None, "ID", "Name", "x", "y", "Gateway"],
            [None, (7, "000"), "Dach-Süd", 1.234, 0, True],
            [None, 12, None, (0.5, '0.0 "km"'), 0, False, "checked"],
        ],
        "Flows": [["from", "to", "mbps"], [12, "007", "1,5"]],
        "Links": [
            ["from", "to", "rate", "Quality (%)"],
            ["007", 12, (1500, '0 "kbit/s"')],
            [12, "007", None, (0.5, "0%")],
        ],
        "Old links": [["from", "to", "mbps"], ["007", 12, 99]],
    }

    def hide_old(book):
        book["Old links"].sheet_state = "hidden"

    result = imported({"m.xlsx": workbook(sheets, hide_old)})
    assert result.scenario["nodes"] == [
        {"id": "007", "label": "Dach-Süd", "x": 1.234, "y": 0, "radios": 2, "gateway": True},
        {"id": "12", "x": 500, "y": 0, "radios": 2},
    ]
    assert result.links == {("007", "12"): 1.5, ("12", "007"): 15}
    assert result.demands == [("12", "007", 1.5)]
    assert "1 hidden sheet of m.xlsx: 'Old links'" in result.summary
    assert "with no known header: 'Read me'" in result.summary


def test_a_stored_number_is_not_ambiguous_beside_decimal_commas(imported):
    rows = [LINKS[0], ["a", "b", 1.234], ["b", "c", "2,5"]]
    assert imported({"m": workbook({"S": rows})}).links == {("a", "b"): 1.234, ("b", "c"): 2.5}


def test_a_formulas_saved_result_is_read_and_a_wrong_sheet_size_ignored(imported):
    assert imported({"m": altered(SHEET, b"<v>20</v>", b"<f>4*6</f><v>24</v>")}).links == {("a", "b"): 24}
    assert imported({"m": altered(SHEET, b'ref="A1:C2"', b'ref="A1:A1"')}).links == {("a", "b"): 20}


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (datetime.date(2024, 5, 1), "the spreadsheet made a date or time of it, 2024-05-01"),
        ("=4*6", "the formula has no saved result"),
        ("#DIV/0!", "expected a number, got '#DIV/0!'"),
    ],
)
def test_a_cell_with_no_usable_value_is_named_with_its_sheet_and_row(imported, cell, message):
    with pytest.raises(InputError, match=rf"m\[S\]:3: 'mbps': {message}"):
        imported({"m": workbook({"S": [*LINKS, ["b", "c", cell]]})})


def archive(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as made:
        made.writestr(name, "<a/>")
    return file.getvalue()


HOSTILE = {
    "more than 32 MiB once unpacked": lambda: altered(
        SHEET, b"<sheetData>", b"<sheetData>" + b" " * (40 << 20)
    ),
    "a value longer than any": lambda: altered(SHEET, b"<v>20", b"<v>" + b"2" * (1 << 20)),
    "too many styles": lambda: altered(
        SHEET, b"<sheetData>", b'<a sqref="%s"/>' % (b"A1 " * 70_000) * 3 + b"<sheetData>"
    ),
    "too many cells": lambda: altered(
        SHEET, b"</sheetData>", b'<row><c r="XFD9"/></row>' * 300 + b"</sheetData>"
    ),
    "with too many cells;": lambda: altered(SHEET, b"</row>", b"<c/>" * 50_000 + b"</row>"),
    "more than 100 sheets": lambda: altered("xl/workbook.xml", b"<sheets>", b"<sheets>" + b"<sheet/>" * 101),
    "declarations are not accepted": lambda: altered(
        SHEET, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet'
    ),
    "compressed in an unusual way": lambda: altered(SHEET, b"20", b"20", zipfile.ZIP_BZIP2),
    "not a valid .xlsx workbook": lambda: workbook({"S": LINKS})[:-200],
    "no .xlsx workbook; unpack it": lambda: archive("links.csv"),
    "save it as .xlsx or CSV": lambda: archive("content.xml"),
    "unknown format: no visible sheet": lambda: workbook({"S": [["apples", "pears"]]}),
}


@pytest.mark.parametrize("message", HOSTILE)
def test_a_hostile_or_foreign_archive_is_refused(imported, message):
    with pytest.raises(InputError, match=message):
        imported({"m.xlsx": HOSTILE[message]()})


def test_a_part_that_lies_about_its_size_is_not_unpacked(imported):
    data = altered(SHEET, b"<sheetData>", b"<sheetData>" + b" " * (60 << 20))
    size = zipfile.ZipFile(io.BytesIO(data)).getinfo(SHEET).file_size
    data = data.replace(size.to_bytes(4, "little"), (900).to_bytes(4, "little"))
    imported({"good.xlsx": workbook({"S": LINKS})})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"not a valid \.xlsx workbook"):
            imported({"m.xlsx": data})
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()

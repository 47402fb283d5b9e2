"""Excel workbooks, through openpyxl. Each visible worksheet is searched for tables like a CSV file."""

import datetime
import re
import warnings
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, islice, repeat
from typing import Any

from defusedxml import DefusedXmlException
from openpyxl import load_workbook

from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.tables.cells import UNREADABLE, exact
from meshloom_controller.importers.tables.grid import HEADER_WITHIN, Line, Table, find_header, split_tables
from meshloom_controller.importers.tables.xlsx_limits import CheckedWorkbook
from meshloom_controller.importers.units import rate_unit, unit_of
from meshloom_controller.text import printable
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_MOST_GRID_CELLS = 4_000_000
"""Empty rows and cells before a filled one count too: openpyxl makes them up, so they take time."""
_MOST_CHARACTERS = 64 << 20
"""Any number of cells can share one long text."""


def xlsx_tables(data: bytes, origin: str, summary: Summary) -> list[Table]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _Reader(CheckedWorkbook(data, origin), origin).tables(summary)
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(f"{origin}: XML document type declarations are not accepted") from None
    # A damaged workbook makes openpyxl and zipfile raise errors of almost any type.
    except Exception as error:
        raise InputError(f"{origin}: not a valid .xlsx workbook: {str(error)[:120]!r}") from None


class _Reader:
    def __init__(self, workbook: CheckedWorkbook, origin: str) -> None:
        self._workbook, self._origin = workbook, origin
        self._cells = self._characters = 0

    def tables(self, summary: Summary) -> list[Table]:
        sheets = self._sheets(saved_results=True)
        # openpyxl shows a formula that was never calculated as an empty cell, so formulas are read too.
        formulas = self._sheets(saved_results=False) if self._workbook.has_formulas else repeat(None)
        tables, hidden, other = [], [], []
        for sheet, with_formulas in zip(sheets, formulas, strict=False):
            if sheet.sheet_state != "visible":
                hidden.append(sheet.title)
                continue
            lines = self._lines(sheet, with_formulas)
            top = list(islice(lines, HEADER_WITHIN))
            lists_nodes = len(sheets) == 1 or bool(re.search(r"(?i)node|router|site", sheet.title))
            header = find_header(top, surely_a_table=True)
            if header and (header[1] >= 2 or lists_nodes):
                origin = f"{self._origin}[{printable(sheet.title[:31])}]"
                tables += split_tables(chain(top, lines), header[0], origin, sheet.title)
            elif any(any(cells) for _, cells in top):
                other.append(sheet.title)
        summary.dropped(len(hidden), "hidden sheet", f"of {self._origin}", map(shown, hidden))
        summary.dropped(len(other), "sheet", f"of {self._origin} with no known header", map(shown, other))
        return tables

    def _sheets(self, saved_results: bool) -> list[Any]:
        book = load_workbook(self._workbook.open(), read_only=True, data_only=saved_results, keep_links=False)
        sheets: list[Any] = list(book.worksheets)
        for sheet in sheets:
            # Some programs write a wrong size, and openpyxl would cut the sheet to it.
            sheet.reset_dimensions()
        return sheets

    def _lines(self, sheet: Any, with_formulas: Any) -> Iterator[Line]:
        formulas = with_formulas.rows if with_formulas else repeat(())
        for number, (row, sources) in enumerate(zip(sheet.rows, formulas, strict=False), 1):
            cells = ["" if cell.value is None else _text(cell.value, cell.number_format) for cell in row]
            for at, source in enumerate(sources):
                if source.data_type == "f" and row[at].value is None and row[at].data_type == "n":
                    cells[at] = f"{UNREADABLE}the formula has no saved result; open the workbook and save it"
            self._cells += 3 + len(cells)
            self._characters += sum(map(len, cells))
            if self._cells > _MOST_GRID_CELLS or self._characters > _MOST_CHARACTERS:
                raise self._workbook.too_large(f"too many cells or too much text in {shown(sheet.title)}")
            yield number, cells


def _text(value: Any, number_format: str) -> str:
    """Return a cell's full value, with the zeros or the unit that its number format shows."""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return f"{UNREADABLE}the spreadsheet made a date or time of it, {value}; format the cell as text"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if re.fullmatch(r"0{2,20}", number_format) and value == int(value):
        return f"{int(value):0{len(number_format)}}"
    unit = _unit_in(number_format)
    return exact(value * 100 if unit == "%" else value) + unit


@lru_cache(maxsize=256)
def _unit_in(number_format: str) -> str:
    first = number_format.partition(";")[0][:100]
    literals = r'"([^"]*)"|\\(.)'
    if "%" in re.sub(literals, "", first):
        return "%"
    written = "".join(chain.from_iterable(re.findall(literals, first))).strip()
    # Commas after the digits divide what is shown by thousands, so the stored number has another unit.
    is_scaled = re.search(r"[0#],+(?![0#,])", first)
    is_unit = written == "%" or rate_unit(written) or unit_of(written, "length")
    return f" {written}" if is_unit and not is_scaled else ""

"""What holds for a whole table: its units, wherever they are written, and its decimal mark."""

import re

from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.tables.cells import tidy
from meshloom_controller.importers.tables.grid import Table
from meshloom_controller.importers.tables.headings import QUANTITIES, Column
from meshloom_controller.importers.tables.numbers import proved_marks
from meshloom_controller.importers.tables.records import Records
from meshloom_controller.importers.texts import Texts
from meshloom_controller.importers.units import rate_unit, split_unit, unit_of
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_UNIT_IN_TITLE = re.compile(r"(?i)(?:\bin |\bunits?:? |[(\[])([a-z/]{3,12})")
_TOTAL = re.compile(r"(?i)(?:grand )?(?:totals?|sum|summe|gesamt):?")


def records_of(table: Table, fields: set[str], summary: Summary) -> Records:
    """Return the given fields of a table's rows, without a row of units above or of totals below them."""
    columns = {column.field: column for column in table.columns.values() if column.field in fields}
    cells = {field: column for field, column in table.cells.items() if field in fields}
    numbers = table.line_numbers
    if numbers and _take_units_row(columns, cells, f"{table.origin}:{numbers[0]}"):
        numbers, cells = numbers[1:], _only(slice(1, None), cells)
    if numbers and _ends_with_totals(cells):
        summary.dropped(1, "row", f"of totals, at {table.origin}:{numbers[-1]}")
        numbers, cells = numbers[:-1], _only(slice(-1), cells)
    records = Records(
        table.origin, lambda row: f"{table.origin}:{numbers[row]}", len(numbers), columns, cells, summary
    )
    records.decimal_marks, records.marks_are_proved = _decimal_marks(cells, table.separator)
    apply_unit_column(records)
    _apply_unit_in_title(records, table.title)
    return records


def apply_unit_column(records: Records) -> None:
    """Append each row's unit to its numbers. A `unit` column that gives no such unit is left unused."""
    units = records.cells.pop("unit", Texts())
    distinct = list(filter(str.strip, units.distinct))
    fields = [
        field
        for field in records.cells
        if field in QUANTITIES and any(unit_of(unit, QUANTITIES[field]) for unit in distinct)
    ]
    if not fields:
        records.columns.pop("unit", None)
    for field in fields:
        rows = list(zip(records.cells[field], units, strict=True))
        merged = {row: f"{row[0]} {row[1]}" if _is_bare_number(row[0]) else row[0] for row in set(rows)}
        records.cells[field] = Texts(map(merged.__getitem__, rows))


def _only(rows: slice, cells: dict[str, Texts]) -> dict[str, Texts]:
    return {field: Texts(list(column)[rows]) for field, column in cells.items()}


def _is_bare_number(cell: str) -> bool:
    text = tidy(cell).removeprefix("=")
    return bool(re.match(r"[-+.,]?\d", text)) and not split_unit(text)[1]


def _take_units_row(columns: dict[str, Column], cells: dict[str, Texts], where: str) -> bool:
    first = {field: tidy(column[0]) for field, column in cells.items()}
    numeric = {field: text for field, text in first.items() if field in QUANTITIES}
    units = {field: text for field, text in numeric.items() if unit_of(text, QUANTITIES[field])}
    # A row of dashes stands for "no unit", and also follows the header of a Markdown table.
    is_dashes = any(first.values()) and not "".join(first.values()).strip("-:")
    if not is_dashes and (not units or re.search(r"\d", "".join(numeric.values()))):
        return False
    for field, text in units.items():
        column, quantity = columns[field], QUANTITIES[field]
        stated, below = unit_of(column.unit, quantity), unit_of(text, quantity)
        if stated and stated != below:
            raise InputError(f"{where}: {shown(column.heading)}: the unit {shown(text)} is not the heading's")
        columns[field] = column._replace(unit=text)
    return True


def _ends_with_totals(cells: dict[str, Texts]) -> bool:
    names = [cells[field][-1].strip() for field in ("id", "label", "source", "target") if field in cells]
    filled = list(filter(None, names))
    return len(filled) == 1 and bool(_TOTAL.fullmatch(filled[0]))


def _apply_unit_in_title(records: Records, title: str) -> None:
    units = [word for word in _UNIT_IN_TITLE.findall(title) if rate_unit(word)]
    for field, column in records.columns.items():
        if len(units) == 1 and QUANTITIES.get(field) == "rate" and not column.unit:
            records.columns[field] = column._replace(unit=units[0])
            where = f"column {shown(column.heading)} of {records.origin}"
            records.summary.add("Assumed", f"that {where} is in {units[0]}, as the title says")


def _decimal_marks(cells: dict[str, Texts], separator: str) -> tuple[str, bool]:
    """Go by the numbers that can be read in only one way, else by the custom of the separator."""
    lines = "\n".join("\n".join(cells[field].distinct) for field in (*QUANTITIES, "etx") if field in cells)
    if proved := proved_marks(lines):
        return proved, True
    usual, unusual = (",", ".") if separator == ";" else (".", ",")
    return (usual + unusual if unusual in lines else usual), False

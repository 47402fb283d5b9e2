"""The rows of a table, or the nodes or edges of a graph, read one column at a time.

A table can have millions of rows. Each distinct cell is therefore parsed once, and those of a column of
plain ids or numbers are converted in bulk.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.tables.cells import flag_of, id_of, is_exact, label_of, text_of
from meshloom_controller.importers.tables.headings import QUANTITIES, Column
from meshloom_controller.importers.tables.numbers import (
    EITHER_WAY,
    parse_coordinate,
    parse_number,
    plain_digits,
)
from meshloom_controller.importers.texts import Texts
from meshloom_controller.importers.topology import Where
from meshloom_controller.importers.units import EXPECTED, Unit, split_unit, unit_of
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_ID_LENGTH
from meshloom_schemas.syntax.document import shown

T = TypeVar("T")
Numbers = NDArray[np.float64]
"""NaN stands for an empty cell."""

_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}


@dataclass(slots=True)
class Records:
    origin: str
    where: Where
    count: int
    columns: dict[str, Column]
    cells: dict[str, Texts]
    """The text of each row, by field. `columns` has the same keys."""
    summary: Summary
    decimal_marks: str = "."
    marks_are_proved: bool = True
    """False if no number shows the decimal mark, so that it was guessed from the separator."""

    def error(self, row: int, field: str, cause: str) -> InputError:
        heading = self.columns[field].heading if field in self.columns else field
        return InputError(f"{self.where(row)}: {shown(heading)}: {cause}")

    def texts(self, field: str, parse: Callable[[str], str]) -> Texts:
        """Parse the text of each cell. A column that is absent counts as empty cells."""
        return self._cells(field).replaced(self._each(field, lambda cell: parse(text_of(cell))))

    def labels(self, field: str) -> Texts:
        if self._is_plain_text(field):
            return self.cells[field]
        return self.texts(field, lambda text: label_of(text) or "")

    def flags(self, field: str) -> list[bool | None]:
        flags = self._each(field, lambda cell: flag_of(text_of(cell)))
        return list(self._cells(field).by_row(np.array(flags, object)))

    def ids(self, field: str, required: bool = True) -> Texts:
        if self._is_plain_text(field):
            return self.cells[field]
        ids = self.texts(field, id_of)
        if required and "" in ids:
            raise self.error(list(ids).index(""), field, "the cell is empty")
        if odd := [cell for cell in self._cells(field).distinct if not cell.strip().isprintable()]:
            cause = "has special spaces or invisible characters, read as plain spaces or left out"
            self.summary.add("Note", f"{self._column(field)} {cause}", map(shown, odd))
        return ids

    def numbers(self, field: str, low: float, high: float, advice: str = "") -> Numbers:
        """Return a column in the scenario's unit, and refuse a value that is out of range."""
        values = self.unchecked_numbers(field, can_reach_thousands=high >= 1000)
        for row in np.flatnonzero((values < low) | (values > high))[:1]:
            cause = f"expected {low:.10g} to {high:.10g}, got {self.quoted(field, row)}"
            raise self.error(row, field, cause + (advice if abs(values[row]) > high else ""))
        return values

    def whole_numbers(self, field: str, low: int, high: int) -> Numbers:
        values = self.numbers(field, low, high)
        for row in np.flatnonzero(values % 1 > 0)[:1]:
            raise self.error(row, field, f"expected a whole number, got {self.quoted(field, row)}")
        return values

    def unchecked_numbers(self, field: str, can_reach_thousands: bool = False) -> Numbers:
        if field not in self.cells:
            return np.full(self.count, math.nan)
        unit = self._unit_of_column(field)
        # A value that cannot reach 1,000 has no thousands separator, so any mark in it is decimal.
        marks = self.decimal_marks if can_reach_thousands else ""
        cells = self.cells[field].distinct
        lines = "\n".join(cells)
        if marks and not self.marks_are_proved and (unclear := EITHER_WAY.search(lines)):
            taken = f"that {shown(unclear[0])} has a decimal mark, not a thousands separator"
            self.summary.add("Assumed", f"{taken}, in {self._column(field)}")
        if (values := _plain_numbers(cells, lines, marks)) is not None:
            return self.cells[field].by_row(values * unit.factor)
        return self.cells[field].by_row(
            self._each(field, lambda cell: self._number(cell, field, unit, marks))
        )

    def is_number(self, cell: str, field: str) -> bool:
        with suppress(ValueError):
            return not math.isnan(self._number(cell, field, Unit(1.0), ""))
        return False

    def quoted(self, field: str, row: int) -> str:
        return shown(text_of(self.cells[field][row]))

    def _cells(self, field: str) -> Texts:
        return self.cells[field] if field in self.cells else Texts.repeated("", self.count)

    def _each(self, field: str, parse: Callable[[str], T]) -> list[T]:
        """Parse each distinct cell."""
        cells, results = self._cells(field), []
        for cell in cells.distinct:
            try:
                results.append(parse(cell))
            except ValueError as error:
                raise self.error(list(cells).index(cell), field, str(error)) from None
        return results

    def _is_plain_text(self, field: str) -> bool:
        cells = self._cells(field).distinct
        if not cells or "" in cells or max(map(len, cells)) > MAX_ID_LENGTH:
            return False
        whole = f"|{'|'.join(cells)}|"
        needs_parsing = any(sign in whole for sign in ("| ", " |", "|=", "|#"))
        return whole.isascii() and whole.isprintable() and not needs_parsing

    def _number(self, cell: str, field: str, unit: Unit, marks: str) -> float:
        if not (text := text_of(cell)):
            return math.nan
        if field in _HEMISPHERES and (degrees := parse_coordinate(text, _HEMISPHERES[field])) is not None:
            return degrees
        digits, written = split_unit(plain_digits(text).removeprefix("=" if is_exact(cell) else ""))
        if written:
            if field not in QUANTITIES:
                raise ValueError(f"expected a number, got {shown(text)}")
            if not (own := unit_of(written, QUANTITIES[field])):
                raise ValueError(f"expected a number, or one in {EXPECTED[QUANTITIES[field]]}: {shown(text)}")
            unit = self._noted(own, written, field)
        marks = "." if is_exact(cell) else marks or ("," if "," in digits else ".")
        return parse_number(digits, marks) * unit.factor

    def _unit_of_column(self, field: str) -> Unit:
        column, quantity = self.columns[field], QUANTITIES.get(field)
        if quantity and (unit := unit_of(column.unit, quantity)):
            return self._noted(unit, column.unit, field)
        # Other headings can only have a remark in their brackets, as in `Latitude (WGS 84)`.
        if column.unit and quantity in ("rate", "length"):
            raise InputError(
                f"{self.origin}: the unit of {shown(column.heading)} must be {EXPECTED[quantity]}"
            )
        return Unit(1.0)

    def _noted(self, unit: Unit, written: str, field: str) -> Unit:
        if unit.counts_bytes:
            taken = f"that {shown(written)} counts bytes, of 8 bits each, in {self._column(field)}"
            self.summary.add("Assumed", f"{taken}; for bits, write it as in Mbit/s")
        return unit

    def _column(self, field: str) -> str:
        return f"column {shown(self.columns[field].heading)} of {self.origin}"


def _plain_numbers(cells: list[str], lines: str, marks: str) -> Numbers | None:
    """Convert a column whose cells are all empty or numbers with no unit and no thousands separator."""
    mark = marks or ("," if "," in lines else ".")
    if len(mark) > 1 or lines.count("\n") >= len(cells) or not re.fullmatch(rf"[-+0-9eE\n{mark}]*+", lines):
        return None
    with suppress(ValueError):
        numbers = lines.replace(",", ".").split("\n") if "," in lines else cells
        return np.fromiter(map(float, map({"": "nan"}.get, numbers, numbers)), np.float64, len(cells))
    return None

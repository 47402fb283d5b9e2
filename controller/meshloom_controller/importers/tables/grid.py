"""Find the tables among the rows of a CSV file or a worksheet: below titles, and between empty rows."""

import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice

from meshloom_controller.importers.tables.headings import Column, column_of
from meshloom_controller.importers.texts import Texts
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

HEADER_WITHIN = 50
_MOST_ROWS = 8_000_000
_MOST_TABLES = 200
_BLOCK_ROWS = 500
Line = tuple[int, list[str]]
"""A row's number in the file, and its cells."""


class Table:
    """A header, and the cells below those of its headings that are known."""

    def __init__(self, origin: str, name: str, separator: str, title: str, header: Line) -> None:
        self.origin = origin
        self.name = name
        """Of the file or the worksheet."""
        self.separator = separator
        """Empty for a worksheet."""
        self.title = title
        self.header_as_typed = header[1]
        self.header = [heading.strip() for heading in header[1]]
        self.where = f"{origin}:{header[0]}"
        self.columns = self._choose_columns()
        """By position."""
        self.line_numbers = array("L")
        self.cells = {column.field: Texts() for column in self.columns.values()}
        self._width = max(position for position, heading in enumerate(self.header, 1) if heading)

    def add(self, number: int, cells: list[str]) -> None:
        if self.separator and "".join(cells[self._width :]).strip():
            advice = "; put a number with a decimal comma in quotes" if self.separator == "," else ""
            raise InputError(f"{self.origin}:{number}: the row has more cells than the header{advice}")
        for at, column in self.columns.items():
            self.cells[column.field].append(cells[at] if at < len(cells) else "")
        self.line_numbers.append(number)

    def add_if_regular(self, block: list[Line]) -> bool:
        """Add many rows at once, which is several times faster, unless one may be a gap or a mistake."""
        numbers, rows = zip(*block, strict=True)
        if set(map(len, rows)) != {len(self.header)} or self.header_as_typed in rows:
            return False
        columns = list(zip(*rows, strict=True))
        has_no_gap = any(all(map(str.strip, columns[at])) for at in self.columns)
        if not has_no_gap or any(map(any, columns[self._width :])):
            return False
        for at, column in self.columns.items():
            self.cells[column.field].extend(columns[at])
        self.line_numbers.extend(numbers)
        return True

    def _choose_columns(self) -> dict[int, Column]:
        known = [(at, column) for at, heading in enumerate(self.header) if (column := column_of(heading))]
        chosen: dict[str, tuple[int, Column]] = {}
        for at, column in sorted(known, key=lambda each: each[1].second_choice):
            earlier = chosen.setdefault(column.field, (at, column))
            if earlier[0] != at and not column.second_choice:
                both = f"{shown(earlier[1].heading)} and {shown(column.heading)}"
                raise InputError(f"{self.where}: columns {both} both give the {column.field}; rename one")
        return dict(chosen.values())


def known_headings(cells: list[str]) -> int:
    """Count the fields that a row would give as a header. Without a column of names it is no header."""
    fields = {column.field for cell in cells if (column := column_of(cell.strip()))}
    return len(fields) if fields & {"id", "label", "source", "target"} else 0


def find_header(top: Iterable[Line], surely_a_table: bool) -> tuple[int, int] | None:
    """Return the first header's line number, and how many of its headings are known.

    One known heading, such as `id`, is weak evidence. It counts only where no row has two, and unless the
    file is surely a table, only as a plain word in the first row.
    """
    rows = [(number, cells) for number, cells in top if "".join(cells).strip()]
    scores = [(number, known_headings(cells)) for number, cells in rows]
    if clear := next((each for each in scores if each[1] >= 2), None):
        return clear
    if not surely_a_table:
        is_plain = rows and any(re.fullmatch(r"[\w ]+", cell) and column_of(cell) for cell in rows[0][1])
        scores = scores[:1] if is_plain else []
    return next((each for each in scores if each[1]), None)


def split_tables(
    lines: Iterator[Line], first_header: int, origin: str, name: str, separator: str = ""
) -> list[Table]:
    above: list[str] = []
    while (header := next(lines))[0] < first_header:
        above += header[1]
    splitter = _Splitter(Table(origin, name, separator, " ".join(filter(None, above)), header))
    while block := list(islice(lines, _BLOCK_ROWS)):
        if block[-1][0] > _MOST_ROWS:
            raise InputError(f"{origin}: more than {_MOST_ROWS:,} rows")
        splitter.add_block(block)
    return splitter.finish()


class _Splitter:
    """Starts a further table at a header that follows an empty row, with or without a title between."""

    def __init__(self, first: Table) -> None:
        self._tables = [first]
        self._after_gap = False
        self._lone_cell: Line | None = None
        """A row of one cell after a gap. The next row shows whether it is a title or data."""

    def add_block(self, block: list[Line]) -> None:
        if self._after_gap or not self._tables[-1].add_if_regular(block):
            for number, cells in block:
                self._add(number, cells)

    def finish(self) -> list[Table]:
        self._keep_lone_cell()
        return self._tables

    def _add(self, number: int, cells: list[str]) -> None:
        table = self._tables[-1]
        if not "".join(cells).strip():
            self._after_gap = True
            if len(table.header) == 1:
                self._keep_lone_cell()
        elif self._after_gap and known_headings(cells) >= 2:
            if len(self._tables) == _MOST_TABLES:
                raise InputError(f"{table.origin}:{number}: more than {_MOST_TABLES} tables")
            title = "".join(self._lone_cell[1]) if self._lone_cell else ""
            self._tables.append(Table(table.origin, table.name, table.separator, title, (number, cells)))
            self._after_gap, self._lone_cell = False, None
        elif self._after_gap and not self._lone_cell and sum(bool(cell.strip()) for cell in cells) == 1:
            self._lone_cell = number, cells
        else:
            self._keep_lone_cell()
            self._after_gap = False
            # Files that were joined with `cat` repeat the header.
            if cells != table.header_as_typed:
                table.add(number, cells)

    def _keep_lone_cell(self) -> None:
        if self._lone_cell:
            self._tables[-1].add(*self._lone_cell)
            self._lone_cell = None

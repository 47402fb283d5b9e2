"""Find the tables in a CSV file as spreadsheets save it: any separator, titles above, empty rows."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from meshloom_controller.importers.tables.headings import NUMERIC, Column, column_of, decimal_mark_of
from meshloom_controller.importers.tables.rows import Row
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50
Line = tuple[int, list[str]]


@dataclass(slots=True)
class Table:
    origin: str
    separator: str
    title: str
    header: Line
    lines: list[Line] = field(default_factory=list)

    @property
    def where(self) -> str:
        return f"{self.origin}:{self.header[0]}"

    def columns(self) -> dict[int, Column]:
        found: dict[int, Column] = {}
        for index, column in _columns(self.header[1]).items():
            if rival := next((each for each in found.values() if each.field == column.field), None):
                both = f"{shown(rival.heading)} and {shown(column.heading)}"
                raise InputError(f"{self.where}: columns {both} both give the {column.field}; rename one")
            found[index] = column
        return found

    def rows(self) -> Iterator[Row]:
        columns = self.columns()
        by_field = {column.field: column for column in columns.values()}
        width = max(index for index, heading in enumerate(self.header[1], 1) if heading)
        marks = self._decimal_marks([index for index, each in columns.items() if each.field in NUMERIC])
        for number, cells in self.lines:
            if any(cells[width:]):
                advice = "; put a number with a decimal comma in quotes" if self.separator == "," else ""
                raise InputError(f"{self.origin}:{number}: the row has more cells than the header{advice}")
            given = {columns[index].field: cell for index, cell in enumerate(cells) if index in columns}
            yield Row(f"{self.origin}:{number}", by_field, given, marks)

    def _decimal_marks(self, numeric: list[int]) -> str:
        """Go by the numbers that can be read in only one way, else by the custom of the separator."""
        texts = [cells[index] for _, cells in self.lines for index in numeric if index < len(cells)]
        if proved := "".join(sorted({decimal_mark_of(text) or "" for text in texts})):
            return proved
        usual, unusual = (",", ".") if self.separator == ";" else (".", ",")
        return usual + unusual if any(unusual in text for text in texts) else usual


def find_tables(text: str, origin: str) -> list[Table]:
    """Return no table if no row near the top names known columns."""
    top = "\n".join(text[:100_000].split("\n")[:_HEADER_WITHIN])
    scores = {
        (_header_score(cells), -number, -order): separator
        for order, separator in enumerate(_SEPARATORS)
        for number, cells in _sample(top, separator)
    }
    # The first real header decides; a lone `id` column does only where there is none.
    best = max(scores, key=lambda score: (min(score[0], 2), score[1], score), default=None)
    if best is None or not best[0]:
        return []
    return _split(list(_lines(text, scores[best], origin)), -best[1], scores[best], origin)


def _split(lines: list[Line], first_header: int, separator: str, origin: str) -> list[Table]:
    """A further table starts at a header that follows an empty row, with or without a title between."""
    tables: list[Table] = []
    for index, (number, cells) in enumerate(lines):
        above = [[*filter(None, each)] for _, each in lines[max(0, index - 2) : index]]
        titled = len(above) == 2 and not above[0] and len(above[1]) == 1
        if number == first_header:
            title = " ".join(cell for _, each in lines[:index] for cell in each)
            tables.append(Table(origin, separator, title, (number, cells)))
        elif tables and (titled or not above[-1]) and _header_score(cells) >= 2:
            title = " ".join(tables[-1].lines.pop()[1]) if titled and tables[-1].lines else ""
            tables.append(Table(origin, separator, title, (number, cells)))
        elif tables and any(cells):
            tables[-1].lines.append((number, cells))
    return tables


def _sample(text: str, separator: str) -> Iterator[Line]:
    try:
        yield from _lines(text, separator, "")
    except InputError:
        return


def _lines(text: str, separator: str, origin: str) -> Iterator[Line]:
    text = text.rstrip("\n") + "\n"
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    number, last = 1, text.count("\n")
    try:
        for cells in reader:
            # A lenient reader lets an open quote swallow the rest of the file, last line end and all.
            if reader.line_num == last and cells and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            # ="007" is how exporters keep Excel from dropping the zeros.
            yield number, [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{origin}:{number}: not valid CSV: {error}") from None


def _columns(cells: list[str]) -> dict[int, Column]:
    return {index: column for index, cell in enumerate(cells) if (column := column_of(cell))}


def _header_score(cells: list[str]) -> int:
    fields = {column.field for column in _columns(cells).values()}
    return len(fields) if fields & {"id", "label", "source", "target"} else 0

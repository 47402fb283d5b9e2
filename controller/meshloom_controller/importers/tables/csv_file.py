"""CSV files as spreadsheets save them, with any of the usual separators."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from meshloom_controller.importers.tables.grid import HEADER_WITHIN, Line, Table, find_header, split_tables
from meshloom_schemas.errors import InputError

_SEPARATORS = ",;\t|"
_PIECE = re.compile(r"(?s).{1,1000000}+[^\n]*+\n?")


def csv_tables(text: str, path: Path) -> list[Table]:
    """Return no table if no row near the top is a header."""
    is_named_so = path.suffix.lower() in (".csv", ".tsv")
    headers = [
        (header, separator)
        for separator in _SEPARATORS
        if (header := find_header(_top(text, separator), is_named_so))
    ]
    if not headers:
        return []
    # The first clear header decides, read with the separator that gives it the most known headings.
    (line, _), separator = min(headers, key=lambda each: (each[0][1] < 2, each[0][0], -each[0][1]))
    return split_tables(_lines(text, separator, str(path)), line, str(path), path.stem, separator)


def _top(text: str, separator: str) -> Iterator[Line]:
    with suppress(InputError):
        yield from islice(_lines(text[:100_000], separator, ""), HEADER_WITHIN)


def _lines(text: str, separator: str, origin: str) -> Iterator[Line]:
    text = text.rstrip("\n") + "\n"
    # Split in pieces, so that a large file's lines are never all in memory.
    lines = chain.from_iterable(re.findall(r"[^\n]*\n", piece[0]) for piece in _PIECE.finditer(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number, last = 1, text.count("\n")
    try:
        if '"' not in text:
            # Each row is then one line, and a large file is read much faster.
            yield from enumerate(reader, 1)
        for cells in reader:
            end = reader.line_num
            # A lenient reader lets an open quote swallow the rest of the file, last line end and all.
            if end == last and cells and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            yield number, cells
            number = end + 1
    except csv.Error as error:
        number = number if '"' in text else reader.line_num
        raise InputError(f"{origin}:{number}: not valid CSV: {error}") from None

"""Check a workbook before openpyxl opens it. A zip file of a few kilobytes can unpack to gigabytes."""

import io
import re
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

from defusedxml.ElementTree import DefusedXMLParser

from meshloom_schemas.errors import InputError

MOST_UNPACKED_BYTES = 32 << 20
_MOST_CELL_ELEMENTS = 1_500_000
_MOST_IN_A_ROW = 3 * 16_384
"""Three elements for each column that a sheet can have."""
_MOST_OTHER_ELEMENTS = 200_000
"""openpyxl keeps an object for each style, range and the like, which costs far more than a cell."""
_MOST_PARTS = 5000
_MOST_SHEETS = 100
_PIECE_BYTES = 1 << 18
_CELL_TAGS = {"row", "c", "v", "f", "is", "si", "t"}
_NEEDED = re.compile(r"(?!.*(?:calcChain|pivot|comments|externalLink|customXml|theme)).*\.(?:xml|rels)", re.I)


class CheckedWorkbook:
    """A copy of a workbook's XML parts, each of which was measured while it was unpacked."""

    def __init__(self, data: bytes, origin: str) -> None:
        self.has_formulas = False
        self._origin = origin
        self._bytes = self._cells = self._in_row = self._others = self._sheets = 0
        self._is_streamed = False
        """openpyxl reads the present part row by row. Any other it holds whole in memory."""
        self._copy = io.BytesIO()
        # Counted first, because zipfile makes an object for each part as it opens the archive.
        if data.count(b"PK\x01\x02") > _MOST_PARTS:
            raise self.too_large(f"more than {_MOST_PARTS:,} parts")
        with ZipFile(io.BytesIO(data)) as archive, ZipFile(self._copy, "w") as copy:
            self._check_kind(archive.namelist())
            for name in dict.fromkeys(filter(_NEEDED.fullmatch, archive.namelist())):
                copy.writestr(name, self._unpack(archive, archive.getinfo(name)))

    def open(self) -> io.BytesIO:
        return io.BytesIO(self._copy.getvalue())

    def too_large(self, what: str) -> InputError:
        return InputError(f"{self._origin}: the workbook is too large, with {what}; save its tables as CSV")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Count an element. The XML parser calls this."""
        name = tag.rpartition("}")[2]
        self.has_formulas |= name == "f"
        self._sheets += name == "sheet"
        if self._is_streamed and name in _CELL_TAGS:
            self._cells += 1
            self._in_row = 0 if name in ("row", "si") else self._in_row + 1
        else:
            # One attribute can list thousands of cell ranges.
            self._others += 1 + sum(value.count(" ") for value in attributes.values())
        if self._cells > _MOST_CELL_ELEMENTS or self._in_row > _MOST_IN_A_ROW:
            raise self.too_large("too many cells")
        if self._others > _MOST_OTHER_ELEMENTS:
            raise self.too_large("too many styles and other settings")
        if self._sheets > _MOST_SHEETS:
            raise self.too_large(f"more than {_MOST_SHEETS} sheets")

    def _check_kind(self, names: list[str]) -> None:
        if "content.xml" in names or "xl/workbook.bin" in names:
            raise InputError(f"{self._origin}: only .xlsx workbooks are read; save it as .xlsx or CSV")
        if "[Content_Types].xml" not in names or not any(name.startswith("xl/") for name in names):
            raise InputError(f"{self._origin}: the file is a zip archive, but no .xlsx workbook; unpack it")

    def _unpack(self, archive: ZipFile, part: ZipInfo) -> bytes:
        # zipfile unpacks other methods without a limit, and no spreadsheet program uses them.
        if part.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
            raise InputError(f"{self._origin}: the workbook is compressed in an unusual way; save it again")
        self._bytes += part.file_size
        if self._bytes > MOST_UNPACKED_BYTES:
            raise self.too_large(f"more than {MOST_UNPACKED_BYTES >> 20} MiB once unpacked")
        self._is_streamed = bool(re.search(r"(?i)sheet[^/]*$|worksheets/|strings", part.filename))
        parser, pieces = DefusedXMLParser(target=self, forbid_dtd=True), []
        with archive.open(part) as file:
            while piece := file.read(_PIECE_BYTES):
                if len(piece) == _PIECE_BYTES and b"<" not in piece:
                    raise self.too_large("a value longer than any that a spreadsheet holds")
                parser.feed(piece)
                pieces.append(piece)
        return b"".join(pieces)

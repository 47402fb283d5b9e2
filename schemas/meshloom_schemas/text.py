"""Turn the bytes of a file that a person saved into text. Needs only the standard library."""

import codecs
import re
import warnings
from pathlib import Path

from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
ZIP_MARK = b"PK\x03\x04"
_ARCHIVES = {
    ZIP_MARK: "a spreadsheet or zip archive; give an .xlsx to `meshloom import`, or save each table as CSV",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office document; save it as plain .xlsx or CSV",
    b"%PDF-": "a PDF document",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"{\\rtf": "rich text; save it as plain text",
}
_XML_ENCODING = re.compile(rb"""<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]+)["']""")
_ACCENTED_WORD = re.compile(r"[\w-]{0,20}[^\x00-\x7f]{1,20}[\w-]{0,20}")
# What other code pages look like when read as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[¹³¥¼½¾£][a-z]{2}|[a-z][¿Ÿ]|\ufffd")
_FENCED = re.compile(r"(\s*)```\w*(\n.*\n)```\s*", re.DOTALL)


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, with `\\n` line ends and no byte-order mark, or raise InputError."""
    return decode(read_bytes(path), str(path), encoding)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # In pieces, because one read would reserve the whole limit on a small router.
            data = bytearray()
            while len(data) <= MAX_FILE_BYTES and (piece := file.read(1 << 16)):
                data += piece
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return bytes(data)


def decode(data: bytes, origin: str, encoding: str | None = None) -> str:
    """Decode by the file's own mark, else by `encoding`, else as UTF-8 or, with a warning, Windows-1252."""
    for start, what in _ARCHIVES.items():
        if data.startswith(start):
            raise InputError(f"{origin}: the file is {what}")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _evident_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known or b"\0" in data:
            raise InputError(f"{origin}:{line}: this is not {known or 'UTF-8'} text") from None
        text = _decode_western(data, origin, line)
    except (LookupError, UnicodeError):
        raise InputError(f"{origin}: unknown text encoding {known!r}") from None
    if "\0" in text:
        raise InputError(f"{origin}: this is not a text file: it holds zero bytes")
    return _tidy(text)


def _tidy(text: str) -> str:
    # Ctrl-Z is the end-of-file mark that `copy` on Windows appends.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Text copied from a README comes with its code fence. Lines keep their numbers.
    fenced = _FENCED.fullmatch(text)
    return fenced[1] + fenced[2] if fenced else text


def _evident_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 without a mark by its zero bytes, and an XML declaration."""
    start = data[:200]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 >= 4 * min(even, odd) and len(data) % 2 == 0:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _XML_ENCODING.match(start)
    # A declaration that could be read as ASCII is not in UTF-16, whatever it says.
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def _decode_western(data: bytes, origin: str, line: int) -> str:
    """Guess Windows-1252. Warn with a sample of the result, or refuse what looks like another code page."""
    text = data.decode("cp1252", errors="replace")
    partly_utf8 = not data.decode("utf-8", errors="ignore").isascii()
    if partly_utf8 or _NOT_WESTERN.search(text):
        raise InputError(f"{origin}:{line}: the encoding is neither UTF-8 nor Windows-1252; save it as UTF-8")
    if word := _ACCENTED_WORD.search(text):
        note = f"not UTF-8, so read as Windows-1252, giving {word[0]!r}; if that is wrong, save it as UTF-8"
        warnings.warn_explicit(note, UnicodeWarning, origin, line)
    return text

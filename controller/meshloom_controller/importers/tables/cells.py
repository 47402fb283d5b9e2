"""The text of one cell, without what spreadsheets and web pages add to it."""

import re
from unicodedata import category, normalize

from meshloom_schemas.limits import MAX_ID_LENGTH
from meshloom_schemas.syntax.document import shown

# Soft hyphen, zero-width space, direction marks, word joiner and byte-order mark.
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
# ="007" is how exporters keep Excel from dropping the zeros.
_PROTECTED = re.compile(r'="(.*)"|=(-?\d+\.\d+)')
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!)")
_YES = ("true", "yes", "y", "1", "1.0", "x", "wahr", "ja", "vrai", "oui")
_NO = ("false", "no", "n", "0", "0.0", "-", "falsch", "nein", "faux", "non")

UNREADABLE = "\0"
"""Starts a workbook's cell that holds no usable value, and is followed by the reason. No text has it."""


def exact(number: float) -> str:
    """Write a workbook's number so that its point cannot be taken for a thousands separator."""
    text = f"{number:.15g}"
    return f"={text}" if "." in text and "e" not in text else text


def is_exact(cell: str) -> bool:
    return cell.startswith("=") and not cell.startswith('="')


def tidy(text: str) -> str:
    """Turn each run of any kind of space into one plain space, and drop what cannot be seen."""
    if text.isascii() and text.isprintable():
        return text.strip()
    # macOS saves an accent apart from its letter, and the two spellings must name one node.
    text = normalize("NFC", _INVISIBLE.sub("", _COLOUR_CODE.sub("", text)))
    return " ".join(text.split())


def label_of(value: object) -> str | None:
    if not isinstance(value, str):
        return None
    text = tidy(value)
    if not text.isprintable():
        text = "".join(each for each in text if category(each) not in ("Cc", "Cs"))
    return text or None


def text_of(cell: str) -> str:
    if cell.startswith(UNREADABLE):
        raise ValueError(cell[1:])
    text = tidy(cell)
    protected = _PROTECTED.fullmatch(text)
    return protected[1] or protected[2] or "" if protected else text


def id_of(text: str) -> str:
    if not text.isprintable() or len(text) > MAX_ID_LENGTH:
        raise ValueError(f"an id is up to {MAX_ID_LENGTH} printable characters, not {shown(text)}")
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise ValueError(f"the cell holds the spreadsheet error {text}")
    return text


def flag_of(text: str) -> bool | None:
    word = normalize("NFKC", text).casefold().removesuffix(".")
    if word and word not in _YES + _NO:
        raise ValueError(f"expected yes or no, got {shown(text)}")
    return word in _YES if word else None

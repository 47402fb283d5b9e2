"""Numbers as people type them: with either decimal mark, thousands separators, or as a coordinate."""

import re
from unicodedata import normalize

from meshloom_schemas.syntax.document import shown

_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
EITHER_WAY = re.compile(r"(?m)^[+-]?[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])")
"""A number such as 1,234, whose mark may be a decimal mark or a thousands separator."""
_PROOFS = {
    mark: re.compile(
        rf"(?m)^(?!{EITHER_WAY.pattern[5:]})[-+\u2212\d{other} '\xa0\u202f]*+[{mark}]\d*+(?![.,])"
    )
    for mark, other in (".,", ",.")
}
_PART = r"(\d{1,3}(?:[.,]\d+)?) ?"
_COORDINATE = re.compile(
    rf"([-+NSEW]?) ?{_PART}(?:[°º] ?(?:{_PART}['\u2032\u2019] ?"
    rf"(?:{_PART}(?:''|[\"\u2033\u201d]))?)?)? ?([NSEW]?)"
)


def proved_marks(lines: str) -> str:
    """Return the decimal marks of those numbers, one on each line, that can be read in only one way."""
    return "".join(mark for mark, proof in _PROOFS.items() if mark in lines and proof.search(lines))


def plain_digits(text: str) -> str:
    return text if text.isascii() else normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


def parse_number(text: str, decimal_marks: str) -> float:
    """Read a number. `decimal_marks` holds the table's mark, or both if nothing tells which it is."""
    if len(decimal_marks) > 1 and EITHER_WAY.fullmatch(text):
        whole, fraction = re.split(r"[.,]", text)
        raise ValueError(
            f"{shown(text)} may mean {whole}{fraction} or about {whole}; "
            "write it without a thousands separator, or with one more decimal"
        )
    whole, point, fraction = text.partition(proved_marks(text) or decimal_marks[0])
    if re.fullmatch(r"[+-]?\d{1,3}(?:[., ']\d{3})+", whole):
        whole = re.sub(r"[., ']", "", whole)
    plain = f"{whole}.{fraction}" if point else whole
    if not _PLAIN.fullmatch(plain):
        raise ValueError(f"expected a number, got {shown(text)}")
    return float(plain)


def parse_coordinate(text: str, hemispheres: str) -> float | None:
    """Read `48.1 N` or `11°30'07"W`. `hemispheres` is NS or EW. Return None for any other form."""
    found = _COORDINATE.fullmatch(text.upper())
    if not found or (found[1] and found[5]):
        return None
    side = found[1] or found[5] or "+"
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.group(2, 3, 4))
    if side not in f"+-{hemispheres}" or max(minutes, seconds) >= 60:
        return None
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in "-SW" else 1)

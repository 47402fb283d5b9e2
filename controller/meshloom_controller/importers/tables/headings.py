"""The names that people give to table columns and graph attributes, and the numbers that they type."""

import re
import unicodedata
from dataclasses import dataclass

from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_SPELLINGS = {
    "id": "id node nodeid demandid linkid",
    "label": "label name hostname nodename",
    "x": "x",
    "y": "y",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "radios": "radios radiocount",
    "gateway": "gateway isgateway",
    "source": "source from src sourceid fromnode nodea node1",
    "target": "target to dst dest destination targetid tonode nodeb node2",
    "mbps": "mbps mbits rate capacity bandwidth throughput speed traffic",
    "reverse_mbps": "reversembps reverse",
    "quality": "quality linkquality tq lq",
    "etx": "etx",
    "type": "type linktype medium",
    "wired": "wired",
    "priority": "priority prio",
    "demand": "demand",
}
_FIELDS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_RATES = {"kbps": 1e-3, "kbits": 1e-3, "mbps": 1.0, "mbits": 1.0, "mbit": 1.0, "gbps": 1e3, "gbits": 1e3}
_LENGTHS = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048}
_UNITS = {"mbps": _RATES, "reverse_mbps": _RATES, "demand": _RATES, "x": _LENGTHS, "y": _LENGTHS}
NUMERIC = (*_UNITS, "latitude", "longitude", "quality", "etx")

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True, slots=True)
class Column:
    field: str
    heading: str
    unit: str

    def factor(self, where: str) -> float:
        """Return what turns this column's figures into Mbit/s or metres."""
        units = _UNITS.get(self.field)
        if not units or not self.unit:
            return 1.0
        if self.unit not in units:
            wanted = "kbit/s, Mbit/s or Gbit/s" if units is _RATES else "m, km or ft"
            raise InputError(f"{where}: the unit of {shown(self.heading)} must be {wanted}")
        return units[self.unit]


def column_of(heading: str) -> Column | None:
    """Recognise a heading such as `Source`, `capacity_mbps` or `X (km)`."""
    name, *unit = re.split(r"[(\[]", unicodedata.normalize("NFKC", heading).casefold(), maxsplit=1)
    name, unit_name = _letters(name), _letters("".join(unit))
    if name in _FIELDS:
        return Column(_FIELDS[name], heading, unit_name)
    for suffix in (*_RATES, *_LENGTHS):
        field = _FIELDS.get(name.removesuffix(suffix), "")
        if suffix in _UNITS.get(field, ()):
            return Column(field, heading, suffix)
    return None


def decimal_mark_of(text: str) -> str | None:
    """Return the decimal mark that a number proves its table to use, if it proves one."""
    marks = re.findall(r"[.,]", text)
    if not marks or _EITHER_WAY.fullmatch(text) or not re.fullmatch(r"[-+\d.,eE\s']+", text):
        return None
    return str(marks[-1]) if marks.count(marks[-1]) == 1 else None


def parse_number(text: str, decimal_marks: str) -> float:
    """Read a number. `decimal_marks` holds the table's mark, or both if nothing tells which it is."""
    digits = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    if _EITHER_WAY.fullmatch(digits) and len(decimal_marks) > 1:
        whole, fraction = re.split(r"[.,]", digits)
        raise ValueError(
            f"{shown(text)} may mean {whole}{fraction} or about {whole}; "
            "write it without a thousands separator, or with one more decimal"
        )
    mark = decimal_mark_of(digits) or decimal_marks[0]
    whole, point, fraction = digits.partition(mark)
    if re.fullmatch(r"[+-]?\d{1,3}(?:[., ']\d{3})+", whole):
        whole = re.sub(r"[., ']", "", whole)
    plain = f"{whole}.{fraction}" if point else whole
    if not _PLAIN.fullmatch(plain):
        raise ValueError(f"expected a number, got {shown(text)}")
    return float(plain)


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text))

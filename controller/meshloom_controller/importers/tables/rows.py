"""One row of a table, or one element of a graph, as a node, a link or a demand."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from meshloom_controller.importers.tables.headings import Column, parse_number
from meshloom_controller.importers.topology import Edge, Site, Wish, link_type, quality_of_etx
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_ID_LENGTH, MAX_MBPS
from meshloom_schemas.syntax.document import shown

_YES = ("true", "yes", "y", "1", "x", "wahr", "ja", "vrai", "oui")
_NO = ("false", "no", "n", "0", "-", "falsch", "nein", "faux", "non")


@dataclass(frozen=True, slots=True)
class Row:
    where: str
    columns: Mapping[str, Column]
    cells: Mapping[str, str]
    """By field, trimmed."""
    decimal_marks: str = "."

    def text(self, field: str) -> str | None:
        # macOS saves an accent apart from its letter, and the two spellings must name one node.
        return unicodedata.normalize("NFC", self.cells.get(field, "")) or None

    def name(self, field: str) -> str:
        name = self.text(field)
        if name is None:
            raise self.error(field, "the cell is empty")
        if not name.isprintable() or len(name) > MAX_ID_LENGTH:
            raise self.error(field, f"an id is up to {MAX_ID_LENGTH} printable characters, not {shown(name)}")
        return name

    def number(self, field: str, low: float, high: float) -> float | None:
        if not (text := self.text(field)):
            return None
        # Where a thousand is out of range, the only mark in a number is a decimal one.
        marks = self.decimal_marks if high >= 1000 else "," if "," in text else "."
        try:
            value = parse_number(text.removesuffix("%").strip() if high == 1 else text, marks)
        except ValueError as error:
            raise self.error(field, str(error)) from None
        value *= 0.01 if "%" in text else self.columns[field].factor(self.where)
        if not low <= value <= high:
            raise self.error(field, f"expected {low:.10g} to {high:.10g}, got {shown(text)}")
        return value

    def whole_number(self, field: str, low: int, high: int) -> int | None:
        value = self.number(field, low, high)
        if value is not None and not value.is_integer():
            raise self.error(field, f"expected a whole number, got {shown(self.text(field))}")
        return None if value is None else int(value)

    def flag(self, field: str) -> bool | None:
        text = self.text(field)
        if text and text.casefold() not in _YES + _NO:
            raise self.error(field, f"expected yes or no, got {shown(text)}")
        return text.casefold() in _YES if text else None

    def pair(self, limits: Mapping[str, float]) -> tuple[float, float] | None:
        first, second = (self.number(field, -limit, limit) for field, limit in limits.items())
        if (first is None) != (second is None):
            raise InputError(f"{self.where}: give both {' and '.join(limits)}, or neither")
        return None if first is None or second is None else (first, second)

    def error(self, field: str, cause: str) -> InputError:
        heading = self.columns[field].heading if field in self.columns else field
        return InputError(f"{self.where}: {shown(heading)}: {cause}")


def site_of(row: Row) -> Site:
    degrees = row.pair({"latitude": 90, "longitude": 180})
    return Site(
        row.name("id" if "id" in row.columns else "label"),
        label=row.text("label"),
        degrees=None if degrees == (0, 0) else degrees,
        metres=row.pair({"x": 1e8, "y": 1e8}),
        radios=row.whole_number("radios", 0, 64),
        gateway=row.flag("gateway"),
        typed_at=row.where,
    )


def edges_of(row: Row, both_ways: bool = False) -> Iterator[Edge]:
    source, target = row.name("source"), row.name("target")
    medium = "wired" if row.flag("wired") else link_type(row.text("type"))
    if not row.text("type") and row.flag("wired") is False:
        medium = "wireless"
    quality, etx = row.number("quality", 0, 1), row.number("etx", 1, 1e9)
    quality = quality_of_etx(etx or 1.0) if quality is None else quality
    mbps, reverse = row.number("mbps", 0, MAX_MBPS), row.number("reverse_mbps", 0, MAX_MBPS)
    yield Edge(source, target, medium, quality, mbps, both_ways and reverse is None, row.where)
    if reverse is not None:
        yield Edge(target, source, medium, quality, reverse, typed_at=row.where)


def wish_of(row: Row) -> Wish:
    """A column headed `demand` holds the rate, or the demand's name if another column has the rate."""
    rate = "demand" if "mbps" not in row.columns and "demand" in row.columns else "mbps"
    mbps = row.number(rate, 0, MAX_MBPS)
    if mbps is None:
        raise row.error(rate, "a demand needs a rate")
    name = next(
        (row.name(field) for field in ("id", "demand", "label") if field != rate and row.text(field)), None
    )
    priority = row.whole_number("priority", -1000, 1000) or 0
    return Wish(name, row.name("source"), row.name("target"), mbps, priority, row.where)

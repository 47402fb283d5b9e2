"""Take typed values out of a TOML table, strictly. The agent has no pydantic to do it."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.toml_text import parse_toml
from meshloom_schemas.text import read_text

T = TypeVar("T")
Check = Callable[[Any], T]
"""Converts one value, or raises ValueError with the cause."""


class Table:
    """Knows its place in the file, so that each error names the file, the key and the cause."""

    def __init__(self, data: object, origin: str, place: str = "") -> None:
        self._origin, self._place = origin, place
        if not isinstance(data, dict):
            raise self.error("", f"expected a table, got {_shown(data)}")
        self.data: Mapping[str, Any] = data

    def only(self, keys: Collection[str]) -> "Table":
        """Refuse other keys, so that a misspelt one cannot silently keep its default."""
        for key in self.data:
            if key not in keys:
                from difflib import get_close_matches

                close = get_close_matches(key.lower(), keys, 1)
                hint = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(keys)}"
                raise self.error(key, f"unknown key; {hint}")
        return self

    def get(self, key: str, check: Check[T], default: T) -> T:
        return self.require(key, check) if key in self.data else default

    def require(self, key: str, check: Check[T]) -> T:
        if key not in self.data:
            raise self.error(key, "missing")
        try:
            return check(self.data[key])
        except ValueError as cause:
            raise self.error(key, str(cause)) from None

    def table(self, key: str) -> "Table":
        return Table(self.data.get(key, {}), self._origin, self._place_of(key))

    def tables(self, key: str) -> list["Table"]:
        items = self.data.get(key, [])
        if not isinstance(items, list):
            raise self.error(key, f"write each entry under its own [[{key}]] line")
        return [Table(item, self._origin, f"{key}[{index}]") for index, item in enumerate(items)]

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self._origin}: {self._place_of(key)}: {cause}")

    def _place_of(self, key: str) -> str:
        return ".".join(filter(None, (self._place, key if key.isprintable() else ascii(key))))


def read_toml(path: Path) -> Table:
    return Table(parse_toml(read_text(path), str(path)).data, str(path))


def text(value: Any) -> str:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise ValueError(f"expected printable text in quotes, got {_shown(value)}")
    return value


def boolean(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"expected true or false, got {_shown(value)}")
    return value


def number(low: float, high: float) -> Check[float]:
    def check(value: Any) -> float:
        if type(value) not in (int, float) or not low <= value <= high:
            raise ValueError(f"expected a number from {low:.10g} to {high:.10g}, got {_shown(value)}")
        return float(value)

    return check


def integer(low: int, high: int) -> Check[int]:
    def check(value: Any) -> int:
        if type(value) is not int or not low <= value <= high:
            raise ValueError(f"expected a whole number from {low} to {high}, got {_shown(value)}")
        return value

    return check


def one_of(options: tuple[Any, ...]) -> Check[Any]:
    def check(value: Any) -> Any:
        if value not in options:
            raise ValueError(f"expected one of {', '.join(map(str, options))}, got {_shown(value)}")
        return value

    return check


def list_of(item: Check[T], least: int, most: int) -> Check[tuple[T, ...]]:
    def check(value: Any) -> tuple[T, ...]:
        if not isinstance(value, list):
            raise ValueError(f"expected a list in [brackets], got {_shown(value)}")
        if not least <= len(value) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            raise ValueError(f"expected {wanted} entries, got {len(value)}")
        return tuple(map(item, value))

    return check


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a table"
    return f"{value!r:.40}" if isinstance(value, str) else f"{value!s:.40}".lower()

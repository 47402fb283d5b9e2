"""A parsed JSON, YAML or TOML file, and the helpers that describe a place in it for error messages."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_FILE_DEPTH

Place = tuple[str | int, ...]
"""The keys and indices that lead to a value."""

TOO_DEEP = f"nested more than {MAX_FILE_DEPTH} levels deep"

_LOOKALIKES = {
    "“”„‘’": "a typographic quote; use a plain one",  # noqa: RUF001
    "\u00a0\u202f\u200b\ufeff": "an invisible or non-breaking space; delete it or use a plain space",
}


@dataclass(frozen=True, slots=True)
class Document:
    data: Any
    origin: str
    line_of: Callable[[Place], int | None] = lambda _: None
    """Gives the line of a place, or of the nearest place above it that the file holds."""

    def where(self, place: Place) -> str:
        """Return, for example, `mesh.json:12: links[3].mbps`."""
        if not place:
            return self.origin
        line = self.line_of(place)
        return f"{self.origin}{f':{line}' if line else ''}: {_spell(place)}"

    def at(self, *place: str | int) -> "Document":
        """Return one value as a document of its own, whose errors still give the file's lines."""
        data = self.data
        for step in place:
            data = data[step]
        return Document(data, self.origin, lambda below: self.line_of((*place, *below)))

    def error(self, place: Place, cause: str) -> InputError:
        return InputError(f"{self.where(place)}: {cause}")


def nearest_line(lines: dict[Place, int], place: Place) -> int | None:
    return next((lines[place[:end]] for end in range(len(place), 0, -1) if place[:end] in lines), None)


def lookalike_in(text: str) -> str | None:
    """Name a character that word processors and web pages put in place of a plain one."""
    return next((f"found {what}" for marks, what in _LOOKALIKES.items() if set(marks) & set(text)), None)


def shown(value: object) -> str:
    """Quote a user's value for a message: short, and with no control characters for the terminal."""
    if isinstance(value, dict):
        return "keys and values"
    if isinstance(value, list | tuple):
        return "a list"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _spell(place: Place) -> str:
    steps = (
        f".{step}" if isinstance(step, str) and re.fullmatch(r"[\w-]{1,60}", step) else f"[{shown(step)}]"
        for step in place
    )
    return "".join(steps).removeprefix(".")

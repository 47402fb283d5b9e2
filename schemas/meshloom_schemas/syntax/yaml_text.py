"""YAML in which every scalar but null is text.

The field decides what a value is, so `007`, `no` and `1.10` stay as typed in an id and still make
numbers and booleans where those belong. Data is built from the parser's events, because the stock
loader neither limits depth and aliases nor refuses repeated keys.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import yaml

from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_ALIAS_VALUES, MAX_FILE_DEPTH
from meshloom_schemas.syntax.document import TOO_DEEP, Document, Place, lookalike_in, nearest_line, shown

_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")}


def parse_yaml(text: str, origin: str) -> Document:
    builder = _Builder(yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)), origin)
    try:
        return Document(builder.only_document(), origin, partial(nearest_line, builder.lines))
    except yaml.MarkedYAMLError as error:
        row, column = (error.problem_mark.line, error.problem_mark.column) if error.problem_mark else (0, 0)
        line = "".join(text.split("\n")[row : row + 1])
        cause = "indent with spaces, not tabs" if "\t" in line[: column + 1] else lookalike_in(line)
        # The parser reports a no-break space after a colon on a later line, so find the real one.
        if (at := text.find(":\u00a0")) >= 0:
            row, column, cause = text.count("\n", 0, at), at - text.rfind("\n", 0, at), lookalike_in("\u00a0")
        raise InputError(
            f"{origin}:{row + 1}:{column + 1}: not valid YAML: {cause or error.problem}"
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{origin}: not valid YAML: it holds a control character") from None


class _Builder:
    def __init__(self, events: Iterator[Any], origin: str) -> None:
        self.lines: dict[Place, int] = {}
        self._events = events
        self._origin = origin
        self._anchors: dict[str, tuple[Any, int]] = {}
        """Each anchor's data, and how many values that holds with its own aliases written out."""
        self._written = 0
        self._repeated = 0

    def only_document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                found = self._value(next(self._events), ())
                if data is not None and found is not None:
                    raise self._error(event, "a second document starts here; a file may hold only one")
                data = data if found is None else found
        return data

    def _value(self, event: Any, place: Place) -> Any:
        if len(place) > MAX_FILE_DEPTH:
            raise self._error(event, TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag and event.tag not in _PLAIN_TAGS:
            raise self._error(event, f"the tag {shown(event.tag)} is not supported")
        before = self._written + self._repeated
        self._written += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if event.value in _NULLS and not event.style and not event.tag else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(place)
        else:
            value = self._mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = value, self._written + self._repeated - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"no complete anchor {shown(event.anchor)} comes before this alias")
        value, size = self._anchors[event.anchor]
        self._repeated += size
        if self._repeated > MAX_ALIAS_VALUES:
            raise self._error(event, f"aliases repeat more than {MAX_ALIAS_VALUES:,} values")
        return value

    def _sequence(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self.lines[*place, len(items)] = _line(event)
            items.append(self._value(event, (*place, len(items))))
        return items

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        seen = set()
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._key(event, place)
            if key in seen:
                raise self._error(
                    event, f"repeated key {shown(key)}, first on line {self.lines[*place, key]}"
                )
            seen.add(key)
            self.lines[*place, key] = _line(event)
            value = self._value(start := next(self._events), (*place, key))
            if key == "<<" and not event.style:
                merged = self._merge(event, value)
            # A section whose lines are all commented out counts as absent.
            elif value is not None or isinstance(start, yaml.AliasEvent) or start.value:
                own[key] = value
        return merged | own

    def _key(self, event: Any, place: Place) -> str:
        if not isinstance(event, yaml.ScalarEvent):
            raise self._error(event, "a key must be plain text")
        self._value(event, place)
        return event.value

    def _merge(self, event: Any, value: Any) -> dict[str, Any]:
        sources = value if isinstance(value, list) else [value]
        if not all(isinstance(source, dict) for source in sources):
            raise self._error(event, "'<<' merges only keys and values")
        return {key: member for source in reversed(sources) for key, member in source.items()}

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._origin}:{_line(event)}: {cause}")


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1

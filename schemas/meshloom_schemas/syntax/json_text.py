"""JSON, with repeated keys refused: the standard parser would silently keep the last."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_FILE_DEPTH
from meshloom_schemas.syntax.document import TOO_DEEP, Document, Place, lookalike_in

_PUNCTUATION = re.compile(r"[\s,:]*")


class _Repeating(dict[str, Any]):
    """An object with a repeated key. `_check` reports it later, when its place in the file is known."""

    key: str


def parse_json(text: str, origin: str) -> Document:
    try:
        data = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise InputError(f"{origin}:{error.lineno}:{error.colno}: not valid JSON: {_cause(error)}") from None
    except RecursionError:
        raise InputError(f"{origin}: {TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{origin}: a number has too many digits") from None
    document = Document(data, origin, partial(_line_of, text))
    if isinstance(data, dict | list):
        _check(document, data, ())
    return document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) == len(pairs):
        return found
    marked = _Repeating(found)
    marked.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return marked


def _check(document: Document, value: dict[str, Any] | list[Any], place: Place) -> None:
    if len(place) >= MAX_FILE_DEPTH:
        raise InputError(f"{document.origin}: {TOO_DEEP}")
    if isinstance(value, _Repeating):
        raise document.error((*place, value.key), "repeated key")
    for step, member in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(member, dict | list):
            _check(document, member, (*place, step))


def _cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip(" \n")
    if not after:
        return "the file ends too soon"
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments; YAML and TOML do"
    if "trailing comma" in error.msg or (before.endswith(",") and after[0] in "]}"):
        return "remove the comma before the closing bracket"
    if after[0] == "'":
        return "use double quotes"
    return lookalike_in(after[0]) or error.msg[0].lower() + error.msg[1:].removesuffix(" at")


def _line_of(text: str, place: Place) -> int:
    at = start = len(text) - len(text.lstrip())
    for step in place:
        # Take the last match, so that an error about a repeated key points at the repetition.
        found = [(begin, value) for name, begin, value in _members(text, at) if name == step]
        if not found:
            break
        start, at = found[-1]
    return text.count("\n", 0, start) + 1


def _members(text: str, at: int) -> Iterator[tuple[str | int, int, int]]:
    """Yield the key or index, its offset and its value's offset, for each member of the value at `at`."""
    if text[at] not in "[{":
        return
    read = json.JSONDecoder().raw_decode
    keyed, index, at = text[at] == "{", 0, _skip(text, at + 1)
    while text[at] not in "]}":
        name, end = read(text, at) if keyed else (index, at)
        value = _skip(text, end)
        yield name, at, value
        index, at = index + 1, _skip(text, read(text, value)[1])


def _skip(text: str, at: int) -> int:
    gap = _PUNCTUATION.match(text, at)
    return gap.end() if gap else at
